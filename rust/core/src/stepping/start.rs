//! Consistent initial values.
//!
//! Unknowns whose derivative appears keep their value; their derivatives and the algebraic unknowns
//! are solved for. If that fails, because a constraint hides among the derivatives, a very short
//! implicit step may still carry the state onto the constraints.

use super::{Cause, Dynamics, Member, Method, Options, Trajectory};
use crate::anf::{Kinks, Plan};
use crate::error::{Error, Result};
use crate::linalg::overdetermined_rows;
use crate::newton::{self, Newton, Safeguards, Stop, System};
use crate::tape::Real;
use crate::work::Work;

/// A start this close to consistent is not reported as changed.
const UNCHANGED: f64 = 1e-9;
/// The short step, as a part of the span.
const INSTANT: f64 = 1e-10;

pub(super) struct Start {
    pub y: Vec<f64>,
    /// Zero for algebraic unknowns, and throughout where the method has no use for it.
    pub yp: Vec<f64>,
}

/// Runs Newton's method, taking a start outside the domain as a way to stop.
pub(super) fn solve(
    newton: &mut Newton,
    system: &System,
    p: &[f64],
    x0: &[f64],
    work: &Work,
) -> Result<newton::Report> {
    let stop = match newton.solve(system, p, x0, None, work, &mut |_, _| true) {
        Err(Error::Domain { operation, .. }) => Stop::Domain(operation),
        Err(error @ Error::NotFinite { .. }) => Stop::Domain(error.to_string()),
        other => return other,
    };
    Ok(newton::Report::of(stop))
}

impl Start {
    /// Also records the first state in `trajectory`, or the failure.
    pub fn find(
        dynamics: &Dynamics,
        options: &Options,
        member: Member,
        trajectory: &mut Trajectory,
        work: &Work,
    ) -> Result<Option<Self>> {
        let found = Self::consistent(dynamics, options, member, work)?;
        let y = found.as_ref().map_or(member.y0, |start| &start.y);
        trajectory.record(options, options.span[0], |_, out| out.extend_from_slice(y));
        let changes = member.y0.iter().zip(y).enumerate().map(|(j, (&given, &found))| (j, given, found));
        trajectory.adjusted = changes
            .filter(|(_, given, found)| (given - found).abs() > UNCHANGED * given.abs().max(found.abs()))
            .collect();
        Ok(found.map_err(|cause| trajectory.fail(options.span[0], cause)).ok())
    }

    fn consistent(
        dynamics: &Dynamics,
        options: &Options,
        member: Member,
        work: &Work,
    ) -> Result<std::result::Result<Self, Cause>> {
        let (n, tape, t) = (dynamics.n, &dynamics.start.tape, options.span[0]);
        if let Err(error) = crate::error::check_finite("y0", member.y0) {
            return Ok(Err(Cause::Newton(Stop::Domain(error.to_string()))));
        }
        let p = [member.p, &[t], member.y0].concat();
        let guess: Vec<f64> =
            (0..n).map(|j| if dynamics.is_differential[j] { 0.0 } else { member.y0[j] }).collect();
        let as_given = Self { y: member.y0.to_vec(), yp: vec![0.0; n] };
        if dynamics.is_ode() {
            let values = tape.values(&guess, &p)?;
            return Ok(match tape.domain_fault(&values) {
                // Implicit Euler never evaluates f at the start.
                _ if options.method == Method::Euler => Ok(as_given),
                Some(operation) => Err(Cause::Newton(Stop::Domain(operation))),
                None => Ok(Self { yp: tape.read_outputs(&values).map(|r| -r).collect(), ..as_given }),
            });
        }
        let pattern = Plan::new(tape, Kinks::Inline)?.output_rows;
        let deficient = overdetermined_rows(&pattern);
        if !deficient.is_empty() {
            return Ok(Err(Cause::HighIndex(deficient)));
        }
        let is_constraint = |&i: &usize| {
            pattern.indices[pattern.range(i)].iter().all(|&j| !dynamics.is_differential[j as usize])
        };
        let constraints: Vec<usize> = (0..n).filter(is_constraint).collect();
        if options.method == Method::Euler
            && constraints.len() == dynamics.is_differential.iter().filter(|&&is| !is).count()
        {
            let (values, mut scales) = (tape.values(&guess, &p)?, Vec::new());
            tape.scales(&mut Real, &values, guess.iter().map(|x| x.abs()), &mut scales);
            let holds = |&i: &usize| {
                values[tape.outputs()[i] as usize].abs() <= 1e-11 * scales[tape.outputs()[i] as usize]
            };
            if constraints.iter().all(holds) {
                return Ok(Ok(as_given));
            }
        }

        // Derivatives that a shut valve leaves open stay at zero under least squares.
        let mut newton = Newton::default();
        for (method, safeguards) in
            [(newton::Method::Semismooth, Safeguards::Descent), (newton::Method::Tangent, Safeguards::All)]
        {
            newton.options = newton::Options {
                method,
                safeguards,
                tolerance: 1e-13,
                max_iterations: 500,
                ..newton.options
            };
            match solve(&mut newton, &dynamics.start, &p, &guess, work)?.stop {
                Stop::Converged => {
                    let pairs = newton.x().iter().zip(member.y0).zip(&dynamics.is_differential);
                    let (y, yp) = pairs
                        .map(
                            |((&x, &given), &is_differential)| {
                                if is_differential { (given, x) } else { (x, 0.0) }
                            },
                        )
                        .unzip();
                    return Ok(Ok(Self { y, yp }));
                }
                stop @ Stop::Domain(_) => return Ok(Err(Cause::Newton(stop))),
                _ => {}
            }
        }
        let failing = newton.failing(tape);
        Ok(Self::after_an_instant(dynamics, options, member, work)?.ok_or(Cause::Inconsistent(failing)))
    }

    /// The state after one short step, if a second one confirms that it has come to rest.
    fn after_an_instant(
        dynamics: &Dynamics,
        options: &Options,
        member: Member,
        work: &Work,
    ) -> Result<Option<Self>> {
        let h = INSTANT * (options.span[1] - options.span[0]);
        let mut newton = Newton::default();
        newton.options.safeguards = Safeguards::Descent;
        let mut states = vec![member.y0.to_vec()];
        for i in 0..2 {
            let p = [member.p, &[1.0 / h, options.span[0]], &states[i]].concat();
            if solve(&mut newton, &dynamics.step, &p, &states[i], work)?.stop != Stop::Converged {
                return Ok(None);
            }
            states.push(newton.x().to_vec());
        }
        let distance = |i: usize| {
            crate::linalg::norm(&states[i].iter().zip(&states[i + 1]).map(|(a, b)| b - a).collect::<Vec<_>>())
        };
        let is_at_rest = distance(1) <= 1e-4 * (distance(0) + crate::linalg::norm(member.y0));
        let yp = states[1].iter().zip(&states[2]).map(|(a, b)| (b - a) / h).collect();
        Ok(is_at_rest.then(|| Self { y: states.swap_remove(1), yp }))
    }
}
