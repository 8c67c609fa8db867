//! Kinks and jumps that depend on time alone, found ahead of the steps.
//!
//! Interval arithmetic shows that no switching function changes its piece over a stretch of time,
//! so even a narrow pulse is not stepped over.

use crate::error::Result;
use crate::tape::{Algebra, Builder, Id, Interval, Intervals, Real, Shape, Tape};
use crate::work::Work;

/// Where bounds stay too wide, the resolution is halved after this many tries.
const TRIES: usize = 100;
/// It never gets coarser than this part of the span.
const COARSEST: f64 = 1e-4;

pub(super) struct Clock {
    /// The nonsmooth nodes of the step's tape that depend on time and not on the state.
    pub nodes: Vec<Id>,
    /// Whether some switch of the state also depends on time itself.
    pub moves_switches: bool,
    /// Their switching functions, of t with the user's parameters.
    tape: Tape,
    is_staircase: Vec<bool>,
}

/// Some switches change their piece between two close times.
pub(super) struct Tick {
    pub before: f64,
    pub after: f64,
    /// (index among the clock's nodes, direction).
    pub changes: Vec<(usize, i8)>,
}

impl Clock {
    /// `step` has the parameters (p, α, t, base), with `p` of the first kind.
    pub fn new(step: &Tape, p: usize) -> Self {
        let (n, count) = (step.n(), step.nodes().len());
        let mut moves = vec![false; count];
        moves[n + p + 1] = true;
        (0..count).for_each(|id| step.for_operands(id as Id, |u| moves[id] |= moves[u as usize]));
        let ticks =
            |&id: &Id| moves[id as usize] && !step.is_active(id) && step.node(id).shape() != Shape::Smooth;
        let nodes: Vec<Id> = (0..count as Id).filter(ticks).collect();
        let (mut builder, mut outputs) = (Builder::new(1, p), Vec::new());
        if !nodes.is_empty() {
            let mut leaves = vec![builder.constant(0.0); n + step.p()];
            (0..p).for_each(|j| leaves[n + j] = 1 + j as Id);
            leaves[n + p + 1] = 0;
            let image = builder.inline(step, &leaves);
            outputs.extend(nodes.iter().map(|&id| step.switching(&mut builder, id, &image)));
        }
        let is_staircase = nodes.iter().map(|&id| step.node(id).shape() == Shape::Staircase).collect();
        let moves_switches = step.switches().iter().chain(step.jumps()).any(|&id| moves[id as usize]);
        Self { nodes, moves_switches, tape: builder.finish(&outputs), is_staircase }
    }

    fn piece(&self, k: usize, value: f64) -> f64 {
        if self.is_staircase[k] && value.is_finite() { value.floor() } else { crate::anf::sign(value) }
    }

    /// The first change after `from` on the way to `to`. `length` is that of the whole run.
    pub fn next(&self, p: &[f64], from: f64, to: f64, length: f64, work: &Work) -> Result<Option<Tick>> {
        if self.nodes.is_empty() {
            return Ok(None);
        }
        let (mut values, mut bounds) = (Vec::new(), Vec::new());
        let mut pieces_at = |t: f64| {
            self.tape.run(&mut Real, &[t], p, &mut values);
            self.tape
                .read_outputs(&values)
                .enumerate()
                .map(|(k, value)| self.piece(k, value))
                .collect::<Vec<_>>()
        };
        let (pieces, fixed) = (pieces_at(from), p.iter().copied().map(Interval::point).collect::<Vec<_>>());
        let finest = |t: f64| 2.0 * f64::EPSILON * t.abs().max(1e-6 * length);
        let (mut t, mut width, mut resolution, mut tries) = (from, (to - from).abs(), 1e-9 * length, 0);
        while t != to {
            work.spend(30 * self.tape.size())?;
            let end = if width >= (to - t).abs() { to } else { t + width.copysign(to - t) };
            self.tape.run(&mut Intervals, &[Interval::hull([t, end])], &fixed, &mut bounds);
            let stays = |(k, g): (usize, Interval)| {
                [g.low, g.high].iter().all(|&g| !g.is_nan() && self.piece(k, g) == pieces[k])
            };
            if !self.tape.read_outputs(&bounds).enumerate().all(stays) {
                tries += 1;
                if tries % TRIES == 0 {
                    resolution = (2.0 * resolution).min(COARSEST * length);
                }
                if width > resolution.max(4.0 * finest(t)) {
                    width *= 0.5;
                    continue;
                } else if pieces_at(end) != pieces {
                    let (mut before, mut after) = (t, end);
                    while (after - before).abs() > finest(after) {
                        let middle = 0.5 * (before + after);
                        *(if pieces_at(middle) == pieces { &mut before } else { &mut after }) = middle;
                    }
                    let changes = pieces_at(after)
                        .into_iter()
                        .zip(&pieces)
                        .enumerate()
                        .filter(|(_, (new, old))| new != *old);
                    return Ok(Some(Tick {
                        before,
                        after,
                        changes: changes.map(|(k, (new, old))| (k, (new - old).signum() as i8)).collect(),
                    }));
                }
            }
            (t, width) = (end, 2.0 * width);
        }
        Ok(None)
    }
}
