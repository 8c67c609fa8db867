//! The result of a run, and recording it at the times asked for.

use super::Options;
use crate::newton::Stop;

/// The most numbers in one result: 8 GB.
pub const MAX_OUTPUT: usize = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Crossing {
    pub time: f64,
    /// An argument of [`super::Dynamics::source`].
    pub switch: usize,
    /// The sign that the switch takes on.
    pub direction: i8,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stats {
    pub steps: usize,
    pub rejected: usize,
    pub newton_steps: usize,
    pub factorizations: usize,
    /// Systems that the kernel handed to the general solver.
    pub general_solves: usize,
    /// Entry i counts the systems solved in i Newton steps; the last, in that many or more.
    pub histogram: [usize; 8],
    pub is_native: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Cause {
    Newton(Stop),
    StepTooSmall,
    /// These equations constrain too few of the derivatives and algebraic unknowns.
    HighIndex(Vec<usize>),
    /// These equations cannot be met at the start.
    Inconsistent(Vec<usize>),
    OutputLimit,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    /// The last time reached.
    pub time: f64,
    pub cause: Cause,
}

#[derive(Clone, Debug, Default)]
pub struct Trajectory {
    pub t: Vec<f64>,
    /// One state after another.
    pub y: Vec<f64>,
    /// Without `t_eval`, for the adaptive method: the degree of the interpolant of each step.
    pub orders: Vec<u8>,
    pub crossings: Vec<Crossing>,
    /// (unknown, given value, consistent value).
    pub adjusted: Vec<(usize, f64, f64)>,
    pub stats: Stats,
    pub failure: Option<Failure>,
}

impl Trajectory {
    pub(super) fn with_room(options: &Options, n: usize, steps: usize) -> Self {
        let times = options.t_eval.as_ref().map_or(steps + 1, Vec::len);
        let mut trajectory = Self::default();
        // If the system will not promise that much at once, the vectors grow as they fill.
        let _ = (trajectory.t.try_reserve_exact(times), trajectory.y.try_reserve_exact(times * n));
        trajectory
    }

    /// Records a step that ends at `end`. `append(t, y)` must append the state at t to y.
    #[inline(always)]
    pub(super) fn record(&mut self, options: &Options, end: f64, mut append: impl FnMut(f64, &mut Vec<f64>)) {
        let Some(times) = &options.t_eval else {
            self.t.push(end);
            return append(end, &mut self.y);
        };
        while let Some(&t) = times.get(self.t.len()).filter(|&&t| (end - t) * options.direction() >= 0.0) {
            self.t.push(t);
            append(t, &mut self.y);
        }
    }

    /// Records a step by linear interpolation between pairs (old, new).
    #[inline(always)]
    pub(super) fn record_linear(
        &mut self,
        options: &Options,
        [begin, end]: [f64; 2],
        pairs: impl Iterator<Item = (f64, f64)> + Clone,
    ) {
        self.record(options, end, |t, y| match (end - t) / (end - begin) {
            back if back > 1e-9 => y.extend(pairs.clone().map(|(old, new)| new + back * (old - new))),
            _ => y.extend(pairs.clone().map(|pair| pair.1)),
        });
    }

    /// Notes each switch whose pair (old, new) differs in sign, at the time where a line through
    /// the pair is zero. Leaving a kink on which the run `is_starting` is no crossing.
    pub(super) fn note_crossings(
        &mut self,
        [begin, end]: [f64; 2],
        is_starting: bool,
        pairs: impl Iterator<Item = (f64, f64)>,
    ) {
        let first = self.crossings.len();
        for (switch, (old, new)) in pairs.enumerate() {
            if (old < 0.0) != (new < 0.0) && !(is_starting && old == 0.0) {
                let part = Some(old / (old - new)).filter(|part| part.is_finite()).unwrap_or(1.0);
                self.crossings.push(Crossing {
                    time: begin + part * (end - begin),
                    switch,
                    direction: if new < 0.0 { -1 } else { 1 },
                });
            }
        }
        self.sort_crossings(first, begin);
    }

    /// Orders the crossings from `first` on, all of which come after the time `begin`.
    pub(super) fn sort_crossings(&mut self, first: usize, begin: f64) {
        self.crossings[first..].sort_by(|a, b| (a.time - begin).abs().total_cmp(&(b.time - begin).abs()));
    }

    pub(super) fn fail(&mut self, time: f64, cause: Cause) {
        self.failure = Some(Failure { time, cause });
    }

    /// The name of the member of Python's `Status`.
    pub fn status(&self) -> &'static str {
        match self.failure.as_ref().map(|failure| &failure.cause) {
            None => "SUCCESS",
            Some(Cause::Newton(stop @ (Stop::Jump(_) | Stop::Domain(_)))) => stop.status(),
            Some(Cause::Newton(_) | Cause::StepTooSmall) => "STEP_FAILED",
            Some(Cause::HighIndex(_)) => "HIGH_INDEX",
            Some(Cause::Inconsistent(_)) => "INCONSISTENT",
            Some(Cause::OutputLimit) => "LIMIT_REACHED",
        }
    }

    pub fn message(&self) -> String {
        let mut text = match &self.failure {
            None => "reached the end of t_span".to_owned(),
            Some(Failure { time, cause }) => format!("stopped at t = {time:?}: {cause}"),
        };
        if !self.adjusted.is_empty() {
            let changes =
                self.adjusted.iter().map(|(j, given, found)| format!("y0[{j}] from {given:?} to {found:?}"));
            text += &format!("; to make the start consistent, changed {}", abridged(changes));
        }
        text
    }
}

fn abridged(items: impl ExactSizeIterator<Item = String>) -> String {
    const SHOWN: usize = 8;
    let more = if items.len() > SHOWN { format!(" and {} more", items.len() - SHOWN) } else { String::new() };
    items.take(SHOWN).collect::<Vec<_>>().join(", ") + &more
}

impl std::fmt::Display for Cause {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let name = |rows: &[usize]| {
            format!(
                "equation{} {}",
                if rows.len() == 1 { "" } else { "s" },
                abridged(rows.iter().map(usize::to_string))
            )
        };
        match self {
            Self::Newton(stop @ (Stop::Jump(_) | Stop::Domain(_))) => write!(f, "{stop}"),
            Self::Newton(stop) => write!(
                f,
                "the equations of the next step could not be solved ({stop}); the solution may end here, or need a smaller step"
            ),
            Self::StepTooSmall => {
                write!(f, "the step size became too small to make progress; the solution may blow up here")
            }
            Self::HighIndex(rows) => write!(
                f,
                "the index may exceed 1: too few derivatives and algebraic unknowns appear in {} (counted from 0); differentiate the constraint",
                name(rows)
            ),
            Self::Inconsistent(rows) => write!(
                f,
                "no consistent initial state was found: {} (counted from 0) cannot be satisfied",
                name(rows)
            ),
            Self::OutputLimit => {
                write!(f, "the result reached the limit of {MAX_OUTPUT} values; pass t_eval")
            }
        }
    }
}
