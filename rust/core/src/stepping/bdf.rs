//! Backward differentiation formulas of orders 1 to 5 with variable steps, which end at the kinks.
//!
//! A kink in time is known before the step. A kink in the state is located on the interpolant, and
//! the step is taken again to end just past it. If the history then proves useless, the method
//! starts again from order 1.

use super::clock::Tick;
use super::crossings::{Stretch, Watch};
use super::history::{History, MAX_ORDER};
use super::implicit::{Implicit, Solved};
use super::start::Start;
use super::wander::Wander;
use super::{Cause, Crossing, Dynamics, MAX_OUTPUT, Member, Options, Trajectory};
use crate::error::Result;
use crate::linalg::refill;
use crate::newton::Stop;
use crate::tape::Id;
use crate::work::Work;

/// Steps aim at this part of the error allowed.
const TARGET: f64 = 0.25;
/// A step may pass a kink by this part of its length, and aims at a fifth of that.
const OVERSHOOT: f64 = 1e-3;
/// A step below this part of the span is short.
const SHORT: f64 = 1e-5;
/// A run is stuck if this many tries, or tries at a jump, have made no headway.
const TRIES: usize = 50_000;
const TRIES_AT_JUMPS: usize = 200;

struct Bdf<'a> {
    options: &'a Options,
    member: Member<'a>,
    work: &'a Work<'a>,
    implicit: Implicit<'a, 1>,
    watch: Watch<'a>,
    wander: Wander,
    trajectory: Trajectory,
    history: History,
    /// The history with the step just solved.
    next: History,
    /// The derivative at the newest state.
    yp: Vec<f64>,
    weights: Vec<f64>,
    scratch: [Vec<f64>; 2],
    order: usize,
    /// The length of the next step, and a kink to end it at.
    h: f64,
    kink: Option<f64>,
    tick: Option<Tick>,
    steps_at_order: usize,
    steps_since_restart: usize,
    steps_since_kink: usize,
    rejections: usize,
    /// Widens the tolerance of the algebraic unknowns. They can amplify the errors of the others, which
    /// shorter steps do not cure, so it rises with each rejection at a low order, and then fades.
    leniency: f64,
    /// Tries since a time, for the test of headway: all of them, and those at a jump.
    windows: [(f64, usize); 2],
}

pub(super) fn integrate(
    dynamics: &Dynamics,
    options: &Options,
    member: Member,
    work: &Work,
) -> Result<Trajectory> {
    let (mut trajectory, t0) =
        (Trajectory::with_room(options, dynamics.n, 1000.min(10_000_000 / dynamics.n)), options.span[0]);
    let Some(start) = Start::find(dynamics, options, member, &mut trajectory, work)? else {
        return Ok(trajectory);
    };
    // Convergence is quadratic, so Newton's error is cheaply kept far below that of the step.
    let rtol = options.rtol.max(1e-14);
    let mut implicit = Implicit::new(dynamics, options.backend, (1e-5 * rtol).max(2e-14), work);
    let z = implicit.load(0, member, t0, &start);
    let (wander, watch) = (Wander::new(z.clone()), Watch::new(member.p, dynamics.events().collect(), z));
    implicit.machine.write(
        implicit.layout.floor.start,
        0,
        options.atol.iter().map(|atol| atol / rtol.max(1e-6)),
    );
    let mut history = History::default();
    history.differences[0] = start.y;
    history.restart(t0, &start.yp);
    let mut bdf = Bdf {
        options,
        member,
        work,
        implicit,
        watch,
        wander,
        trajectory,
        history,
        next: History::default(),
        yp: start.yp,
        weights: Vec::new(),
        scratch: Default::default(),
        order: 1,
        h: options.h.unwrap_or(1e-4 * options.length()),
        kink: None,
        tick: dynamics.clock.next(member.p, t0, options.span[1], options.length(), work)?,
        steps_at_order: 0,
        steps_since_restart: 0,
        steps_since_kink: 0,
        rejections: 0,
        leniency: 1.0,
        windows: [(t0, 0); 2],
    };
    while bdf.history.t() != options.span[1] {
        if let Some(cause) = bdf.attempt()? {
            bdf.trajectory.fail(bdf.history.t(), cause);
            break;
        }
    }
    Ok(Trajectory { stats: bdf.implicit.finish(0), ..bdf.trajectory })
}

