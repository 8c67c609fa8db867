//! The size of an error, in units of the error allowed.

use super::Options;
use super::polynomial::Polynomial;

/// A step of this part of t ends long before the next floating-point time.
const FROM_ZERO: f64 = 1e-19;
/// No unknown may be off by more than this many of its tolerances, however many others are at rest.
pub(super) const MOST: f64 = 3.0;

/// The root mean square of the weighted errors, as in SciPy, but no less than the largest over [`MOST`]. It is
/// infinite if one is NaN.
#[inline(always)]
pub(super) fn weighted_norm(errors: &[f64], weights: &[f64]) -> f64 {
    // Four partial results let the loop use vector instructions.
    let (mut most, mut sum) = ([0.0; 4], [0.0; 4]);
    let mut take = |lane: usize, error: f64| {
        let square = error * error;
        most[lane] = if square > most[lane] { square } else { most[lane] };
        sum[lane] += square;
    };
    let ((fours, rest), (by_four, by_one)) = (errors.as_chunks::<4>(), weights.as_chunks::<4>());
    for (errors, weights) in fours.iter().zip(by_four) {
        (0..4).for_each(|lane| take(lane, errors[lane] * weights[lane]));
    }
    rest.iter().zip(by_one).for_each(|(error, weight)| take(0, error * weight));
    let greater = |a: f64, b: f64| if a > b { a } else { b };
    let mean = ((sum[0] + sum[1]) + (sum[2] + sum[3])) * (1.0 / f64::from(errors.len().max(1) as u32));
    let most = greater(greater(most[0], most[1]), greater(most[2], most[3])) * (1.0 / (MOST * MOST));
    let most = greater(most, mean);
    if most.is_nan() { f64::INFINITY } else { most.sqrt() }
}

/// Overwrites `weights` with the reciprocal of the error allowed in each unknown, besides any `rounding`.
#[inline(always)]
pub(super) fn weigh(
    options: &Options,
    [past, present]: [&Polynomial; 2],
    rounding: Option<&[f64]>,
    weights: &mut [f64],
) {
    let n = weights.len();
    let (old, new, atol, rtol) =
        (&past.term(0)[..n], &present.term(0)[..n], &options.atol[..n], &options.rtol[..n]);
    let rounding = rounding.map(|rounding| &rounding[..n]);
    for j in 0..n {
        let size = if old[j].abs() > new[j].abs() { old[j].abs() } else { new[j].abs() };
        weights[j] = 1.0
            / (atol[j]
                + Options::attainable(rtol[j]) * size
                + rounding.map_or(0.0, |rounding| rounding[j])
                + 1e-300);
    }
    // Without `atol`, what grows from zero like a power has no correct digit in a first step of any length.
    if past.len == 1 && present.nodes[1].abs() < FROM_ZERO * past.origin.high.abs() {
        (0..n).filter(|&j| old[j] == 0.0 && atol[j] == 0.0).for_each(|j| weights[j] = 0.0);
    }
}
