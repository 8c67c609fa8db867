//! A piecewise linear function in increments δ about a reference point:
//!
//! ```text
//! z = z₀ + Zδ + L(κ − κ₀),   y = y₀ + Jδ + Y(κ − κ₀),   κ = |z| − τz.
//! ```
//!
//! With tilt τ = 0 these are the paper's blocks. With τ the sign of z₀, κ vanishes on the reference
//! piece, so an inactive branch of a maximum, however steep, cannot cancel the active one in J.

use crate::linalg::{Sparse, max_norm, reset};

/// The signature of a switch; a tie counts as positive.
#[inline]
pub fn sign(z: f64) -> f64 {
    if z < 0.0 { -1.0 } else { 1.0 }
}

#[derive(Clone, Debug, Default)]
pub struct Blocks {
    pub z: Sparse,
    pub l: Sparse,
    pub j: Sparse,
    pub y: Sparse,
}

impl Blocks {
    pub fn entries(&self) -> usize {
        self.z.entries() + self.l.entries() + self.j.entries() + self.y.entries()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub blocks: Blocks,
    pub z0: Vec<f64>,
    pub y0: Vec<f64>,
    pub tilt: Vec<f64>,
}

/// Changes of z, κ and y from the reference point.
#[derive(Clone, Debug, Default)]
pub struct Increment {
    pub z: Vec<f64>,
    pub kappa: Vec<f64>,
    pub y: Vec<f64>,
}

impl Model {
    pub fn n(&self) -> usize {
        self.blocks.j.columns
    }

    pub fn m(&self) -> usize {
        self.y0.len()
    }

    pub fn s(&self) -> usize {
        self.z0.len()
    }

    /// The work of one evaluation.
    pub fn size(&self) -> usize {
        20 + self.blocks.entries() + 4 * (self.m() + self.s())
    }

    pub fn signature(&self) -> impl Iterator<Item = f64> + '_ {
        self.z0.iter().copied().map(sign)
    }

    /// One forward substitution. `bend(k, Δz)` gives σ and r such that Δ|z_k| = σΔz + r.
    #[inline]
    pub fn sweep(&self, delta: &[f64], out: &mut Increment, mut bend: impl FnMut(usize, f64) -> (f64, f64)) {
        let Blocks { z, l, j, y } = &self.blocks;
        reset(&mut out.z, self.s(), 0.0);
        reset(&mut out.kappa, self.s(), 0.0);
        for k in 0..self.s() {
            out.z[k] = z.dot(k, delta) + l.dot(k, &out.kappa);
            let (sigma, offset) = bend(k, out.z[k]);
            out.kappa[k] =
                offset + if sigma == self.tilt[k] { 0.0 } else { (sigma - self.tilt[k]) * out.z[k] };
        }
        out.y.clear();
        out.y.extend((0..self.m()).map(|i| j.dot(i, delta) + y.dot(i, &out.kappa)));
    }

    /// The r that makes |z_k| = σ z_k.
    #[inline]
    pub fn offset(&self, k: usize, sigma: f64) -> f64 {
        sigma * self.z0[k] - self.z0[k].abs()
    }

    /// The model itself at δ.
    pub fn evaluate(&self, delta: &[f64], out: &mut Increment) {
        self.sweep(delta, out, |k, dz| {
            let sigma = sign(self.z0[k] + dz);
            (sigma, self.offset(k, sigma))
        });
    }

    /// A bound on the terms that make up switch k at δ, which sets its rounding level.
    pub fn switch_scale(&self, k: usize, delta: &[f64], at: &Increment) -> f64 {
        self.z0[k].abs() + self.blocks.z.abs_dot(k, delta) + self.blocks.l.abs_dot(k, &at.kappa)
    }

    /// Whether δ is a root up to `tolerance` times the terms of each equation, every unknown being
    /// uncertain in proportion to the largest. This accepts a candidate; Newton's test decides.
    pub fn is_root(&self, delta: &[f64], tolerance: f64) -> bool {
        let Blocks { z, l, j, y } = &self.blocks;
        let mut at = Increment::default();
        self.evaluate(delta, &mut at);
        let reach = vec![max_norm(delta); self.n()];
        let mut terms = vec![0.0; self.s()];
        for k in 0..self.s() {
            let slope = sign(self.z0[k] + at.z[k]) - self.tilt[k];
            terms[k] = at.kappa[k].abs() + slope.abs() * (z.abs_dot(k, &reach) + l.abs_dot(k, &terms));
        }
        let scale = |i: usize| self.y0[i].abs() + j.abs_dot(i, &reach) + y.abs_dot(i, &terms);
        max_norm(delta).is_finite()
            && (0..self.m()).all(|i| (self.y0[i] + at.y[i]).abs() <= tolerance * scale(i))
    }
}
