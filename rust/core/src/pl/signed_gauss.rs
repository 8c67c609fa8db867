//! Signed Gaussian elimination on z = ĉ + S|z|.
//!
//! If ρ(|S|) < 1/2, the largest weighted entry of ĉ has the sign of its z, which makes that |z|
//! linear; it is eliminated, and the rest is an equation of the same kind.

use super::{MAX_DENSE, Outcome, Workspace};
use crate::anf::{Ave, Condensed, Model, sign};
use crate::error::Result;
use crate::linalg::reset;
use crate::work::Budget;

impl Workspace {
    pub(super) fn signed_gauss(&mut self, model: &Model, budget: Budget) -> Result<Outcome> {
        if model.s() > MAX_DENSE {
            return Ok(Outcome::LimitReached);
        }
        let Some(ave) = Condensed::ave(model, &mut self.piece, budget.work)? else {
            return Ok(Outcome::SingularJ);
        };
        let weights = ave.weights(0.5, budget.work)?.unwrap_or_else(|| vec![1.0; model.s()]);
        let Ave { mut s, mut c_hat } = ave;
        reset(&mut self.sigma, model.s(), 1.0);
        let mut open: Vec<usize> = (0..model.s()).collect();
        while let Some(at) = (0..open.len()).max_by(|&a, &b| {
            let [a, b] = [open[a], open[b]].map(|k| c_hat[k].abs() / weights[k]);
            a.total_cmp(&b)
        }) {
            self.iterations += 1;
            budget.spend(open.len() * model.s())?;
            let k = open.swap_remove(at);
            self.sigma[k] = sign(c_hat[k]);
            let pivot = self.sigma[k] - s[k][k];
            if pivot == 0.0 {
                return Ok(Outcome::Singular);
            }
            for &i in &open {
                let factor = s[i][k] / pivot;
                c_hat[i] += factor * c_hat[k];
                s.add_row(i, factor, k);
            }
        }
        // With every sign known, the substitution back is one linear solve.
        Ok(if self.piece_holds_root(model, budget)? { Outcome::Solved } else { Outcome::Diverged })
    }
}
