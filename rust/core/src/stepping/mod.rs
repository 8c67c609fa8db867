//! Time stepping for R(t, y, y′) = 0.
//!
//! Every method here reduces a step to R(t, y, α(y − base)) = 0 for some α and base, so one tape and
//! one kernel serve them all. `implicit` solves that system; each integrator has a file.

mod bdf;
mod clock;
mod crossings;
mod dynamics;
mod euler;
mod grid;
mod history;
mod implicit;
mod start;
mod trajectory;
mod trapezoidal;
mod trapezoidal_dae;
mod wander;

pub use dynamics::Dynamics;
pub use trajectory::{Cause, Crossing, Failure, MAX_OUTPUT, Stats, Trajectory};

use crate::error::{Result, check_finite, check_limit, check_range, check_size};
use crate::kernel::{Backend, LANES};
use crate::work::Work;
use grid::Grid;
use strum::{EnumString, VariantNames};

#[derive(Clone, Copy, Debug, PartialEq, EnumString, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum Method {
    Bdf,
    Euler,
    Trapezoidal,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub method: Method,
    pub span: [f64; 2],
    /// The step of a fixed-step method, or the first step of the adaptive one.
    pub h: Option<f64>,
    pub max_step: f64,
    pub rtol: f64,
    /// One per unknown.
    pub atol: Vec<f64>,
    /// The times to report, in the order of integration; every step if there are none.
    pub t_eval: Option<Vec<f64>>,
    pub backend: Backend,
}

/// The parameters and the initial state of one run.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub p: &'a [f64],
    pub y0: &'a [f64],
}

impl Options {
    /// 1 forwards, −1 backwards.
    fn direction(&self) -> f64 {
        crate::anf::sign(self.span[1] - self.span[0])
    }

    fn length(&self) -> f64 {
        (self.span[1] - self.span[0]).abs()
    }

    /// Checks all but the order of `t_eval`, for `members` runs.
    pub fn check(&self, dynamics: &Dynamics, members: usize) -> Result<()> {
        check_finite("t_span", &[self.span[0], self.span[1], self.length()])?;
        check_size("atol", dynamics.n, self.atol.len())?;
        check_range("rtol", self.rtol, (0.0..1.0).contains(&self.rtol), "at least 0 and below 1")?;
        check_range("max_step", self.max_step, self.max_step > 0.0, "positive")?;
        self.atol.iter().try_for_each(|&atol| {
            check_range("atol", atol, atol >= 0.0 && atol.is_finite(), "finite and not negative")
        })?;

        let times = match self.method {
            Method::Bdf => self.h.map_or(Ok(1), |h| {
                check_range("first_step", h, h > 0.0 && h.is_finite(), "positive").map(|()| 1)
            })?,
            _ => Grid::new(self)?.steps + 1,
        };
        let times = self.t_eval.as_ref().map_or(times, Vec::len);
        let what = "the number of values in the result, which t_eval can reduce,";
        check_limit(what, MAX_OUTPUT, times.saturating_mul(dynamics.n + 1).saturating_mul(members))
    }
}

pub fn integrate(dynamics: &Dynamics, options: &Options, member: Member, work: &Work) -> Result<Trajectory> {
    options.check(dynamics, 1)?;
    check_size("y0", dynamics.n, member.y0.len())?;
    check_size("the parameter vector", dynamics.p, member.p.len())?;
    check_finite("y0", member.y0)?;
    alone(dynamics, options, member, work)
}

fn alone(dynamics: &Dynamics, options: &Options, member: Member, work: &Work) -> Result<Trajectory> {
    match options.method {
        Method::Bdf => bdf::integrate(dynamics, options, member, work),
        Method::Trapezoidal if dynamics.is_ode() => trapezoidal::integrate(dynamics, options, member, work),
        Method::Trapezoidal => trapezoidal_dae::integrate(dynamics, options, member, work),
        Method::Euler => Ok(euler::integrate::<1>(dynamics, options, &[member], work)?
            .remove(0)
            .expect("a lone member stays")),
    }
}

/// How many members [`integrate_group`] can advance with one instruction.
pub fn group_size(options: &Options) -> usize {
    if options.method == Method::Euler && options.backend != Backend::Native { LANES } else { 1 }
}

/// Integrates up to [`group_size`] members of the right sizes, under checked options.
pub fn integrate_group(
    dynamics: &Dynamics,
    options: &Options,
    members: &[Member],
    work: &Work,
) -> Result<Vec<Trajectory>> {
    // A few members are quicker one by one on native code.
    let together = if members.len() > 2 {
        euler::integrate::<LANES>(dynamics, options, members, work)?
    } else {
        Vec::new()
    };
    let mut together = together.into_iter();
    members
        .iter()
        .map(|&member| together.next().flatten().map_or_else(|| alone(dynamics, options, member, work), Ok))
        .collect()
}
