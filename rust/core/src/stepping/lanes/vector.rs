//! Arithmetic on all lanes, in loops that become vector instructions.

use crate::kernel::{LANES, Lanes};
use crate::stepping::norm::MOST;

pub(super) const W: usize = LANES;
pub(super) type Vector = Lanes<W>;
/// A bit for each lane.
pub(super) type Set = u32;

#[inline(always)]
pub(super) fn each(value: impl Fn(usize) -> f64) -> Vector {
    let mut vector = [0.0; W];
    for lane in 0..W {
        vector[lane] = value(lane);
    }
    vector
}

#[inline(always)]
pub(super) fn those(holds: impl Fn(usize) -> bool) -> Set {
    let mut set = 0;
    for lane in 0..W {
        set |= Set::from(holds(lane)) << lane;
    }
    set
}

#[inline(always)]
pub(super) fn lanes(mut set: Set) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (set != 0).then(|| set.trailing_zeros() as usize % W)?;
        set &= set - 1;
        Some(lane)
    })
}

/// This and [`lesser`] give `b` if either is NaN.
#[inline(always)]
pub(super) fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
pub(super) fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// The least and the greatest, or NaN if a value is.
#[inline(always)]
pub(super) fn range(values: &[Vector]) -> [Vector; 2] {
    let (mut low, mut high, mut sum) = (values[0], values[0], values[0]);
    for value in &values[1..] {
        (low, high) = (each(|l| lesser(low[l], value[l])), each(|l| greater(high[l], value[l])));
        sum = each(|l| sum[l] + value[l]);
    }
    [each(|l| if sum[l].is_nan() { f64::NAN } else { low[l] }), high]
}

/// Σ weight · vector, over the entries of a row.
#[inline(always)]
pub(super) fn combine(row: &[(usize, f64)], vectors: &[Vector]) -> Vector {
    let mut sum = each(|l| row[0].1 * vectors[row[0].0][l]);
    for &(stage, weight) in &row[1..] {
        sum = each(|l| sum[l] + weight * vectors[stage][l]);
    }
    sum
}

/// The square of `weighted_norm`, as its entries come.
#[derive(Clone, Copy, Default)]
pub(super) struct Square {
    sum: Vector,
    most: Vector,
}

impl Square {
    #[inline(always)]
    pub fn add(&mut self, error: Vector, weight: &Vector) {
        let square = each(|l| (error[l] * weight[l]) * (error[l] * weight[l]));
        (self.sum, self.most) =
            (each(|l| self.sum[l] + square[l]), each(|l| greater(self.most[l], square[l])));
    }

    /// It is infinite if one of the `n` entries is NaN.
    #[inline(always)]
    pub fn total(&self, n: usize) -> Vector {
        let share = 1.0 / n as f64;
        each(|l| lesser(greater(self.most[l] * (1.0 / (MOST * MOST)), share * self.sum[l]), f64::INFINITY))
    }
}
