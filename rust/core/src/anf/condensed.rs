//! A model with x eliminated: the absolute value equation and the linear complementarity problem.

use super::{Increment, Model, Piece};
use crate::error::Result;
use crate::linalg::{Dense, Factors};
use crate::work::Work;

/// z = c + Ge at the roots of a model, where e = |z| − σz.
pub struct Condensed {
    c: Vec<f64>,
    g: Dense,
}

/// z = ĉ + S|z|
pub struct Ave {
    pub s: Dense,
    pub c_hat: Vec<f64>,
}

/// 0 ≤ q + Mw ⊥ w ≥ 0, where w = max(−σz, 0) is how far each switch lies past its kink.
pub struct Lcp {
    pub m: Dense,
    pub q: Vec<f64>,
}

impl Condensed {
    /// The rows and columns of `switches`, or `None` if J_σ is singular. `piece` keeps its factors.
    fn new(
        model: &Model,
        sigma: &[f64],
        switches: &[usize],
        piece: &mut Piece,
        work: &Work,
    ) -> Result<Option<Self>> {
        let (n, s) = (model.n(), switches.len());
        let mut g = Dense::zeros(s, s)?;
        if !piece.factor(model, sigma, work)? {
            return Ok(None);
        }
        let (mut delta, mut at) = (Vec::new(), Increment::default());
        for column in 0..s {
            work.spend(3 * model.size())?;
            let unit = |k: usize, _| (sigma[k], f64::from(k == switches[column]));
            model.sweep(&vec![0.0; n], &mut at, unit);
            delta = at.y.iter().map(|y| -y).collect();
            piece.solve(model, &mut delta);
            model.sweep(&delta, &mut at, unit);
            (0..s).for_each(|k| g[k][column] = at.z[switches[k]]);
        }
        piece.root(model, sigma, |_| 0.0, &mut delta);
        model.sweep(&delta, &mut at, |k, _| (sigma[k], model.offset(k, sigma[k])));
        Ok(Some(Self { c: switches.iter().map(|&k| model.z0[k] + at.z[k]).collect(), g }))
    }

    /// `None` if J is singular.
    pub fn ave(model: &Model, piece: &mut Piece, work: &Work) -> Result<Option<Ave>> {
        Ok(Self::new(model, &vec![0.0; model.s()], &Vec::from_iter(0..model.s()), piece, work)?
            .map(|Self { c, g }| Ave { s: g, c_hat: c }))
    }

    /// The problem seen from the piece σ, or `None` if J_σ is singular. For σ = 1 it has
    /// M = (I − S)⁻¹(I + S) and q = (I − S)⁻¹ĉ, and it needs no J⁻¹.
    pub fn lcp(model: &Model, sigma: &[f64], piece: &mut Piece, work: &Work) -> Result<Option<Lcp>> {
        Self::lcp_of(model, sigma, &Vec::from_iter(0..model.s()), piece, work)
    }

    /// The same with only `switches` free to change their sign. Its principal minors are the
    /// ratios det J_σ′ / det J_σ.
    pub fn lcp_of(
        model: &Model,
        sigma: &[f64],
        switches: &[usize],
        piece: &mut Piece,
        work: &Work,
    ) -> Result<Option<Lcp>> {
        Ok(Self::new(model, sigma, switches, piece, work)?.map(|Self { c, g }| Lcp {
            m: Dense::from_fn(c.len(), c.len(), |i, j| {
                f64::from(i == j) + 2.0 * sigma[switches[i]] * g[i][j]
            }),
            q: c.iter().zip(switches).map(|(c, &k)| sigma[k] * c).collect(),
        }))
    }
}

impl Ave {
    /// Positive weights d with |S|d < bound · d. They exist exactly when ρ(|S|) < bound.
    pub fn weights(&self, bound: f64, work: &Work) -> Result<Option<Vec<f64>>> {
        let Some(mut factors) = Factors::of_dense(&self.s.shifted(bound, |v| -v.abs()), work)? else {
            return Ok(None);
        };
        let mut d = vec![1.0; self.c_hat.len()];
        factors.solve(&mut d);
        Ok(d.iter().all(|&d| d > 0.0).then_some(d))
    }

    /// A cheap condition that gives the equation one solution for every ĉ, if one holds.
    pub fn contraction(&self, work: &Work) -> Result<Option<&'static str>> {
        const BOUND: f64 = 1.0 - 1e-10;
        if self.weights(BOUND, work)?.is_some() {
            return Ok(Some("the spectral radius of abs(S) is below 1"));
        }
        work.spend(self.c_hat.len().pow(3) / 10)?;
        Ok(self.s.norm_is_below(BOUND).then_some("the spectral norm of S is below 1"))
    }
}
