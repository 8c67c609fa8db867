//! Keeping a step from passing over a stretch on which a switch has the other sign.
//!
//! The error test sees only the state, which may be smooth and slow while a switch swings. So the
//! curvature of each switch over the last two steps must be too small to reach zero between the ends.

use crate::linalg::refill;

/// The factor by which the curvature may be underestimated.
const SAFETY: f64 = 2.0;

pub(super) struct Wander {
    /// The switches at the last state, and their slopes over the step to it, whose length is `h`.
    z: Vec<f64>,
    slopes: Vec<f64>,
    h: f64,
    /// For each switch, an excursion that does not matter.
    pub floors: Vec<f64>,
}

impl Wander {
    pub fn new(z: Vec<f64>) -> Self {
        Self { slopes: vec![0.0; z.len()], floors: vec![0.0; z.len()], z, h: f64::INFINITY }
    }

    /// Above 1 if some switch may have crossed and come back on a step of length `h` to `z`.
    pub fn risk(&self, z: &[f64], h: f64) -> f64 {
        let (weight, mut risk) = (SAFETY * h / (h + self.h), 0.0);
        for (((&new, &old), slope), floor) in z.iter().zip(&self.z).zip(&self.slopes).zip(&self.floors) {
            // a(1 − s) + bs − sag·s(1 − s) stays positive exactly if sag < (√a + √b)².
            let (sag, ends) = (weight * (new - old - slope * h).abs(), new.abs() + old.abs() + floor);
            if sag > 0.1 * ends {
                risk = f64::max(risk, sag / (ends + 2.0 * (new * old).max(0.0).sqrt()));
            }
        }
        risk
    }

    pub fn accept(&mut self, z: &[f64], h: f64) {
        refill(&mut self.slopes, z.iter().zip(&self.z).map(|(new, old)| (new - old) / h));
        self.z.copy_from_slice(z);
        self.h = h;
    }
}
