//! Implicit Euler with a fixed step, for W members at once.
//!
//! Each step starts from a cubic through the last states, so that one Newton step is mostly enough.

use super::grid::Grid;
use super::implicit::{FLOOR, Implicit, Solved, TOLERANCE};
use super::start::Start;
use super::{Cause, Dynamics, Member, Options, Trajectory};
use crate::error::Result;
use crate::kernel::{Lanes, differ};
use crate::work::Work;

const DEGREE: usize = 3;

struct Euler<'a, const W: usize> {
    implicit: Implicit<'a, W>,
    options: &'a Options,
    grid: Grid,
    work: &'a Work<'a>,
    /// `None` for a lane that is unused, or whose member left to be run alone.
    trajectories: [Option<Trajectory>; W],
    live: [bool; W],
    /// The switches at the last state.
    z: Vec<Lanes<W>>,
    /// The first and second backward differences of the state.
    differences: [Vec<Lanes<W>>; 2],
    degrees: [usize; W],
}

/// The result is `None` for a member that holds up the other lanes, and is better run alone.
pub(super) fn integrate<const W: usize>(
    dynamics: &Dynamics,
    options: &Options,
    members: &[Member],
    work: &Work,
) -> Result<Vec<Option<Trajectory>>> {
    let (grid, implicit) =
        (Grid::new(options)?, Implicit::<W>::new(dynamics, options.backend, TOLERANCE, work));
    let mut euler = Euler {
        z: implicit.z.clone(),
        implicit,
        options,
        grid,
        work,
        trajectories: std::array::from_fn(|_| None),
        live: [false; W],
        differences: [0; 2].map(|_| vec![[0.0; W]; dynamics.n]),
        degrees: [0; W],
    };
    euler.implicit.expected = grid.steps;
    for (lane, &member) in members.iter().enumerate() {
        let trajectory =
            euler.trajectories[lane].insert(Trajectory::with_room(options, dynamics.n, grid.steps));
        if let Some(start) = Start::find(dynamics, options, member, trajectory, work)? {
            let switches = euler.implicit.load(lane, member, options.span[0], &start);
            euler.z.iter_mut().zip(switches).for_each(|(z, value)| z[lane] = value);
            euler.live[lane] = true;
        }
    }
    pulp::Arch::new().dispatch(&mut euler)?;
    let finish = |(lane, trajectory): (usize, Option<Trajectory>)| {
        Some(Trajectory { stats: euler.implicit.finish(lane), ..trajectory? })
    };
    Ok(euler.trajectories.into_iter().take(members.len()).enumerate().map(finish).collect())
}

impl<const W: usize> pulp::WithSimd for &mut Euler<'_, W> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Result<()> {
        for i in 1..=self.grid.steps {
            if self.live == [false; W] {
                break;
            }
            self.step(i)?;
            if i % 64 == 0 {
                self.work.set_progress(i as f64 / self.grid.steps as f64);
            }
        }
        Ok(())
    }
}

impl<const W: usize> Euler<'_, W> {
    #[inline(always)]
    fn step(&mut self, i: usize) -> Result<()> {
        let times = [self.grid.time(i - 1), self.grid.time(i)];
        self.implicit.set_time(times[1], 1.0 / self.grid.step(i));
        let solved = self.implicit.solve(self.live, self.degrees.map(|degree| degree > 0), None)?;
        let crossed = differ(&self.z, &self.implicit.z);
        for lane in 0..W {
            self.degrees[lane] = (self.degrees[lane] + 1).min(DEGREE);
            if self.live[lane] && solved[lane] != Solved::FromGuess {
                self.after_trouble(lane, solved[lane], times[0]);
            }
            let Some(trajectory) = self.trajectories[lane].as_mut().filter(|_| self.live[lane]) else {
                continue;
            };
            self.implicit.stats[lane].steps += 1;
            if crossed[lane] {
                trajectory.note_crossings(
                    times,
                    i == 1,
                    self.z.iter().zip(&self.implicit.z).map(|(old, new)| (old[lane], new[lane])),
                );
            }
            let slots = self.implicit.machine.slots();
            let pairs = slots[self.implicit.base()].iter().zip(&slots[self.implicit.layout.x.clone()]);
            trajectory.record_linear(self.options, times, pairs.map(|(old, new)| (old[lane], new[lane])));
        }
        self.z.copy_from_slice(&self.implicit.z);
        self.extrapolate();
        Ok(())
    }

    #[cold]
    fn after_trouble(&mut self, lane: usize, solved: Solved, time: f64) {
        self.degrees[lane] = 0;
        let stats = &self.implicit.stats[lane];
        if let (Solved::Not, Some(trajectory)) = (solved, &mut self.trajectories[lane]) {
            trajectory.fail(time, Cause::Newton(self.implicit.stops[lane].clone()));
            self.live[lane] = false;
        } else if W > 1 && stats.general_solves > 20 + stats.steps / 200 {
            (self.trajectories[lane], self.live[lane]) = (None, false);
        }
    }

    /// Makes x the base of the next step, and puts the guess for that step in its place.
    #[inline(always)]
    fn extrapolate(&mut self) {
        let (layout, base) = (self.implicit.layout, self.implicit.base());
        let Ok([x, floor, base]) = self.implicit.machine.slots_mut().get_disjoint_mut([
            layout.x.clone(),
            layout.floor.clone(),
            base,
        ]) else {
            return;
        };
        let [first, second] = &mut self.differences;
        let mut used = [[0.0; W]; DEGREE];
        for lane in 0..W {
            (0..DEGREE).for_each(|k| used[k][lane] = f64::from(self.degrees[lane] > k));
        }
        extrapolate(x, floor, base, first, second, used);
    }
}

#[inline(always)]
fn extrapolate<const W: usize>(
    x: &mut [Lanes<W>],
    floor: &mut [Lanes<W>],
    base: &mut [Lanes<W>],
    first: &mut [Lanes<W>],
    second: &mut [Lanes<W>],
    used: [Lanes<W>; DEGREE],
) {
    for ((((x, floor), base), first), second) in x.iter_mut().zip(floor).zip(base).zip(first).zip(second) {
        // Working on copies lets the compiler use vector instructions.
        let (mut next, mut least, old, mut d1, mut d2) = (*x, *floor, *base, *first, *second);
        *base = next;
        for lane in 0..W {
            let change = next[lane] - old[lane];
            let d3 = change - d1[lane] - d2[lane];
            (d1[lane], d2[lane]) = (change, change - d1[lane]);
            let size = FLOOR * next[lane].abs();
            least[lane] = if size > least[lane] { size } else { least[lane] };
            next[lane] += used[0][lane] * d1[lane] + used[1][lane] * d2[lane] + used[2][lane] * d3;
        }
        (*x, *floor, *first, *second) = (next, least, d1, d2);
    }
}
