//! The error allowed in each unknown.

use super::{Bdf, TARGET};
use crate::error::Result;
use crate::stepping::switches::Switches;
use crate::tape::ROUNDING;

/// A step of this part of t ends long before the next floating-point time.
const FROM_ZERO: f64 = 1e-19;

impl Bdf<'_> {
    #[inline(always)]
    pub(super) fn weigh(&mut self) {
        let (options, old, new) = (self.job.options, self.past.term(0), self.present.term(0));
        let n = self.weights.len();
        let (old, new, rounding, atol, rtol) =
            (&old[..n], &new[..n], &self.rounding[..n], &options.atol[..n], &self.rtol[..n]);
        let weights = &mut self.weights[..n];
        for j in 0..n {
            let size = if old[j].abs() > new[j].abs() { old[j].abs() } else { new[j].abs() };
            weights[j] = 1.0 / (atol[j] + rtol[j] * size + rounding[j] + 1e-300);
        }
        // Without `atol`, what grows from zero like a power has no correct digit in a first step of any length.
        if self.past.len == 1 && self.present.nodes[1].abs() < FROM_ZERO * self.past.origin.high.abs() {
            (0..n).filter(|&j| old[j] == 0.0 && atol[j] == 0.0).for_each(|j| weights[j] = 0.0);
        }
    }

    /// Algebraic unknowns can amplify rounding beyond their tolerance, and no step cures that.
    pub(super) fn measure_rounding(&mut self, switches: &mut Switches) -> Result<()> {
        self.present.evaluate(0.0, &mut self.y, &mut self.yp);
        self.filter.evaluate(self.present.origin, [&self.y, &self.yp], 1.0, switches)?;
        self.filter.of_rounding(self.present.origin, switches, &mut self.rounding)?;
        let parts = (0..self.y.len()).map(|j| self.rounding[j] / self.job.options.tolerance(j, self.y[j]));
        let part = parts.fold(0.0, f64::max);
        // What Newton's method leaves open is amplified in the same way.
        self.filter.set_delicate(part * self.filter.tolerance / ROUNDING > 10.0 * TARGET);
        self.rounding_matters = part > 0.05 * TARGET;
        // The steps must be able to meet their aim.
        self.rounding.iter_mut().for_each(|error| *error *= 0.25 / TARGET);
        if !self.rounding_matters {
            self.rounding.fill(0.0);
        }
        Ok(())
    }
}
