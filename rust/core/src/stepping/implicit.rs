//! Solving the system of one step, R(t, y, α(y − base)) = 0, for W members at once.
//!
//! The kernel iterates on the current piece. A system that it does not settle within a few
//! iterations, or on which a pivot fails its check, goes to the general solver.

use super::{Dynamics, Member, Stats, start};
use crate::error::Result;
use crate::kernel::{Backend, Lanes, Layout, Machine, Stage, keep};
use crate::linalg::refill;
use crate::newton::{Newton, Safeguards, Stop};
use crate::tape::{Node, Real, Unary};
use crate::work::Work;
use std::ops::Range;

/// The bound on the backward error of a fixed step.
pub(super) const TOLERANCE: f64 = 1e-13;
/// An unknown is resolved relative to its size, or to this part of its largest size so far.
pub(super) const FLOOR: f64 = 1e-4;
/// Kernel iterations from an extrapolated guess, and from the last state.
const FROM_GUESS: usize = 3;
const FROM_STATE: usize = 6;

pub(super) struct Implicit<'a, const W: usize> {
    pub dynamics: &'a Dynamics,
    pub machine: Machine<'a, W>,
    pub layout: &'a Layout,
    /// The switches and jumps at the last solution.
    pub z: Vec<Lanes<W>>,
    pub stats: [Stats; W],
    general_steps: [usize; W],
    work: &'a Work<'a>,
    newton: Newton,
    scratch: [Vec<f64>; 2],
    /// Systems still to come, as far as known.
    pub expected: usize,
    /// Pivot orders sought so far, and whether the last system needs another.
    searches: usize,
    needs_pivots: bool,
    needs_setup: bool,
    /// An event on whose isolated value, such as sign(0), the last step of a lane landed.
    landed: [Option<usize>; W],
    /// Why the general solver last failed in each lane.
    pub stops: [Stop; W],
}

/// How the system of a lane was solved.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Solved {
    FromGuess,
    FromState,
    Not,
}

impl<'a, const W: usize> Implicit<'a, W> {
    pub fn new(dynamics: &'a Dynamics, backend: Backend, tolerance: f64, work: &'a Work<'a>) -> Self {
        let mut machine = Machine::new(&dynamics.compiler, backend);
        let layout = machine.layout();
        machine.slots_mut()[layout.tolerance] = [tolerance; W];
        let mut newton = Newton::default();
        (newton.options.safeguards, newton.options.tolerance, newton.options.max_iterations) =
            (Safeguards::Descent, tolerance, 200);
        Self {
            dynamics,
            machine,
            layout,
            z: vec![[0.0; W]; layout.z.len()],
            stats: std::array::from_fn(|_| Stats::default()),
            general_steps: [0; W],
            work,
            newton,
            scratch: Default::default(),
            expected: 0,
            searches: 0,
            needs_pivots: true,
            needs_setup: true,
            landed: [None; W],
            stops: std::array::from_fn(|_| Stop::Converged),
        }
    }

    pub fn base(&self) -> Range<usize> {
        self.layout.p.end - self.dynamics.n..self.layout.p.end
    }

    /// Sets the parameters of a lane, with x and the base at its start, and returns the switches
    /// there.
    pub fn load(&mut self, lane: usize, member: Member, t: f64, start: &start::Start) -> Vec<f64> {
        self.machine.write(self.layout.p.start, lane, member.p.iter().copied());
        self.machine.write(self.layout.x.start, lane, start.y.iter().copied());
        self.machine.write(self.base().start, lane, start.y.iter().copied());
        self.machine.write(self.layout.floor.start, lane, start.y.iter().map(|y| FLOOR * y.abs()));
        let mut values = Vec::new();
        self.evaluate(member.p, t, &start.y, &start.yp, &mut values);
        self.dynamics.events().map(|id| self.dynamics.step.tape.switching(&mut Real, id, &values)).collect()
    }

    /// The values of the step's tape at any (t, y, y′).
    pub fn evaluate(&mut self, p: &[f64], t: f64, y: &[f64], yp: &[f64], values: &mut Vec<f64>) {
        let base = y.iter().zip(yp).map(|(y, yp)| y - yp);
        refill(&mut self.scratch[0], p.iter().copied().chain([1.0, t]).chain(base));
        self.dynamics.step.tape.run(&mut Real, y, &self.scratch[0], values);
    }

    #[inline(always)]
    pub fn set_time(&mut self, t: f64, alpha: f64) {
        let at = self.base().start - 2;
        let slots = self.machine.slots_mut();
        self.needs_setup |= slots[at][0] != alpha;
        (slots[at], slots[at + 1]) = ([alpha; W], [t; W]);
    }

    /// Solves the systems of the `live` lanes, from the guess in x where there is one, else from
    /// `state`; without that, from the base. On success x and z hold the solution.
    #[inline(always)]
    pub fn solve(
        &mut self,
        live: [bool; W],
        has_guess: [bool; W],
        state: Option<&[Lanes<W>]>,
    ) -> Result<[Solved; W]> {
        if self.needs_pivots || self.needs_setup {
            self.prepare(live)?;
        }
        let mut counts = [0; W];
        let done = self.machine.run(Stage::Step);
        self.work.spend(done)?;
        let first =
            self.iterate(live, has_guess.map(|has| if has { FROM_GUESS } else { FROM_STATE }), &mut counts)?;
        let (mut solved, landed) = ([Solved::FromGuess; W], self.landed);
        if first != live {
            self.retry(
                std::array::from_fn(|lane| live[lane] && !first[lane]),
                has_guess,
                state,
                &mut counts,
                &mut solved,
            )?;
        }
        for lane in (0..W).filter(|&lane| live[lane]) {
            if let Some(k) = landed[lane] {
                self.refuse_to_rest(lane, k, &mut solved[lane]);
            }
            let stats = &mut self.stats[lane];
            stats.newton_steps += counts[lane];
            stats.histogram[counts[lane].min(7)] += 1;
        }
        Ok(solved)
    }

