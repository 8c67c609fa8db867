//! The trapezoidal rule for a DAE, which has no f whose mean could be taken.
//!
//! It is the classical rule, y − y̌ = h(y′ + y̌′)/2. At a kink y′ may jump, and the rule would then
//! swing for ever, so the step across a kink and the one after it are implicit Euler steps. Their
//! number does not grow as h falls, and the order stays 2.

use super::grid::Grid;
use super::implicit::{FLOOR, Implicit, Solved, TOLERANCE};
use super::start::Start;
use super::{Cause, Dynamics, Member, Options, Trajectory};
use crate::error::Result;
use crate::kernel::differ;
use crate::work::Work;

pub(super) fn integrate(
    dynamics: &Dynamics,
    options: &Options,
    member: Member,
    work: &Work,
) -> Result<Trajectory> {
    let (grid, [t0, t1]) = (Grid::new(options)?, options.span);
    let mut trajectory = Trajectory::with_room(options, dynamics.n, grid.steps);
    let Some(start) = Start::find(dynamics, options, member, &mut trajectory, work)? else {
        return Ok(trajectory);
    };
    let mut implicit = Implicit::<1>::new(dynamics, options.backend, TOLERANCE, work);
    implicit.expected = grid.steps;
    let mut z = implicit.load(0, member, t0, &start);
    let (Start { mut y, mut yp }, layout, mut is_after_kink) = (start, implicit.layout, true);
    let mut tick = dynamics.clock.next(member.p, t0, t1, options.length(), work)?;
    for i in 1..=grid.steps {
        let (times, h, mut has_kink) = ([grid.time(i - 1), grid.time(i)], grid.step(i), false);
        while let Some(passed) = tick.take_if(|tick| (times[1] - tick.before) * h >= 0.0) {
            (tick, has_kink) =
                (dynamics.clock.next(member.p, passed.after, t1, options.length(), work)?, true);
        }
        // `share` is the weight of the old slope.
        let mut attempt = |share: f64| -> Result<(bool, bool)> {
            implicit.set_time(times[1], 1.0 / ((1.0 - share) * h));
            implicit.machine.write(
                implicit.base().start,
                0,
                y.iter().zip(&yp).map(|(y, yp)| y + share * h * yp),
            );
            implicit.machine.write(layout.x.start, 0, y.iter().zip(&yp).map(|(y, yp)| y + h * yp));
            let is_solved = implicit.solve([true], [true], Some(y.as_chunks().0))? != [Solved::Not];
            Ok((is_solved, differ(z.as_chunks().0, &implicit.z) == [true]))
        };
        let share = if !is_after_kink && !has_kink && attempt(0.5)? == (true, false) { 0.5 } else { 0.0 };
        let (is_solved, has_crossed) = if share == 0.0 { attempt(share)? } else { (true, false) };
        if !is_solved {
            trajectory.fail(times[0], Cause::Newton(implicit.stops[0].clone()));
            break;
        }
        is_after_kink = has_kink || has_crossed;
        implicit.stats[0].steps += 1;
        trajectory.note_crossings(times, i == 1, z.iter().copied().zip(implicit.z.iter().map(|z| z[0])));
        z.copy_from_slice(implicit.z.as_flattened());
        let slots = implicit.machine.slots_mut().as_flattened_mut();
        trajectory.record_linear(
            options,
            times,
            y.iter().copied().zip(slots[layout.x.clone()].iter().copied()),
        );
        for j in 0..y.len() {
            let (new, floor) = (slots[layout.x.start + j], &mut slots[layout.floor.start + j]);
            let slope = ((new - y[j]) / h - share * yp[j]) / (1.0 - share);
            (y[j], yp[j]) = (new, if dynamics.is_differential[j] { slope } else { 0.0 });
            *floor = floor.max(FLOOR * new.abs());
        }
        work.set_progress(i as f64 / grid.steps as f64);
    }
    Ok(Trajectory { stats: implicit.finish(0), ..trajectory })
}
