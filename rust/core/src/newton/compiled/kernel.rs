//! All the arithmetic of a solve, as one program.
//!
//! The stage `Step` evaluates F at x. `Iterate` solves its model on the piece of a given Δx. `Filter` is the evidence
//! on which `stopping` accepts a point at once: F changes sign just beside it, as the slopes foretell.

use super::model::model;
use crate::error::Result;
use crate::kernel::{Exchanges, Generator, Program, Stage, Ties, ids, jacobian};
use crate::newton::stopping::{CLEAR, MISS, SHORT, TINY};
use crate::newton::{System, TOLERANCE};
use crate::pl::TIE;
use crate::tape::{Algebra, Binary, Builder, Folding, Id, Node, Tape, Unary};
use crate::work::Work;
use std::ops::Range;

/// Larger systems spend their time in the factorization, which a library does better.
const MAX_UNKNOWNS: usize = 64;
const MAX_SIZE: usize = 5_000;
const MAX_NODES: usize = 30_000;

/// The slots of the inputs and then of the outputs, in this order.
pub(super) struct Slots {
    pub x: Range<usize>,
    pub delta: Range<usize>,
    /// The iterate before x.
    pub before: Range<usize>,
    pub p: Range<usize>,
    pub tolerance: usize,
    pub y: Range<usize>,
    pub norm: usize,
    /// The part of the norm that is rounding.
    pub noise: usize,
    /// 1 if all residuals are at rounding level.
    pub is_level: usize,
    /// The switches, the guards of the poles and their angles, end to end.
    pub marks: [Range<usize>; 3],
    pub next_delta: Range<usize>,
    /// 1 if that lies on the piece of `delta`.
    pub is_settled: usize,
    pub is_root: usize,
}

pub(in crate::newton) struct Kernel {
    pub(super) program: Program,
    pub(super) slots: Slots,
    /// Whether a step may take more than one solve.
    pub(super) has_kinks: bool,
    pub(super) size: usize,
}

impl Slots {
    fn new(system: &System) -> Self {
        let (tape, n, mut end) = (&system.tape, system.tape.n(), 0);
        let mut next = |len: usize| {
            end += len;
            end - len..end
        };
        Self {
            x: next(n),
            delta: next(n),
            before: next(n),
            p: next(tape.p()),
            tolerance: next(1).start,
            y: next(n),
            norm: next(1).start,
            noise: next(1).start,
            is_level: next(1).start,
            marks: [tape.s(), system.poles().len(), system.angles().len()].map(&mut next),
            next_delta: next(n),
            is_settled: next(1).start,
            is_root: next(1).start,
        }
    }

    fn stage(&self, slot: usize) -> Stage {
        let stages = [(&self.x, Stage::Step), (&self.delta, Stage::Iterate), (&self.before, Stage::Filter)];
        stages.into_iter().find(|(range, _)| range.contains(&slot)).map_or(Stage::Setup, |entry| entry.1)
    }
}

/// `op` over all `terms`, or the constant `empty`.
fn reduce(a: &mut Folding, op: Binary, terms: Vec<Id>, empty: f64) -> Id {
    terms.into_iter().reduce(|u, w| a.binary(op, u, w)).unwrap_or_else(|| a.constant(empty))
}

fn all(a: &mut Folding, checks: Vec<Id>) -> Id {
    reduce(a, Binary::Multiply, checks, 1.0)
}

fn is_below(a: &mut Folding, u: Id, bound: f64) -> Id {
    let bound = a.constant(bound);
    a.binary(Binary::Less, u, bound)
}

/// ‖y‖₂, or the largest entry where the squares leave the range of numbers.
fn norm(a: &mut Folding, y: &[Id]) -> Id {
    if let [y] = y {
        return a.abs(*y);
    }
    let (sizes, squares) = y.iter().map(|&y| (a.abs(y), a.square(y))).unzip();
    let (largest, sum) = (reduce(a, Binary::Maximum, sizes, 0.0), reduce(a, Binary::Add, squares, 0.0));
    let (root, is_modest) = (a.unary(Unary::Sqrt, sum), is_below(a, largest, 1e150));
    let root = a.binary(Binary::Maximum, root, largest);
    a.select(is_modest, root, largest)
}

struct Writer<'a> {
    a: Folding,
    tape: &'a Tape,
    slots: &'a Slots,
    /// Of all nodes, at x.
    values: Vec<Id>,
    /// Of the outputs.
    scales: Vec<Id>,
}