impl Bdf<'_> {
    fn least_step(&self) -> f64 {
        (16.0 * f64::EPSILON * self.history.t().abs()).max(1e-25 * self.options.length())
    }

    /// Tries one step, and gives the cause if the run cannot go on.
    fn attempt(&mut self) -> Result<Option<Cause>> {
        self.pass_ticks()?;
        let (t, least) = (self.history.t(), self.least_step());
        let end = self.end_of_step();
        let (times, h) = ([t, end], (end - t).abs());
        self.work.spend(200 + 40 * self.yp.len())?;
        self.watch.forget();
        if self.is_stuck(0, TRIES, 1e-6 * (t - self.options.span[0]).abs()) {
            return Ok(Some(Cause::StepTooSmall));
        }
        if !self.solve(end)? {
            let stop = self.implicit.stops[0].clone();
            let is_stuck = matches!(stop, Stop::Jump(_)) && self.is_stuck_at_jump();
            self.reject(0.25 * h);
            return Ok((is_stuck || h <= 2.0 * least).then_some(Cause::Newton(stop)));
        }

        let mut error = self.error(false);
        if self.watch.has_changed(&self.implicit) {
            // Past a kink the step may be wrong, but the old polynomial is good up to the kink.
            let mut first = None;
            for (history, is_trusted) in
                [(&self.history, error > 1.0 || self.rejections > 0), (&self.next, true)]
            {
                let stretch = Stretch { history, degree: self.order, times };
                if is_trusted && first.is_none_or(|first| first >= 1.0 - OVERSHOOT) {
                    self.watch.compare(&mut self.implicit, self.options, stretch);
                    first = first.or(self.watch.first(&mut self.implicit, stretch));
                }
            }
            if let Some(id) = self.watch.jump(&self.implicit) {
                if self.is_stuck_at_jump() {
                    return Ok(Some(self.jump(id)));
                }
                error = self.error(true);
            }
            if let Some(part) =
                first.filter(|&part| part < 1.0 - OVERSHOOT && h > 4.0 * least && self.rejections < 8)
            {
                self.kink = Some(t + (part * (1.0 + 0.2 * OVERSHOOT) * h).max(2.0 * least).copysign(end - t));
                self.rejections += 1;
                self.implicit.stats[0].rejected += 1;
                return Ok(None);
            }
        }
        // Across a jump the error falls only like h, and time may not resolve so short a step.
        let is_forced =
            h <= 2.0 * least && (self.steps_since_kink == 0 || self.watch.is_at_kink()) && error.is_finite();
        if error <= 1.0 || is_forced {
            let risk = self.risk(times);
            if risk > 1.0 && h > 4.0 * least {
                self.h = 0.5 * h;
                self.implicit.stats[0].rejected += 1;
                return Ok(None);
            }
            self.accept(times, error);
            // A sudden long step could hide whole periods of a forcing from that test.
            let growth = if self.implicit.dynamics.clock.moves_switches { 2.0 } else { f64::INFINITY };
            self.h = self.h.min(h * growth.min(risk.min(1.0).sqrt().recip()));
            let size = self.trajectory.y.len() + self.trajectory.t.len();
            return Ok((size > MAX_OUTPUT).then_some(Cause::OutputLimit));
        }
        let shrink = (TARGET / error).powf(1.0 / (self.order + 1) as f64);
        self.reject(h * if shrink > 0.01 { shrink } else { 0.01 });
        Ok((h <= 2.0 * least).then_some(Cause::StepTooSmall))
    }

    /// [`Wander::risk`] of the step just solved. The floors are costly, so they are renewed only in doubt.
    fn risk(&mut self, times: [f64; 2]) -> f64 {
        let h = (times[1] - times[0]).abs();
        let risk = self.wander.risk(self.implicit.z.as_flattened(), h);
        if risk <= 1.0 {
            return risk;
        }
        self.watch.measure(
            &mut self.implicit,
            self.options,
            Stretch { history: &self.next, degree: self.order, times },
        );
        refill(
            &mut self.wander.floors,
            self.watch.scales.iter().map(|scale| self.options.rtol.max(1e-14) * scale),
        );
        self.wander.risk(self.implicit.z.as_flattened(), h)
    }

    fn jump(&self, id: Id) -> Cause {
        Cause::Newton(Stop::Jump(self.implicit.dynamics.step.tape.describe(id)))
    }

    /// Counts a try in a window, and tells whether `limit` of them stayed within `headway`.
    fn is_stuck(&mut self, window: usize, limit: usize, headway: f64) -> bool {
        let (t, (since, tries)) = (self.history.t(), self.windows[window]);
        self.windows[window] = if (t - since).abs() > headway { (t, 0) } else { (since, tries + 1) };
        self.windows[window].1 > limit
    }

    fn is_stuck_at_jump(&mut self) -> bool {
        self.is_stuck(1, TRIES_AT_JUMPS, 1e-5 * self.options.length())
    }

    /// Records the kinks in time that have been reached, and looks for the next.
    fn pass_ticks(&mut self) -> Result<()> {
        let (dynamics, [t0, t1]) = (self.implicit.dynamics, self.options.span);
        let reach = self.history.t()
            + 4.0 * self.least_step().max(1e-20 * self.options.length()) * self.options.direction();
        while let Some(tick) =
            self.tick.take_if(|tick| (reach - tick.before) * self.options.direction() >= 0.0)
        {
            let first = self.implicit.z.len();
            let crossing =
                |&(k, direction): &(usize, i8)| Crossing { time: tick.after, switch: first + k, direction };
            self.trajectory
                .crossings
                .extend(tick.changes.iter().filter(|_| self.history.t() != t0).map(crossing));
            self.tick =
                dynamics.clock.next(self.member.p, tick.after, t1, self.options.length(), self.work)?;
            self.steps_since_kink = 0;
        }
        Ok(())
    }

    fn end_of_step(&mut self) -> f64 {
        let (t, direction, least) = (self.history.t(), self.options.direction(), self.least_step());
        if let Some(kink) = self.kink.take() {
            return kink;
        }
        // Ending a little early keeps a jump out of the step, whichever side owns the instant.
        let before =
            self.tick.as_ref().map(|tick| tick.before - 4.0 * f64::EPSILON * tick.before.abs() * direction);
        let (goal, h) =
            (before.unwrap_or(self.options.span[1]), self.h.min(self.options.max_step).max(least));
        match (goal - t).abs() {
            left if left <= h => goal,
            left if left <= 2.0 * h && left > 4.0 * least => t + 0.5 * left * direction,
            _ => t + h * direction,
        }
    }

    /// Solves for the state at `end`, and puts it into `next`.
    fn solve(&mut self, end: f64) -> Result<bool> {
        let ([y, yp], implicit, alpha) =
            (&mut self.scratch, &mut self.implicit, self.history.alpha(self.order, end));
        self.history.interpolate(self.order, end, y, yp);
        implicit.set_time(end, alpha);
        implicit.machine.write(implicit.layout.x.start, 0, y.iter().copied());
        implicit.machine.write(implicit.base().start, 0, y.iter().zip(&*yp).map(|(y, yp)| y - yp / alpha));
        if implicit.solve([true], [true], Some(self.history.y().as_chunks().0))? == [Solved::Not] {
            return Ok(false);
        }
        self.next.extend(
            &self.history,
            end,
            implicit.machine.slots()[implicit.layout.x.clone()].as_flattened(),
        );
        Ok(true)
    }

    /// The error of the step just solved, in units of the error allowed.
    fn error(&mut self, is_at_jump: bool) -> f64 {
        // The slopes of algebraic unknowns are unknown at a restart, and their values follow a jump.
        let counts_all = !is_at_jump && self.steps_since_restart > 0;
        // They may jump at a kink too, and their rounding grows like 1/h, so they count less in short steps.
        let h = (self.next.t() - self.history.t()).abs();
        let algebraic =
            f64::from(counts_all) * (h / (SHORT * self.options.length())).min(1.0) / self.leniency;
        let (rtol, kinds) = (self.options.rtol.max(1e-14), &self.implicit.dynamics.is_differential);
        let sizes = self.history.y().iter().zip(self.next.y()).zip(&self.options.atol).zip(kinds);
        let weight = |(((old, new), atol), &is_differential): (((&f64, &f64), &f64), &bool)| {
            (if is_differential { 1.0 } else { algebraic })
                / (atol + rtol * old.abs().max(new.abs()) + 1e-300)
        };
        refill(&mut self.weights, sizes.map(weight));
        self.next.error(self.order, &self.weights)
    }

    fn restart(&mut self) {
        self.history.restart(self.history.t(), &self.yp);
        (self.order, self.steps_at_order, self.steps_since_restart) = (1, 0, 0);
    }

    fn reject(&mut self, h: f64) {
        self.h = h;
        self.rejections += 1;
        self.implicit.stats[0].rejected += 1;
        if self.order <= 2 && self.steps_since_kink > 2 {
            self.leniency *= 2.0;
        }
        if self.steps_since_kink <= 1 || self.rejections >= 3 {
            self.restart();
        }
    }

    fn accept(&mut self, times: [f64; 2], error: f64) {
        let (h, order, [y, yp]) = ((times[1] - times[0]).abs(), self.order, &mut self.scratch);
        let first = self.trajectory.crossings.len();
        self.watch.accept(
            &mut self.implicit,
            Stretch { history: &self.next, degree: order, times },
            &mut self.trajectory.crossings,
        );
        self.trajectory.sort_crossings(first, times[0]);
        self.trajectory.record(self.options, times[1], |t, out| {
            self.next.interpolate(if t == times[1] { 0 } else { order }, t, y, yp);
            out.extend_from_slice(y);
        });
        self.trajectory.orders.extend(self.options.t_eval.is_none().then_some(order as u8));
        let (alpha, base) = (self.history.alpha(order, times[1]), self.implicit.base());
        refill(
            &mut self.yp,
            self.next
                .y()
                .iter()
                .zip(self.implicit.machine.read(&base, 0))
                .map(|(y, base)| alpha * (y - base)),
        );
        std::mem::swap(&mut self.history, &mut self.next);

        self.implicit.stats[0].steps += 1;
        self.steps_at_order += 1;
        self.steps_since_restart += 1;
        self.steps_since_kink = if self.watch.is_at_kink() { 0 } else { self.steps_since_kink + 1 };
        self.wander.accept(self.implicit.z.as_flattened(), h);
        self.choose_next(h, error);
        (self.rejections, self.leniency) = (0, (0.97 * self.leniency).max(1.0));
        if self.watch.jump(&self.implicit).is_some() {
            self.restart();
        } else if self.steps_since_restart == 1 {
            // The slopes of the algebraic unknowns are known only now.
            let pairs = self.history.differences[2].iter_mut().zip(&self.implicit.dynamics.is_differential);
            pairs.filter(|pair| !pair.1).for_each(|(difference, _)| *difference = 0.0);
        }
        self.work.set_progress((times[1] - self.options.span[0]).abs() / self.options.length());
    }

    /// The order that promises the longest step, and that step.
    fn choose_next(&mut self, h: f64, error: f64) {
        let growth = |order: usize, error: f64| (TARGET / error).powf(1.0 / (order + 1) as f64);
        let (order, mut factor) = (self.order, growth(self.order, error));
        let is_young = self.steps_since_restart <= 2 * MAX_ORDER;
        if self.steps_at_order > order || (is_young && self.steps_since_restart > 1) {
            for other in [order - 1, order + 1]
                .into_iter()
                .filter(|&other| (1..=MAX_ORDER).contains(&other) && other + 2 <= self.history.len)
            {
                let promised = growth(other, self.history.error(other, &self.weights));
                if promised > factor * if other > order { 1.0 } else { 1.1 } {
                    (self.order, self.steps_at_order, factor) = (other, 0, promised);
                }
            }
        }
        // Steady steps keep the formulas stable, and spare the kernel its setup.
        let most = if self.rejections > 0 {
            1.0
        } else if self.order == 1 {
            10.0
        } else if is_young {
            3.0
        } else {
            2.0
        };
        let wanted = h * if (0.95..1.2).contains(&factor) { 1.0 } else { factor.min(most) };
        // A step cut short by a kink says little about the next one.
        self.h = if h < 0.9 * self.h && factor >= 1.0 { self.h.min(h * factor).max(wanted) } else { wanted };
    }
}
