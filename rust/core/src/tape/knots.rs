//! Tables written out as kinks, so that a model sees beyond the interval that it was made in.

use super::{Algebra, Binary, Builder, Id, Node, Table, Tape};
use std::ops::Range;
use std::sync::Arc;

/// A table of up to this many knots is always recorded as kinks.
const FEW: usize = 16;
/// The most kinks that the longer tables of one tape are written out as.
const MAX_KINKS: usize = 20_000;
/// With one switch per knot, the rounding of the largest value counts in the scale of all.
const MAX_SPREAD: f64 = 1e3;
/// The knots that a look-up shows to a model lie further and further apart by this factor.
const STRIDE: usize = 8;

impl Builder {
    /// NumPy's `interp`.
    pub fn interpolate(&mut self, table: &Arc<Table>, u: Id) -> Id {
        if table.knots.len() <= FEW { self.written_out(table, u) } else { self.lookup(table, u) }
    }

    /// The most operations that this takes.
    pub fn cost_of_interpolating(table: &Table) -> usize {
        if table.knots.len() <= FEW { 8 * table.knots.len() } else { 1 }
    }

    fn written_out(&mut self, table: &Arc<Table>, u: Id) -> Id {
        let sizes = table.ends.as_flattened().iter().map(|value| value.abs());
        let least = sizes.clone().filter(|&size| size > 0.0).fold(f64::INFINITY, f64::min);
        // As a factor, an infinite value would spread to all intervals.
        if self.as_constant(u).is_some() || !sizes.clone().all(f64::is_finite) {
            return self.lookup(table, u);
        }
        let is_spread = sizes.fold(0.0, f64::max) > MAX_SPREAD * least;
        let jumps: Vec<usize> = (0..table.knots.len()).filter(|&knot| table.jumps_at(knot)).collect();
        self.between_jumps(table, u, 0..table.ends.len(), &jumps, is_spread)
    }

    fn between_jumps(
        &mut self,
        table: &Table,
        u: Id,
        intervals: Range<usize>,
        jumps: &[usize],
        is_spread: bool,
    ) -> Id {
        let Some(&knot) = jumps.get(jumps.len() / 2) else {
            return if is_spread { self.hats(table, u, intervals) } else { self.ramps(table, u, intervals) };
        };
        let left =
            self.between_jumps(table, u, intervals.start..knot + 1, &jumps[..jumps.len() / 2], is_spread);
        let right =
            self.between_jumps(table, u, knot + 1..intervals.end, &jumps[jumps.len() / 2 + 1..], is_spread);
        let edge = self.constant(table.knots[knot]);
        let is_left = self.binary(Binary::Less, u, edge);
        self.select(is_left, left, right)
    }

    /// Each value times the difference of the ramps on its two sides, which has one switch per knot.
    fn ramps(&mut self, table: &Table, u: Id, intervals: Range<usize>) -> Id {
        let (mut terms, mut passed, mut value) =
            (Vec::new(), self.constant(1.0), table.ends[intervals.start][0]);
        for i in intervals.filter(|&i| table.slope(i) != 0.0) {
            let [low, high] = [i - 1, i].map(|knot| self.constant(table.knots[knot]));
            let [reached, from] = [high, low].map(|knot| self.binary(Binary::Minimum, u, knot));
            let (run, width) = (self.sub(reached, from), self.sub(high, low));
            let part = self.div(run, width);
            if value != 0.0 {
                terms.push((self.sub(passed, part), value));
            }
            (passed, value) = (part, table.ends[i][1]);
        }
        terms.push((passed, value));
        self.linear(terms.into_iter())
    }

    /// Each value times its hat. Away from its knot a hat is the constant 0, so no value drowns in the rounding of a
    /// larger one.
    fn hats(&mut self, table: &Table, u: Id, intervals: Range<usize>) -> Id {
        let [zero, one] = [0.0, 1.0].map(|c| self.constant(c));
        let (mut sides, mut rise, mut value, mut peak) =
            (Vec::new(), one, table.ends[intervals.start][0], None);
        for i in intervals.filter(|&i| table.slope(i) != 0.0) {
            let [low, high] = [i - 1, i].map(|knot| self.constant(table.knots[knot]));
            let (width, runs) = (self.sub(high, low), [self.sub(u, low), self.sub(high, u)]);
            let [next, fall] = runs.map(|run| self.div(run, width));
            let is_plateau = peak.is_some_and(|knot| knot != i - 1);
            sides.push((
                if is_plateau { self.binary(Binary::Minimum, rise, one) } else { rise },
                fall,
                value,
            ));
            (rise, value, peak) = (next, table.ends[i][1], Some(i));
        }
        sides.push((rise, one, value));
        let hats = sides.into_iter().filter(|side| side.2 != 0.0).map(|(rise, fall, value)| {
            let tent = self.binary(Binary::Minimum, rise, fall);
            (self.binary(Binary::Maximum, tent, zero), value)
        });
        let terms: Vec<_> = hats.collect();
        self.linear(terms.into_iter())
    }
}