impl Kernel {
    /// `None` for a system that is too large, or singular everywhere. Without `follows_kinks`, each step keeps its piece.
    pub fn new(system: &System, follows_kinks: bool, work: &Work) -> Result<Option<Self>> {
        let tape = &*system.tape;
        if tape.n() > MAX_UNKNOWNS || tape.size() > MAX_SIZE || system.has_long_tables {
            return Ok(None);
        }
        let slots = Slots::new(system);
        let (mut writer, has_kinks) = (Writer::new(tape, &slots), follows_kinks && tape.s() > 0);
        let mut outputs = writer.measures(system);
        let model = has_kinks.then(|| model(tape));
        let Some(rest) = writer.step(model.as_ref(), work)? else { return Ok(None) };
        outputs.extend(rest);
        let code = writer.a.0.finish(&outputs);
        let mut stages = Stage::of_nodes(&code, |slot| slots.stage(slot));
        // What only the verdict reads is computed once, at the end.
        let is_in_loop = code.ancestors(code.outputs()[..code.m() - 1].iter().copied());
        for id in (code.n()..stages.len()).filter(|&id| !is_in_loop[id]) {
            stages[id] = if stages[id] == Stage::Setup { Stage::Setup } else { Stage::Filter };
        }
        let program = Program::new(&code, &stages, Generator::best());
        Ok(Some(Self { program, slots, has_kinks, size: code.size() }))
    }
}

impl<'a> Writer<'a> {
    fn new(tape: &'a Tape, slots: &'a Slots) -> Self {
        let (mut a, mut values, mut scales) =
            (Folding(Builder::new(slots.y.start, 0)), Vec::new(), Vec::new());
        tape.run(&mut a, &ids(&slots.x), &ids(&slots.p), &mut values);
        let sizes = slots.x.clone().map(|x| {
            let size = a.abs(x as Id);
            a.shift(TINY, size)
        });
        let sizes: Vec<Id> = sizes.collect();
        tape.scales(&mut a, &values, slots.tolerance as Id, sizes.into_iter(), &mut scales);
        Self { a, tape, slots, values, scales: tape.read_outputs(&scales).collect() }
    }

    /// The outputs from `y` to the marks.
    fn measures(&mut self, system: &System) -> Vec<Id> {
        let Self { a, tape, slots, values, scales } = self;
        let mut outputs: Vec<Id> = tape.read_outputs(values).collect();
        let holds = outputs.iter().zip(&*scales).map(|(&y, &scale)| {
            let (size, bound) = (a.abs(y), a.mul(slots.tolerance as Id, scale));
            a.binary(Binary::LessEqual, size, bound)
        });
        let (holds, largest) = (holds.collect(), reduce(a, Binary::Maximum, scales.clone(), 0.0));
        outputs.extend([
            norm(a, &outputs),
            a.scale(TOLERANCE * (tape.m() as f64).sqrt(), largest),
            all(a, holds),
        ]);
        outputs.extend(tape.switches().iter().map(|&id| tape.switching(a, id, values)));
        outputs.extend(system.poles().iter().map(|pole| pole.value(a, values)));
        outputs.extend(system.angles().iter().map(|&id| values[id as usize]));
        outputs
    }

    /// The other outputs. Without a `model`, they are those of the piece at x.
    fn step(&mut self, model: Option<&Tape>, work: &Work) -> Result<Option<Vec<Id>>> {
        let Self { a, slots, .. } = self;
        let (zero, n, point) = (a.constant(0.0), slots.x.len(), [ids(&slots.x), ids(&slots.p)].concat());
        let (mut values, mut delta) = (self.values.clone(), vec![zero; n]);
        if let Some(model) = model {
            delta = ids(&slots.delta);
            model.run(a, &delta, &point, &mut values);
        }
        let tape = model.unwrap_or(self.tape);
        let Some((pattern, entries)) = jacobian(a, tape, &values, Ties::OneSide, MAX_NODES, work)? else {
            return Ok(None);
        };
        let mut rows = vec![vec![zero; n]; n];
        (0..n).for_each(|i| {
            pattern.range(i).for_each(|at| rows[i][pattern.indices[at] as usize] = entries[at])
        });
        let Some(factors) = Exchanges::new(a, rows.clone(), MAX_NODES) else { return Ok(None) };
        let steps = factors.solve(a, tape.read_outputs(&values).collect());
        let mut outputs: Vec<Id> =
            delta.into_iter().zip(steps).map(|(delta, step)| a.sub(delta, step)).collect();
        let (mut next, mut first, mut stays) = (Vec::new(), Vec::new(), Vec::new());
        if let Some(model) = model {
            model.run(a, &outputs, &point, &mut next);
            model.run(a, &vec![zero; n], &point, &mut first);
            for &id in model.switches() {
                let [first, old, new] = [&first, &values, &next].map(|values| model.switching(a, id, values));
                // Rounding can throw a root that lies on a kink from side to side.
                let (size, was_negative, minus) = (a.abs(first), is_below(a, old, 0.0), a.neg(new));
                let (tie, overshoot) = (a.scale(TIE, size), a.select(was_negative, new, minus));
                stays.push(a.binary(Binary::LessEqual, overshoot, tie));
            }
        }
        outputs.push(all(a, stays));
        let checks = [self.changes_sign(&rows, &factors), self.has_its_digits()].concat();
        outputs.push(all(&mut self.a, checks));
        Ok(Some(outputs))
    }

