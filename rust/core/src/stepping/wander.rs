//! Keeping a step from passing over a stretch on which a switch has the other sign.
//!
//! The error test sees only the state, which may be smooth and slow while a switch swings. So the
//! curvature of each switch over the last two steps must be too small to reach zero between the ends.

/// The factor by which the curvature may be underestimated.
const MARGIN: f64 = 3.0;

/// A switch that reads y′ can jump, and no step resolves that. Steps are cut to this part at most.
const SHORTEST: f64 = 1e-2;

pub(super) struct Wander {
    /// The switches at the last state, and their slopes over the step to it, whose length is `h`.
    z: Vec<f64>,
    slopes: Vec<f64>,
    h: f64,
    /// The longest of the recent steps.
    usual_h: f64,
    /// Their curvatures over the two steps before, which stand in at a point of inflection.
    curvatures: Vec<f64>,
    /// For each switch, an excursion that does not matter.
    pub floors: Vec<f64>,
}

impl Wander {
    pub fn new(z: Vec<f64>) -> Self {
        Self {
            slopes: vec![0.0; z.len()],
            curvatures: vec![0.0; z.len()],
            floors: vec![0.0; z.len()],
            z,
            h: f64::INFINITY,
            usual_h: 0.0,
        }
    }

    /// The second divided difference of switch k, if it reaches `new` after a step with these `rates`.
    fn curvature(&self, k: usize, new: f64, rates: [f64; 2]) -> f64 {
        ((new - self.z[k]) * rates[0] - self.slopes[k]).abs() * rates[1]
    }

    fn rates(&self, h: f64) -> [f64; 2] {
        [1.0 / h, 1.0 / (h + self.h)]
    }

    /// Above 1 if some switch may have crossed and come back on a step of length `h` to `z`.
    pub fn risk(&self, z: &[f64], h: f64) -> f64 {
        if h < SHORTEST * self.usual_h {
            return 0.0;
        }
        let (rates, mut risk) = (self.rates(h), 0.0);
        for (k, (&new, &old)) in z.iter().zip(&self.z).enumerate() {
            // a(1 − s) + bs − sag·s(1 − s) stays positive exactly if sag < (√a + √b)².
            let sag = MARGIN * h * h * self.curvature(k, new, rates).max(self.curvatures[k]);
            let ends = new.abs() + old.abs() + self.floors[k];
            if sag > 0.1 * ends {
                risk = f64::max(risk, sag / (ends + 2.0 * (new * old).max(0.0).sqrt()));
            }
        }
        risk
    }

    pub fn accept(&mut self, z: &[f64], h: f64) {
        let rates = self.rates(h);
        for (k, &new) in z.iter().enumerate() {
            self.curvatures[k] = self.curvature(k, new, rates);
            (self.slopes[k], self.z[k]) = ((new - self.z[k]) * rates[0], new);
        }
        (self.h, self.usual_h) = (h, h.max(0.95 * self.usual_h));
    }
}
