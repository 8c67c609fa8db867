//! The three programs of a system. Each begins with the leaves of the locked tape: t, y, the locks and p.

use super::locked::Locked;
use super::rosenbrock::GAMMA;
use super::vector::{Vector, W};
use crate::error::Result;
use crate::kernel::{Backend, Generator, Memory, Program, Stage, Ties, jacobian, solve_on_diagonal};
use crate::stepping::lazy::Lazy;
use crate::stepping::residual::{Residual, ids};
use crate::tape::{Algebra, Binary, Builder, Folding, Id};
use crate::work::Work;

/// Larger systems fill the vector instructions by themselves, or the cache.
const MAX_UNKNOWNS: usize = 64;
const MAX_SIZE: usize = 5_000;
const MAX_NODES: usize = 30_000;
/// The relative error that a switch may have from rounding.
pub(super) const ROUNDING: f64 = 1e-15;

pub(super) struct Compiled {
    program: Program,
    leaves: usize,
    /// Whether the Jacobian may change within a step.
    has_varying_slopes: bool,
}

pub(in crate::stepping) struct Code {
    pub(super) locked: Locked,
    /// `Iterate` gives f.
    pub(super) explicit: Compiled,
    /// `Step` gives the signed switches and the gauges. `Iterate` then gives how far further leaves, one for each unknown,
    /// and rounding can move the switches. `Filter` gives what the locks take from f.
    pub(super) watch: Compiled,
    stiff: Lazy<Option<Compiled>>,
}

/// The nodes of the locked tape at the (t, y) that begins with this leaf.
fn values(locked: &Locked, a: &mut Folding, first: usize) -> Vec<Id> {
    let (tape, mut values) = (&locked.tape, Vec::new());
    tape.run(a, &ids(first, tape.n()), &ids(tape.n(), tape.p()), &mut values);
    values
}

impl Compiled {
    /// A node waits for the stage of its leaves. With `ends`, it also waits until an output needs it: those up to the first
    /// belong to `Step`, and those up to the second to `Iterate`.
    fn new(
        locked: &Locked,
        a: Folding,
        outputs: &[Id],
        of_leaf: impl Fn(usize) -> Stage,
        ends: &[usize],
    ) -> Self {
        let (tape, p) = (a.0.finish(outputs), locked.tape.n() + locked.switches.len()..locked.leaves());
        let mut stages =
            Stage::of_nodes(&tape, |leaf| if p.contains(&leaf) { Stage::Setup } else { of_leaf(leaf) });
        for (&end, later) in ends.iter().zip([Stage::Iterate, Stage::Filter]) {
            let is_needed = tape.ancestors(tape.outputs()[..end].iter().copied());
            for id in (tape.n()..stages.len()).filter(|&id| !is_needed[id]) {
                stages[id] = if stages[id] == Stage::Setup { Stage::Setup } else { later };
            }
        }
        Self {
            program: Program::new(&tape, &stages, Generator::best()),
            leaves: tape.n(),
            has_varying_slopes: !locked.is_linear,
        }
    }

    fn explicit(locked: &Locked) -> Self {
        let mut a = Folding(Builder::new(locked.leaves(), 0));
        let f: Vec<Id> = locked.tape.read_outputs(&values(locked, &mut a, 0)).take(locked.n).collect();
        Self::new(locked, a, &f, |_| Stage::Iterate, &[])
    }

