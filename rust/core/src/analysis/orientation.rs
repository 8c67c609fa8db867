//! Coherent orientation: whether the Jacobians of the pieces have determinants of one sign.

use super::pieces::{Region, Visit, open_switches, search};
use super::{PIVOT, Verdict};
use crate::anf::{AbsNormalForm, Condensed, Model, Piece};
use crate::error::Result;
use crate::linalg::Dense;
use crate::work::{Budget, Work};

/// Dense matrices of a higher order are not attempted.
pub(super) const MAX_DENSE: usize = 3000;

/// The sign of det J_σ, or 0 if rounding leaves it open.
pub(super) fn orientation(model: &Model, sigma: &[f64], work: &Work) -> Result<i32> {
    work.spend(2000 + 10 * model.size() + model.n().pow(3) / 20)?;
    Ok(Piece::jacobian(model, sigma)?.to_dense()?.orientation(PIVOT))
}

/// A cheap condition under which the AVE, and so the model, has one solution for every right side.
pub(super) fn contraction(model: &Model, work: &Work) -> Result<Option<&'static str>> {
    if model.s() > MAX_DENSE {
        return Ok(None);
    }
    Condensed::ave(model, &mut Piece::default(), work)?.map_or(Ok(None), |ave| ave.contraction(work))
}

pub fn coherently_oriented(form: &AbsNormalForm, region: Region, budget: Budget) -> Result<Verdict> {
    form.check_square()?;
    let (model, (open, _), work) = (form.about_origin(), open_switches(form, region)?, budget.work);
    if open.len() > 8
        && let Some(condition) = contraction(&model, work)?
    {
        return Ok(Verdict::yes(condition));
    } else if open.len().min(model.n()) > MAX_DENSE {
        return Ok(Verdict::out_of_work());
    }
    // With few open switches, small minors give each determinant relative to the first.
    let by_minors = model.n() > 30 && model.n() > open.len();
    let (mut first, mut minors, mut doubtful, mut count) = (None::<(Vec<f64>, i32)>, None, None, 0);
    let opposite = search(form, region, budget, |visit| {
        let Visit::Piece { sigma, .. } = visit else { return Ok(None) };
        count += 1;
        let sign = match (&first, &minors) {
            _ if !by_minors => orientation(&model, sigma, work)?,
            (Some((base, _)), Some(crate::anf::Lcp { m, .. })) => {
                let flipped: Vec<usize> =
                    (0..open.len()).filter(|&i| sigma[open[i]] != base[open[i]]).collect();
                work.spend(2000 + flipped.len().pow(3))?;
                let entry = |i: usize, j: usize| {
                    Some(m[flipped[i]][flipped[j]]).filter(|v| i != j || v.abs() > 1e-9).unwrap_or(0.0)
                };
                Dense::from_fn(flipped.len(), flipped.len(), entry).orientation(1e-9)
            }
            _ => {
                minors = Condensed::lcp_of(&model, sigma, &open, &mut Piece::default(), work)?;
                i32::from(minors.is_some())
            }
        };
        match &first {
            _ if sign == 0 => doubtful = doubtful.take().or(Some(sigma.to_vec())),
            None => first = Some((sigma.to_vec(), sign)),
            Some((base, base_sign)) if sign != *base_sign => {
                return Ok(Some(vec![base.clone(), sigma.to_vec()]));
            }
            _ => {}
        }
        Ok(None)
    })?;
    Ok(match (opposite, doubtful) {
        (Ok(Some(pair)), _) => Verdict::new(
            Some(false),
            "the Jacobians of the two witness signatures have determinants of opposite signs",
            pair,
        ),
        (_, Some(sigma)) => Verdict::nearly_singular(sigma),
        (Err(()), None) => Verdict::out_of_work(),
        (Ok(None), None) if count == 1 => Verdict::yes("there is one piece, and its Jacobian is regular"),
        (Ok(None), None) => {
            Verdict::yes(format!("the determinants of all {count} pieces have the same sign"))
        }
    })
}