impl Tape {
    /// The same function with kinks for the look-ups of the nodes that `vary`, in tables of up to `longest` knots.
    /// Where that would make too many, they stay look-ups, which count as smooth.
    pub fn with_kinks(self: &Arc<Self>, varies: impl FnOnce() -> Vec<bool>, longest: usize) -> Arc<Self> {
        if self.record.tables.is_empty() {
            return Arc::clone(self);
        }
        let varies = varies();
        let chosen = |node| match node {
            Node::Lookup(table, u) if varies[u as usize] => {
                Some((self.table(table), u)).filter(|found| found.0.knots.len() <= longest)
            }
            _ => None,
        };
        let count: usize =
            self.nodes().iter().filter_map(|&node| chosen(node)).map(|(table, _)| table.knots.len()).sum();
        if count == 0 || count > MAX_KINKS {
            return Arc::clone(self);
        }
        self.rewritten(|a, id, image| {
            chosen(self.node(id)).map(|(table, u)| a.written_out(table, image[u as usize]))
        })
    }

    /// The tape to make models in the inputs from. A look-up that stays gets a few hinges, which move with its operand
    /// and are always 0. A model holds them still, and so follows the table closely nearby and by chords further out.
    pub fn for_models(self: &Arc<Self>) -> Arc<Self> {
        let tape = self.with_kinks(|| self.descendants(|leaf| leaf < self.n()), usize::MAX);
        if !tape.has_active_lookups() {
            return tape;
        }
        let hinges: Vec<_> =
            tape.tables().iter().map(|table| [false, true].map(|is_right| hinges(table, is_right))).collect();
        tape.rewritten(|a, id, image| {
            let (table, u) = tape.active_lookup(id).map(|(table, u)| (table, image[u as usize]))?;
            let (mut value, zero) = (a.lookup(tape.table(table), u), a.constant(0.0));
            for (side, op) in hinges[table as usize].iter().zip([Binary::Minimum, Binary::Maximum]) {
                for parts in side {
                    let [knot, bend] = parts.each_ref().map(|part| a.lookup(part, u));
                    let run = a.sub(u, knot);
                    let beyond = a.binary(op, run, zero);
                    let term = a.mul(bend, beyond);
                    value = a.add(value, term);
                }
            }
            Some(value)
        })
    }

    pub fn has_active_lookups(&self) -> bool {
        !self.tables().is_empty() && (0..self.nodes().len() as Id).any(|id| self.active_lookup(id).is_some())
    }

    fn active_lookup(&self, id: Id) -> Option<(u32, Id)> {
        match self.node(id) {
            Node::Lookup(table, u) if self.is_active(u) => Some((table, u)),
            _ => None,
        }
    }

    /// The same function, but for the nodes that `replace` gives.
    pub fn rewritten(&self, replace: impl FnMut(&mut Builder, Id, &[Id]) -> Option<Id>) -> Arc<Self> {
        let (mut builder, leaves) = (Builder::new(self.n(), self.p()), 0..(self.n() + self.p()) as Id);
        let image = builder.inline_with(self, &leaves.collect::<Vec<_>>(), replace);
        Arc::new(builder.finish(&self.read_outputs(&image).collect::<Vec<_>>()))
    }
}

/// For each interval, knots on one side of it and the change of slope at each. The last chord goes on for ever, since
/// a flat end would make the pieces singular that a solver passes on its way.
fn hinges(table: &Table, is_right: bool) -> Vec<[Arc<Table>; 2]> {
    let (last, intervals) = (table.knots.len() - 1, 0..table.ends.len());
    let knot = |i: usize, offset: usize| {
        if is_right { (i + offset).min(last) } else { i.saturating_sub(1 + offset) }
    };
    let (mut slopes, mut found, mut offset) =
        (intervals.clone().map(|i| table.slope(i)).collect::<Vec<_>>(), Vec::new(), 0);
    loop {
        let further = (STRIDE * offset).max(2);
        let bends = slopes.iter_mut().enumerate().map(|(i, slope)| {
            let [near, far] = [offset, further].map(|offset| knot(i, offset));
            let chord =
                (table.ends[far + 1][0] - table.ends[near + 1][0]) / (table.knots[far] - table.knots[near]);
            let chord =
                if chord.is_finite() && i != if is_right { last + 1 } else { 0 } { chord } else { *slope };
            chord - std::mem::replace(slope, chord)
        });
        found
            .push([table.steps(intervals.clone().map(|i| table.knots[knot(i, offset)])), table.steps(bends)]);
        if further >= last {
            return found;
        }
        offset = further;
    }
}