    fn watch(locked: &Locked, given: &Residual) -> Self {
        let (n, s, tape) = (locked.n, locked.switches.len(), &locked.tape);
        let mut a = Folding(Builder::new(locked.leaves() + n, 0));
        let (values, mut scales, mut free) =
            (values(locked, &mut a, 0), [Vec::new(), Vec::new()], Vec::new());
        let mut outputs: Vec<Id> = tape.read_outputs(&values).skip(n).collect();
        let ends = [outputs.len(), outputs.len() + s];
        if s > 0 {
            let (sizes, rounding) =
                (Vec::from_iter((0..=n as Id).map(|leaf| a.abs(leaf))), a.constant(ROUNDING));
            let mut widened = sizes.clone();
            (0..n).for_each(|j| widened[1 + j] = a.add(sizes[1 + j], (locked.leaves() + j) as Id));
            for (sizes, scales) in [sizes, widened].into_iter().zip(&mut scales) {
                tape.scales(&mut a, &values, rounding, sizes.into_iter(), scales);
            }
            for (switch, &id) in locked.switches.iter().zip(&tape.outputs()[n..]) {
                outputs.push(a.mul(rounding, scales[usize::from(switch.has_slack)][id as usize]));
            }
            let leaves = given.leaves(0, &ids(1, n), &[], &ids(1 + n + s, given.p()));
            let (inputs, p) = leaves.split_at(given.tape.n());
            given.tape.run(&mut a, inputs, p, &mut free);
            outputs.extend(
                given
                    .tape
                    .read_outputs(&free)
                    .zip(tape.read_outputs(&values))
                    .map(|(f, held)| a.sub(f, held)),
            );
        }
        Self::new(locked, a, &outputs, |_| Stage::Step, &ends)
    }

    /// Its further leaves are t, y and h at the start of the step, and then the d and the sums of a stage. `Step` factors
    /// I − γhJ, and gives whether that is sound and the stiffness. `Iterate` gives k, which comes before those.
    fn stiff(locked: &Locked, work: &Work) -> Result<Option<Self>> {
        let (n, first, tape) = (locked.n, locked.leaves(), &locked.tape);
        let (mut a, h, d) =
            (Folding(Builder::new(first + 2 * n + 3, 0)), (first + n + 1) as Id, first + n + 2);
        let (at_stage, at_start) = (values(locked, &mut a, 0), values(locked, &mut a, first));
        let Some((pattern, entries)) = jacobian(&mut a, tape, &at_start, Ties::OneSide, MAX_NODES, work)?
        else {
            return Ok(None);
        };
        let (zero, one, minus) = (a.constant(0.0), a.constant(1.0), a.scale(-GAMMA, h));
        let entry = |i: usize, j: usize| {
            pattern.range(i).find(|&at| pattern.indices[at] as usize == j).map(|at| entries[at])
        };
        let (mut rows, mut right, mut rate, drift) = (Vec::new(), Vec::new(), zero, a.mul(d as Id, h));
        for (i, f) in tape.read_outputs(&at_stage).take(n).enumerate() {
            let mut row = vec![(i, one)];
            for (j, slope) in (0..n).filter_map(|j| Some((j, entry(i, 1 + j)?))) {
                let (term, product) = (a.mul(minus, slope), a.mul(slope, entry(j, 1 + i).unwrap_or(zero)));
                if j == i {
                    row[0].1 = a.add(one, term)
                } else {
                    row.push((j, term))
                }
                // The trace of J² is the sum of the squares of its rates.
                let size = a.abs(product);
                rate = a.add(rate, size);
            }
            let by_time = a.mul(drift, entry(i, 0).unwrap_or(zero));
            let slope = a.add(f, by_time);
            let (rise, sum) = (a.mul(minus, slope), a.scale(GAMMA, (d + 1 + i) as Id));
            right.push(a.sub(sum, rise));
            rows.push(row);
        }
        let Some((mut outputs, pivots)) = solve_on_diagonal(&mut a, rows, right) else { return Ok(None) };
        // A negative determinant would damp a growing mode, and an infinite pivot any mode.
        let infinity = a.constant(f64::INFINITY);
        let sign = pivots.into_iter().fold(one, |product, pivot| {
            let (is_positive, size, minus) =
                (a.binary(Binary::Less, zero, pivot), a.abs(pivot), a.neg(product));
            let is_finite = a.binary(Binary::Less, size, infinity);
            let sign = a.select(is_positive, product, minus);
            a.mul(sign, is_finite)
        });
        let square = a.square(h);
        outputs.extend([a.binary(Binary::Less, zero, sign), a.mul(square, rate)]);
        let of_leaf = |leaf: usize| if leaf <= n || leaf >= d { Stage::Iterate } else { Stage::Step };
        Ok(Some(Self::new(locked, a, &outputs, of_leaf, &[])))
    }
}