    #[inline(never)]
    fn prepare(&mut self, live: [bool; W]) -> Result<()> {
        // A search costs hundreds of steps, so a system that keeps failing gets one only now and then.
        if std::mem::take(&mut self.needs_pivots) && self.searches < 4 + self.stats[0].steps / 100 {
            self.searches += 1;
            let expected = if self.searches == 1 { self.expected } else { 0 };
            (0..W).any(|lane| live[lane] && self.machine.pivot(lane, expected));
            self.work.spend(self.dynamics.step.plan.size() * 20)?;
        }
        self.needs_setup = false;
        self.work.spend(self.machine.run(Stage::Setup))
    }

    /// Runs the kernel on `lanes`, each up to its limit, and tells which converged.
    #[inline(always)]
    fn iterate(
        &mut self,
        mut lanes: [bool; W],
        limits: [usize; W],
        counts: &mut [usize; W],
    ) -> Result<[bool; W]> {
        let (mut converged, mut iteration) = ([false; W], 0);
        while self.machine.has_kernel() && lanes.contains(&true) {
            iteration += 1;
            let done = self.machine.run(Stage::Iterate);
            self.work.spend(done)?;
            let (sound, crossed) = (self.machine.sound(), self.machine.crossed());
            let misfit = self.machine.slots()[self.layout.misfit];
            self.machine.take_step(lanes);
            keep(&mut self.z, &self.machine.slots()[self.layout.next_z.clone()], lanes);
            for lane in 0..W {
                counts[lane] += usize::from(lanes[lane]);
                converged[lane] |= lanes[lane] & sound[lane] & !crossed[lane] & (misfit[lane] == 0.0);
                lanes[lane] &= sound[lane] & !converged[lane] & (iteration < limits[lane]);
            }
        }
        Ok(converged)
    }

    #[cold]
    fn retry(
        &mut self,
        open: [bool; W],
        has_guess: [bool; W],
        state: Option<&[Lanes<W>]>,
        counts: &mut [usize; W],
        solved: &mut [Solved; W],
    ) -> Result<()> {
        let again: [bool; W] = std::array::from_fn(|lane| open[lane] && has_guess[lane]);
        (0..W).filter(|&lane| again[lane]).for_each(|lane| self.return_to(state, lane));
        let converged = self.iterate(again, [FROM_STATE; W], counts)?;
        for lane in (0..W).filter(|&lane| open[lane]) {
            // Lanes share their pivots, so one of them cannot ask for others.
            self.needs_pivots |=
                !converged[lane] && (!self.machine.has_kernel() || (W == 1 && !self.machine.sound()[lane]));
            let found = converged[lane] || {
                self.return_to(state, lane);
                self.general(lane, &mut counts[lane])?
            };
            solved[lane] = if found { Solved::FromState } else { Solved::Not };
        }
        Ok(())
    }

    /// Staying on an isolated value is sliding along a jump, which only luck in rounding allows.
    #[cold]
    fn refuse_to_rest(&mut self, lane: usize, k: usize, solved: &mut Solved) {
        match self.dynamics.events().nth(k).filter(|_| self.z[k][lane] == 0.0) {
            Some(id) => {
                (self.stops[lane], *solved) = (Stop::Jump(self.dynamics.step.tape.describe(id)), Solved::Not)
            }
            None => self.landed[lane] = None,
        }
    }

    fn return_to(&mut self, state: Option<&[Lanes<W>]>, lane: usize) {
        let (x, base) = (self.layout.x.start, self.base().start);
        let slots = self.machine.slots_mut();
        for j in 0..self.dynamics.n {
            slots[x + j][lane] = state.map_or(slots[base + j][lane], |state| state[j][lane]);
        }
    }

    /// Newton's method on the piecewise linear model, from the lane's x.
    fn general(&mut self, lane: usize, count: &mut usize) -> Result<bool> {
        let ([p, x], layout, system) = (&mut self.scratch, self.layout, &self.dynamics.step);
        refill(p, self.machine.read(&layout.p, lane));
        refill(x, self.machine.read(&layout.x, lane));
        refill(&mut self.newton.floor, self.machine.read(&layout.floor, lane));
        let report = start::solve(&mut self.newton, system, p, x, self.work)?;
        *count += report.iterations;
        self.general_steps[lane] += report.iterations;
        self.stats[lane].factorizations += report.factorizations;
        self.stats[lane].general_solves += 1;
        if report.stop != Stop::Converged {
            self.stops[lane] = report.stop;
            return Ok(false);
        }
        self.machine.write(layout.x.start, lane, self.newton.x().iter().copied());
        let switches =
            self.dynamics.events().map(|id| system.tape.switching(&mut Real, id, self.newton.values()));
        self.z.iter_mut().zip(switches).for_each(|(z, value)| z[lane] = value);
        for (k, id) in self.dynamics.events().enumerate() {
            if matches!(system.tape.node(id), Node::Unary(Unary::Sign, _))
                && self.z[k][lane] == 0.0
                && system.tape.values(x, p)?[id as usize] != 0.0
            {
                self.landed[lane] = Some(k);
            }
        }
        Ok(true)
    }

    pub fn finish(&self, lane: usize) -> Stats {
        let stats = self.stats[lane].clone();
        // Each iteration of the kernel factors once.
        let factorizations = stats.factorizations + stats.newton_steps - self.general_steps[lane];
        Stats { is_native: self.machine.is_native(), factorizations, ..stats }
    }
}
