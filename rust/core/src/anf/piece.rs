//! The affine function that a model is on one piece: its Jacobian J_σ, and solves with it.
//!
//! With D = diag(σ − τ), J_σ = J + YD(I − LD)⁻¹Z. It is formed where that keeps it sparse, and
//! otherwise stands as the bordered matrix [[J, YD], [−Z, I − LD]], which has the same determinant.
//! σ may hold any slopes for |z|: σ = 0 gives the paper's J.

use super::{Blocks, Increment, Model};
use crate::error::{Error, Result};
use crate::linalg::{Accumulator, Factors, MAX_ENTRIES, Sparse, refill, reset};
use crate::work::Work;

#[derive(Default)]
pub struct Piece {
    pub factors: Factors,
    matrix: Sparse,
    /// Rows of (I − LD)⁻¹Z.
    gradients: Sparse,
    sum: Accumulator,
    right: Vec<f64>,
    is_bordered: bool,
    /// The last evaluation made by a method here.
    pub at: Increment,
}

impl Piece {
    /// J_σ of any model, square or not.
    pub fn jacobian(model: &Model, sigma: &[f64]) -> Result<Sparse> {
        let mut piece = Self::default();
        if piece.form_jacobian(model, sigma, MAX_ENTRIES) {
            Ok(piece.matrix)
        } else {
            Err(Error::TooLarge { what: "the number of entries of the Jacobian", limit: MAX_ENTRIES })
        }
    }

    /// J_σ or the bordered matrix; the first n rows and columns belong to y and δ.
    pub fn assemble(&mut self, model: &Model, sigma: &[f64]) -> &mut Sparse {
        self.is_bordered = !self.form_jacobian(model, sigma, 20_000 + 4 * model.blocks.entries());
        if self.is_bordered {
            let (Blocks { z, l, j, y }, n) = (&model.blocks, model.n());
            let border =
                |sign: f64| move |(k, v): (usize, f64)| (n + k, sign * v * (sigma[k] - model.tilt[k]));
            self.matrix.clear(n + model.s());
            (0..model.m()).for_each(|i| self.matrix.push_row(j.row(i).chain(y.row(i).map(border(1.0)))));
            for k in 0..model.s() {
                let row = z.row(k).map(|(j, v)| (j, -v)).chain(l.row(k).map(border(-1.0)));
                self.matrix.push_row(row.chain([(n + k, 1.0)]));
            }
        }
        &mut self.matrix
    }

    fn form_jacobian(&mut self, model: &Model, sigma: &[f64], limit: usize) -> bool {
        let Blocks { z, l, j, y } = &model.blocks;
        let slope = |k: usize| sigma[k] - model.tilt[k];
        self.sum.reserve(model.n());
        self.matrix.clear(model.n());
        self.gradients.clear(model.n());
        let nested = l.entries() > 0;
        for k in (0..model.s()).take_while(|_| nested) {
            if slope(k) != 0.0 {
                self.sum.add(1.0, z.row(k));
                l.row(k).for_each(|(r, v)| self.sum.add(v * slope(r), self.gradients.row(r)));
            }
            self.sum.flush(&mut self.gradients);
            if self.gradients.entries() > limit {
                return false;
            }
        }
        let gradients = if nested { &self.gradients } else { z };
        for i in 0..model.m() {
            let bent = y.row(i).filter(|&(k, _)| slope(k) != 0.0);
            bent.for_each(|(k, v)| self.sum.add_row(v * slope(k), gradients, k));
            self.sum.flush_with(j, i, &mut self.matrix);
            if self.matrix.entries() > limit {
                return false;
            }
        }
        true
    }

    /// Factors J_σ of a square model, and tells whether it is regular.
    pub fn factor(&mut self, model: &Model, sigma: &[f64], work: &Work) -> Result<bool> {
        work.spend(3 * model.size())?;
        self.assemble(model, sigma);
        self.factors.factor(&mut self.matrix, work)
    }

    /// Overwrites `x` with J_σ⁻¹x.
    pub fn solve(&mut self, model: &Model, x: &mut [f64]) {
        if !self.is_bordered {
            return self.factors.solve(x);
        }
        refill(&mut self.right, x.iter().copied().chain(std::iter::repeat_n(0.0, model.s())));
        self.factors.solve(&mut self.right);
        x.copy_from_slice(&self.right[..x.len()]);
    }

    /// The δ with y = 0 when |z_k| is replaced by σ_k z_k + `excess(k)`.
    pub fn root(
        &mut self,
        model: &Model,
        sigma: &[f64],
        excess: impl Fn(usize) -> f64,
        delta: &mut Vec<f64>,
    ) {
        self.root_with(model, sigma, |k| model.offset(k, sigma[k]) + excess(k), delta);
    }

    /// The δ with y = 0 when Δ|z_k| = σ_k Δz_k + `offset(k)`.
    pub fn root_with(
        &mut self,
        model: &Model,
        sigma: &[f64],
        offset: impl Fn(usize) -> f64,
        delta: &mut Vec<f64>,
    ) {
        if (0..model.s()).all(|k| offset(k) == 0.0) {
            refill(delta, model.y0.iter().map(|y| -y));
        } else {
            reset(delta, model.n(), 0.0);
            model.sweep(delta, &mut self.at, |k, _| (sigma[k], offset(k)));
            refill(delta, model.y0.iter().zip(&self.at.y).map(|(y, dy)| -(y + dy)));
        }
        self.solve(model, delta);
    }
}