impl Code {
    /// `None` for a system that lanes do not serve.
    pub(super) fn new(given: &Residual, work: &Work) -> Result<Option<Self>> {
        if given.n() > MAX_UNKNOWNS || given.tape.size() > MAX_SIZE || given.is_crowded() {
            return Ok(None);
        }
        work.poll()?;
        Ok(Locked::new(given).map(|locked| Self {
            explicit: Compiled::explicit(&locked),
            watch: Compiled::watch(&locked, given),
            stiff: Lazy::default(),
            locked,
        }))
    }

    /// `None` if the factors would be too large.
    pub(super) fn stiff(&self, work: &Work) -> Result<Option<&Compiled>> {
        Ok(self.stiff.get(|| Compiled::stiff(&self.locked, work))?.as_ref())
    }
}

/// A program with its memory.
pub(super) struct Bank<'a> {
    compiled: &'a Compiled,
    memory: Memory,
    backend: Backend,
    n: usize,
    /// The first leaf after those of the locked tape.
    further: usize,
    pub work: usize,
}

impl<'a> Bank<'a> {
    /// For about so many runs of the program.
    pub fn new(locked: &Locked, compiled: &'a Compiled, backend: Backend, expected: usize) -> Self {
        compiled.program.prepare::<W>(backend, expected);
        Self {
            compiled,
            memory: compiled.program.memory::<W>(),
            backend,
            n: locked.n,
            further: locked.leaves(),
            work: 0,
        }
    }

    pub fn is_native(&self) -> bool {
        self.compiled.program.prepare::<W>(self.backend, 0)
    }

    /// Gives the outputs.
    #[inline(always)]
    pub fn run(&mut self, stage: Stage) -> &[Vector] {
        self.work +=
            10 + self.n + self.compiled.program.run::<W>(stage, self.memory.numbers_mut(), self.backend);
        &self.memory.slots::<W>()[self.compiled.leaves..]
    }

    /// Sets the time, and gives the slots of the state.
    #[inline(always)]
    pub fn place(&mut self, t: Vector) -> &mut [Vector] {
        let slots = &mut self.memory.slots::<W>()[..=self.n];
        slots[0] = t;
        &mut slots[1..]
    }

    /// The locks and the parameters.
    #[inline(always)]
    pub fn held(&mut self) -> &mut [Vector] {
        &mut self.memory.slots::<W>()[1 + self.n..self.further]
    }

    #[inline(always)]
    pub fn further(&mut self) -> &mut [Vector] {
        &mut self.memory.slots::<W>()[self.further..self.compiled.leaves]
    }

    /// Sets the start of a stiff step.
    #[inline(always)]
    pub fn origin<'b>(&mut self, t: Vector, h: Vector, y: impl Iterator<Item = &'b Vector>) {
        let (n, slots) = (self.n, self.further());
        (slots[0], slots[1 + n]) = (t, h);
        slots[1..].iter_mut().zip(y).for_each(|(slot, y)| *slot = *y);
    }

    #[inline(always)]
    pub fn state_and_outputs(&mut self) -> [&[Vector]; 2] {
        let slots = self.memory.slots::<W>();
        [&slots[1..=self.n], &slots[self.compiled.leaves..]]
    }

    pub fn has_varying_slopes(&self) -> bool {
        self.compiled.has_varying_slopes
    }

    /// Sets the time and the d of a stiff stage, and gives the slots of its state and of its sums.
    #[inline(always)]
    pub fn stage(&mut self, t: Vector, d: f64) -> [&mut [Vector]; 2] {
        let (n, (first, rest)) = (self.n, self.memory.slots::<W>().split_at_mut(self.further + self.n + 2));
        (first[0], rest[0]) = (t, [d; W]);
        [&mut first[1..=n], &mut rest[1..=n]]
    }
}
