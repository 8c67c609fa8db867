//! The step that minimizes ‖y₀ + J_σδ‖² + μ‖Dδ‖², where D holds the norms of the columns.
//!
//! It is solved from [[√μ I, A], [Aᵀ, −√μ I]] with A = J_σD⁻¹, which stays sparse and does not
//! square the condition. The border of a bordered J_σ enters as constraints, without √μ.

use crate::anf::{Model, Piece};
use crate::error::Result;
use crate::linalg::{Factors, Sparse, refill};
use crate::work::Work;

#[derive(Default)]
pub(super) struct LeastSquares {
    pub factors: Factors,
    augmented: Sparse,
    mu: f64,
}

impl LeastSquares {
    pub fn reset(&mut self) {
        self.mu = 1e-8;
    }

    pub fn relax(&mut self) {
        self.mu = (0.1 * self.mu).max(1e-16);
    }

    pub fn stiffen(&mut self, attempt: i32) {
        self.mu = (self.mu * 4.0_f64.powi(1 + attempt / 2)).max(1e-4);
    }

    pub fn solve(
        &mut self,
        model: &Model,
        piece: &mut Piece,
        delta: &mut Vec<f64>,
        work: &Work,
    ) -> Result<bool> {
        let a = piece.assemble(model, &model.signature().collect::<Vec<_>>());
        let (n, size, columns) = (model.n(), a.rows(), a.transpose());
        work.spend(1000 + 10 * a.entries())?;
        let unit = |j: usize| {
            Some(columns.row(j).fold(0.0, |norm, (_, v)| v.hypot(norm)))
                .filter(|norm| norm.is_normal())
                .unwrap_or(1.0)
        };
        let units: Vec<f64> = (0..size).map(unit).collect();
        let damping = |i: usize| if i < n { self.mu.sqrt() } else { 0.0 };
        self.augmented.clear(2 * size);
        for i in 0..size {
            self.augmented.push_row(
                [(i, damping(i))].into_iter().chain(a.row(i).map(|(j, v)| (size + j, v / units[j]))),
            );
        }
        for j in 0..size {
            self.augmented
                .push_row(columns.row(j).map(|(i, v)| (i, v / units[j])).chain([(size + j, -damping(j))]));
        }
        if !self.factors.factor(&mut self.augmented, work)? {
            return Ok(false);
        }
        let mut x = vec![0.0; 2 * size];
        x.iter_mut().zip(&model.y0).for_each(|(x, y)| *x = -y);
        self.factors.solve(&mut x);
        refill(delta, (0..n).map(|j| x[size + j] / units[j]));
        Ok(true)
    }
}
