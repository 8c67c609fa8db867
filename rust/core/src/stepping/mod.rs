//! Time stepping for R(t, y, y′) = 0.
//!
//! `driver` is the one time loop. A `control` says how long each step is and whether it stands, after a look
//! at the `switches`. One of the `methods` takes the step, estimates its error and interpolates, and `output`
//! records it. The members of an adaptive batch first try the `lanes`.
//!
//! Every implicit method reduces a step to R(t, y, α(y − base)) = 0 for some α and base, which `implicit` solves:
//! on a kernel, or by the `chord` method if it is large.
//! `dynamics` writes that system as the user did, for fixed steps. `pieces` writes it for adaptive steps, with
//! the side of each jump as a parameter.

mod chord;
mod continuation;
mod control;
mod driver;
mod dynamics;
mod filter;
mod grid;
mod implicit;
mod lanes;
mod lazy;
mod methods;
mod norm;
mod options;
mod output;
mod pieces;
mod polynomial;
mod residual;
mod start;
mod switches;
mod trajectory;

pub use dynamics::Dynamics;
pub use options::{Member, Method, Options};
pub use trajectory::{Cause, Crossing, Failure, MAX_OUTPUT, Stats, Trajectory};

use crate::error::{Result, check_finite, check_size};
use crate::kernel::LANES;
use crate::work::Work;
use control::{Adaptive, Fixed};
use driver::Job;
use methods::{Auto, Euler, Trapezoidal, TrapezoidalDae};

/// A time of a run. Steps may be far shorter than the spacing of the floating-point numbers around it.
type Time = crate::tape::Twofold;

pub fn integrate(dynamics: &Dynamics, options: &Options, member: Member, work: &Work) -> Result<Trajectory> {
    options.check(dynamics.n, 1)?;
    check_size("y0", dynamics.n, member.y0.len())?;
    check_size("the parameter vector", dynamics.p, member.p.len())?;
    check_finite("y0", member.y0)?;
    alone(Job { dynamics, options, work }, member)
}

fn alone(job: Job, member: Member) -> Result<Trajectory> {
    match job.options.method {
        Method::Auto if job.dynamics.is_ode() => {
            let run = driver::run_one::<Adaptive<Auto>>(job, member)?;
            // Explicit steps may have led into a corner at a pole or an edge, so BDF alone has the last word.
            match run.failure.as_ref().map(|failure| &failure.cause) {
                None | Some(Cause::OutputLimit | Cause::TooManySteps) => Ok(run),
                Some(_) => alone(
                    Job { options: &Options { method: Method::Bdf, ..job.options.clone() }, ..job },
                    member,
                ),
            }
        }
        Method::Auto | Method::Rk | Method::Bdf => driver::run_one::<Adaptive<Auto>>(job, member),
        Method::Euler => driver::run_one::<Fixed<Euler<1>, 1>>(job, member),
        Method::Trapezoidal if job.dynamics.is_ode() => driver::run_one::<Fixed<Trapezoidal, 1>>(job, member),
        Method::Trapezoidal => driver::run_one::<Fixed<TrapezoidalDae, 1>>(job, member),
    }
}

/// The most members that [`integrate_group`] should get, or `None` if they cannot share instructions.
pub fn group_size(dynamics: &Dynamics, options: &Options, work: &Work) -> Result<Option<usize>> {
    if options.method == Method::Euler {
        return Ok(Some(LANES));
    }
    // Lanes idle only at the end of a group.
    Ok(lanes::code(Job { dynamics, options, work })?.map(|_| 64 * LANES))
}

/// Integrates members of the right sizes together, under checked options. `None` is for one to be run alone.
pub fn integrate_group(
    dynamics: &Dynamics,
    options: &Options,
    members: &[Member],
    work: &Work,
) -> Result<Vec<Option<Trajectory>>> {
    let job = Job { dynamics, options, work };
    match lanes::code(job)? {
        Some(code) => lanes::integrate(job, code, members),
        None if members.len() > 2 => driver::run::<LANES, Fixed<Euler<LANES>, LANES>>(job, members),
        // So few are quicker one by one on native code.
        None => Ok(vec![None; members.len()]),
    }
}

/// The same for one member.
pub fn integrate_alone(
    dynamics: &Dynamics,
    options: &Options,
    member: Member,
    work: &Work,
) -> Result<Trajectory> {
    alone(Job { dynamics, options, work }, member)
}
