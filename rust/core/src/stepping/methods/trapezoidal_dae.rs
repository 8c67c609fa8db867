//! The trapezoidal rule for a DAE, which has no f whose mean could be taken.
//!
//! It is the classical rule, y − y̌ = h(y′ + y̌′)/2. At a kink y′ may jump, and the rule would then
//! swing for ever, so the step across a kink and the one after it are implicit Euler steps. Their
//! number does not grow as h falls, and the order stays 2.

use super::{FixedStepper, on_line};
use crate::error::Result;
use crate::kernel::{Lanes, differ};
use crate::stepping::driver::{Job, Step, Stepper};
use crate::stepping::implicit::{Implicit, Solved};
use crate::stepping::start::Start;
use crate::stepping::{Member, Stats};

pub(in crate::stepping) struct TrapezoidalDae<'a> {
    implicit: Implicit<'a, 1>,
    is_differential: &'a [bool],
    y: Vec<f64>,
    yp: Vec<f64>,
    /// The switches at the old state.
    z: Vec<Lanes<1>>,
    /// The step just taken, and the weight of the old slope in it.
    h: f64,
    share: f64,
    is_after_kink: bool,
}

impl TrapezoidalDae<'_> {
    /// Tells whether the step was solved, and whether a switch has changed its sign.
    fn solve(&mut self, step: &Step, share: f64) -> Result<(bool, bool)> {
        let (Self { implicit, y, yp, .. }, h) = (&mut *self, step.h);
        implicit.set_alpha(1.0 / ((1.0 - share) * h))[0] = [step.end.high];
        let ahead = |part: f64| y.iter().zip(&*yp).map(move |(y, yp)| y + part * h * yp);
        implicit.machine.write(implicit.base().start, 0, ahead(share));
        implicit.machine.write(implicit.layout.x.start, 0, ahead(1.0));
        let is_solved = implicit.solve([true], [true], Some(y.as_chunks().0))? != [Solved::Not];
        (self.h, self.share) = (h, share);
        let switches = self.z.len() - self.implicit.step.compiler.guards.len();
        Ok((is_solved, differ(&self.z[..switches], &self.implicit.z) == [true]))
    }
}

impl<'a> Stepper<'a, 1> for TrapezoidalDae<'a> {
    type Switches = ();

    fn new(job: Job<'a>) -> Result<Self> {
        let (implicit, is_differential) =
            (Implicit::for_fixed_steps(job)?, &job.dynamics.is_differential[..]);
        let (y, yp, z) = Default::default();
        Ok(Self { implicit, is_differential, y, yp, z, h: 0.0, share: 0.0, is_after_kink: true })
    }

    fn load(&mut self, _: usize, member: Member, start: &Start) -> Result<()> {
        self.implicit.load(0, member.p, &start.y);
        (self.y, self.yp) = (start.y.clone(), start.yp.clone());
        Ok(())
    }

    fn attempt(&mut self, [step]: &[Step; 1], _: [bool; 1], _: &mut ()) -> Result<[bool; 1]> {
        self.z.clone_from(&self.implicit.z);
        if !self.is_after_kink && !step.has_tick && self.solve(step, 0.5)? == (true, false) {
            return Ok([true]);
        }
        let (is_solved, has_crossed) = self.solve(step, 0.0)?;
        self.is_after_kink = step.has_tick || has_crossed;
        Ok([is_solved])
    }

    fn interpolate(&self, _: usize, step: &Step, t: f64, y: &mut Vec<f64>) {
        on_line(
            step,
            t,
            self.y.iter().copied().zip(self.implicit.machine.read(&self.implicit.layout.x, 0)),
            y,
        );
    }

    fn stats(&mut self, _: usize) -> &mut Stats {
        &mut self.implicit.stats[0]
    }

    fn finish(&self, _: usize) -> Stats {
        self.implicit.finish(0)
    }
}

impl<'a> FixedStepper<'a, 1> for TrapezoidalDae<'a> {
    const HEEDS_TICKS: bool = true;

    fn implicit(&mut self) -> &mut Implicit<'a, 1> {
        &mut self.implicit
    }

    fn old(&self, _: usize) -> Vec<f64> {
        self.y.clone()
    }

    fn interrupt(&mut self, _: usize, _: &Step) -> Result<()> {
        (self.share, self.is_after_kink) = (0.0, true);
        Ok(())
    }

    fn advance(&mut self) {
        let Self { implicit, y, yp, h, share, .. } = self;
        for (j, new) in implicit.machine.read(&implicit.layout.x, 0).enumerate() {
            let slope = ((new - y[j]) / *h - *share * yp[j]) / (1.0 - *share);
            (y[j], yp[j]) = (new, if self.is_differential[j] { slope } else { 0.0 });
        }
        implicit.raise_floors(y);
    }
}
