//! The last few states as divided differences, the newest first: a polynomial in Newton's form.

use crate::linalg::{axpy, refill};

pub(super) const MAX_ORDER: usize = 5;
/// Enough to judge the highest order.
const KEPT: usize = MAX_ORDER + 2;

#[derive(Clone, Default)]
pub(super) struct History {
    pub times: [f64; KEPT],
    pub differences: [Vec<f64>; KEPT],
    pub len: usize,
}

impl History {
    /// Forgets all but one state and its derivative, which count as a double point.
    pub fn restart(&mut self, t: f64, yp: &[f64]) {
        (self.times, self.len) = ([t; KEPT], 2);
        refill(&mut self.differences[1], yp.iter().copied());
    }

    pub fn t(&self) -> f64 {
        self.times[0]
    }

    pub fn y(&self) -> &[f64] {
        &self.differences[0]
    }

    /// Becomes `past` with the state `y` at `t` before it.
    pub fn extend(&mut self, past: &Self, t: f64, y: &[f64]) {
        self.len = (past.len + 1).min(KEPT);
        self.times[0] = t;
        self.times[1..].copy_from_slice(&past.times[..KEPT - 1]);
        refill(&mut self.differences[0], y.iter().copied());
        for j in 1..self.len {
            let ((lower, upper), rate) = (self.differences.split_at_mut(j), 1.0 / (t - past.times[j - 1]));
            refill(
                &mut upper[0],
                lower[j - 1].iter().zip(&past.differences[j - 1]).map(|(new, old)| rate * (new - old)),
            );
        }
    }

    /// The value and the derivative at `t` of the polynomial through the newest `degree` + 1 points.
    pub fn interpolate(&self, degree: usize, t: f64, y: &mut Vec<f64>, yp: &mut Vec<f64>) {
        y.clone_from(&self.differences[0]);
        crate::linalg::reset(yp, y.len(), 0.0);
        let (mut basis, mut slope) = (1.0, 0.0);
        for j in 1..=degree {
            (basis, slope) = (basis * (t - self.times[j - 1]), slope * (t - self.times[j - 1]) + basis);
            axpy(basis, &self.differences[j], y);
            axpy(slope, &self.differences[j], yp);
        }
    }

    /// The leading coefficient of the formula of this order for a step to `t`.
    pub fn alpha(&self, order: usize, t: f64) -> f64 {
        self.times[..order].iter().map(|past| 1.0 / (t - past)).sum()
    }

    /// The weighted root mean square of the error that a formula of this order makes in the newest
    /// step, which needs `order` + 2 points.
    pub fn error(&self, order: usize, weights: &[f64]) -> f64 {
        let reach: f64 = self.times[1..=order].iter().map(|past| self.times[0] - past).product();
        let factor = reach * (self.times[0] - self.times[1]);
        let sum: f64 =
            self.differences[order + 1].iter().zip(weights).map(|(d, w)| (factor * d * w).powi(2)).sum();
        (sum / weights.len() as f64).sqrt()
    }
}
