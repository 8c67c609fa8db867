//! The two iterations that need one factorization of J: x = −J⁻¹(b + Y|z|), then a new z.
//!
//! The modulus method takes z = c + Zx + L|z| with the old |z|, which is z⁺ = ĉ + S|z|. Block Seidel
//! substitutes forward.

use super::{CANDIDATE, Outcome, Workspace};
use crate::anf::{Increment, Model};
use crate::error::Result;
use crate::linalg::{max_norm, reset};
use crate::work::Budget;

const MAX_ITERATIONS: usize = 200_000;
/// Iterations without a smaller change, after which rounding or a cycle has taken over.
const PATIENCE: usize = 100;

/// Δ|z_k|, without the rounding of z_k itself.
fn rise(model: &Model, k: usize, dz: f64) -> f64 {
    let sigma = crate::anf::sign(model.z0[k] + dz);
    sigma * dz + model.offset(k, sigma)
}

impl Workspace {
    pub(super) fn modulus(&mut self, model: &Model, budget: Budget) -> Result<Outcome> {
        self.iterate(model, budget, |delta, dz, at| {
            model.sweep(delta, at, |k, _| (0.0, rise(model, k, dz[k])))
        })
    }

    pub(super) fn block_seidel(&mut self, model: &Model, budget: Budget) -> Result<Outcome> {
        self.iterate(model, budget, |delta, _, at| model.evaluate(delta, at))
    }

    fn iterate(
        &mut self,
        model: &Model,
        budget: Budget,
        update: impl Fn(&[f64], &[f64], &mut Increment),
    ) -> Result<Outcome> {
        reset(&mut self.sigma, model.s(), 0.0);
        if !self.piece.factor(model, &self.sigma, budget.work)? {
            return Ok(Outcome::SingularJ);
        }
        let (mut dz, mut at) = (vec![0.0; model.s()], Increment::default());
        let (mut least, mut since_least) = (f64::INFINITY, 0);
        for _ in 0..MAX_ITERATIONS {
            self.iterations += 1;
            budget.spend(4 * model.size())?;
            self.piece.root_with(model, &self.sigma, |k| rise(model, k, dz[k]), &mut self.delta);
            update(&self.delta, &dz, &mut at);
            // The sum of changes falls in every norm's contraction, given patience.
            let change: f64 = dz.iter().zip(&at.z).map(|(old, new)| (new - old).abs()).sum();
            dz.clone_from(&at.z);
            (least, since_least) = if change < least { (change, 0) } else { (least, since_least + 1) };
            if !(change <= 1e30 * least) {
                return Ok(Outcome::Diverged);
            }
            let settled = change <= f64::EPSILON * max_norm(&dz);
            if settled || since_least > PATIENCE + 10 * model.s() {
                let stop = if change > 10.0 * least { Outcome::Diverged } else { Outcome::Cycled };
                return Ok(if settled || model.is_root(&self.delta, CANDIDATE) {
                    Outcome::Solved
                } else {
                    stop
                });
            } else if budget.exhausted() {
                break;
            }
        }
        Ok(Outcome::LimitReached)
    }
}