    /// The checks of `foretold_step` at rounding level, for a step below [`SHORT`].
    fn changes_sign(&mut self, rows: &[Vec<Id>], factors: &Exchanges) -> Vec<Id> {
        let Self { a, tape, slots, values, scales } = self;
        let (before, y) = (ids(&slots.before), Vec::from_iter(tape.read_outputs(values)));
        let (mut random, mut changes) = (fastrand::Rng::with_seed(0), Vec::new());
        for (i, row) in rows.iter().enumerate() {
            let terms = row.iter().zip(&before).map(|(&slope, &old)| {
                let term = a.mul(slope, old);
                a.abs(term)
            });
            let terms = terms.collect();
            let sum = reduce(a, Binary::Add, terms, 0.0);
            let (own, past) = (a.scale(TOLERANCE, scales[i]), a.scale(f64::EPSILON, sum));
            let noise = a.add(own, past);
            let noise = a.shift(TINY, noise);
            let (is_negative, size) = (is_below(a, y[i], 0.0), a.scale(CLEAR * (1.0 + random.f64()), noise));
            let minus = a.neg(size);
            changes.push(a.select(is_negative, size, minus));
        }
        let (steps, mut beside) = (factors.solve(a, changes.clone()), Vec::new());
        let point: Vec<Id> = slots.x.clone().zip(&steps).map(|(x, &step)| a.add(x as Id, step)).collect();
        let (mut checks, mut misses) = (Vec::new(), Vec::new());
        tape.run(a, &point, &ids(&slots.p), &mut beside);
        for (i, new) in tape.read_outputs(&beside).enumerate() {
            let change = a.sub(new, y[i]);
            misses.push(a.sub(change, changes[i]));
            let (miss, size) = (a.abs(misses[i]), a.abs(changes[i]));
            let allowed = a.scale(MISS, size);
            checks.extend([a.binary(Binary::LessEqual, miss, allowed), is_below(a, size, f64::INFINITY)]);
        }
        let [miss, step] = [factors.solve(a, misses), steps].map(|changes| {
            let relative =
                changes.into_iter().zip(slots.x.clone()).zip(&before).map(|((change, x), &old)| {
                    let [change, x, old] = [change, x as Id, old].map(|u| a.abs(u));
                    let size = a.add(x, old);
                    let inverse = a.over(1.0, size);
                    let ratio = a.mul(change, inverse);
                    a.select(size, ratio, size)
                });
            let relative = relative.collect();
            reduce(a, Binary::Maximum, relative, 0.0)
        });
        let share = a.scale(MISS, step);
        let allowed = a.shift(TOLERANCE, share);
        checks.extend([a.binary(Binary::LessEqual, miss, allowed), is_below(a, step, SHORT)]);
        checks
    }

    /// Checks that no product or power is subnormal, at x.
    fn has_its_digits(&mut self) -> Vec<Id> {
        use {Binary::*, Unary::*};
        let Self { a, tape, values, .. } = self;
        let least = a.constant(f64::MIN_POSITIVE);
        let can_shrink = |&(id, node): &(Id, &Node)| {
            tape.is_active(id)
                && matches!(node, Node::Binary(Multiply | Divide | Power, ..) | Node::Unary(Exp | Erfc, _))
        };
        let checks = (0..).zip(tape.nodes()).filter(can_shrink).map(|(id, _)| {
            let (size, one) = (a.abs(values[id as usize]), a.constant(1.0));
            let is_small = a.binary(Less, size, least);
            let is_coarse = a.select(size, is_small, size);
            a.sub(one, is_coarse)
        });
        checks.collect()
    }
}
