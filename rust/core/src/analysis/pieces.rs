//! The pieces of a model, found by branching on the switches in their order.
//!
//! Once the earlier signs are fixed, a switch is affine in x. In the coordinates (x, τ) with τ > 0 a
//! piece is a cone, and it has an interior exactly if all its inequalities can hold with margin 1.

use super::Verdict;
use crate::anf::{AbsNormalForm, Blocks, sign};
use crate::error::Result;
use crate::linalg::{Dense, Polyhedron, Relation, norm};
use crate::work::Budget;

/// A switch this small beside its terms is zero.
const ZERO: f64 = 1e-12;

#[derive(Clone, Copy)]
pub enum Region<'a> {
    /// All pieces with an interior.
    Everywhere,
    /// Those among them that touch a point.
    At(&'a [f64]),
    /// Those that reach infinity with a cone of full dimension.
    AtInfinity,
    /// All signatures whose closed piece has a point, however thin it is.
    Closures,
}

pub(super) enum Visit<'a> {
    /// A piece, with the inward normals of its walls in x.
    Piece { sigma: &'a [f64], walls: &'a [Vec<f64>] },
    /// A signature that has no piece.
    Empty(&'a [f64]),
}

/// The switches at x, with those that are zero but for rounding set to zero.
pub fn switches_at(form: &AbsNormalForm, x: &[f64]) -> Result<Vec<f64>> {
    let (Blocks { z, l, .. }, (mut switches, _)) = (form.blocks(), form.evaluate(x)?);
    let mut scales = vec![0.0; switches.len()];
    for (k, value) in switches.iter_mut().enumerate() {
        scales[k] = form.c()[k].abs() + z.abs_dot(k, x) + l.abs_dot(k, &scales);
        if value.abs() <= ZERO * scales[k] {
            *value = 0.0;
        }
    }
    Ok(switches)
}

/// Switch k as (gradient, constant) under the signs before it.
fn affine(form: &AbsNormalForm, sigma: &[f64], k: usize) -> Vec<f64> {
    let (Blocks { z, l, .. }, n) = (form.blocks(), form.n());
    // Beside each sum goes the sum of absolute values, to recognize a cancellation.
    let (mut weights, mut row) = (vec![[0.0; 2]; k + 1], vec![[0.0; 2]; n + 1]);
    weights[k] = [1.0; 2];
    for r in (0..=k).rev() {
        let [weight, size] = weights[r];
        let add = |sum: &mut [f64; 2], v: f64| *sum = [sum[0] + weight * v, sum[1] + size * v.abs()];
        if size != 0.0 {
            z.row(r).chain([(n, form.c()[r])]).for_each(|(j, v)| add(&mut row[j], v));
            l.row(r).for_each(|(j, v)| add(&mut weights[j], v * sigma[j]));
        }
    }
    row.into_iter().map(|[sum, size]| if sum.abs() <= 1e-14 * size { 0.0 } else { sum }).collect()
}

/// The switches that may take either sign in `region`, and a signature that has the others right.
pub(super) fn open_switches(form: &AbsNormalForm, region: Region) -> Result<(Vec<usize>, Vec<f64>)> {
    let z = if let Region::At(x) = region { switches_at(form, x)? } else { vec![0.0; form.c().len()] };
    Ok(((0..z.len()).filter(|&k| z[k] == 0.0).collect(), z.into_iter().map(sign).collect()))
}

/// Shows each piece to `visit` until it returns something. `Err(())` inside means that work ran out.
pub(super) fn search<T>(
    form: &AbsNormalForm,
    region: Region,
    budget: Budget,
    mut visit: impl FnMut(Visit) -> Result<Option<T>>,
) -> Result<std::result::Result<Option<T>, ()>> {
    let (n, (open, mut sigma)) = (form.n(), open_switches(form, region)?);
    let mut whole = Polyhedron::whole(n + 1);
    let tau: Vec<f64> = (0..=n).map(|j| f64::from(j == n)).collect();
    whole.cut(&tau, -1.0, Relation::AtLeast, budget.work)?;
    // τ is measured so that the kinks lie at distances near 1.
    let unit =
        Some(norm(form.c()) / norm(&form.blocks().z.values)).filter(|unit| unit.is_normal()).unwrap_or(1.0);
    let (mut stack, mut walls) = (vec![(whole, 0, 0.0, Vec::new())], Vec::new());
    while let Some((set, depth, side, wall)) = stack.pop() {
        budget.spend(500 + 4 * (n + sigma.len()) + form.blocks().l.entries())?;
        if budget.exhausted() || depth * n > crate::linalg::MAX_ENTRIES {
            return Ok(Err(()));
        }
        if depth > 0 {
            sigma[open[depth - 1]] = side;
            walls.truncate(depth - 1);
            walls.push(wall);
        }
        let Some(&k) = open.get(depth) else {
            match visit(Visit::Piece { sigma: &sigma, walls: &walls })? {
                None => continue,
                found => return Ok(Ok(found)),
            }
        };
        let mut row = affine(form, &sigma, k);
        row[n] = if matches!(region, Region::Everywhere | Region::Closures) { row[n] / unit } else { 0.0 };
        let margin = if matches!(region, Region::Closures) { 0.0 } else { norm(&row) };
        for side in [-1.0, 1.0] {
            let (mut child, mut normal): (_, Vec<f64>) =
                (set.clone(), row.iter().map(|v| side * v).collect());
            // A switch that is zero throughout has one piece, not two.
            let is_copy = side < 0.0 && margin == 0.0 && !matches!(region, Region::Closures);
            if !is_copy && child.cut(&normal, -margin, Relation::AtLeast, budget.work)? {
                normal.pop();
                stack.push((child, depth + 1, side, normal));
            } else if child.gave_up {
                return Ok(Err(()));
            } else {
                sigma[k] = side;
                if let found @ Some(_) = visit(Visit::Empty(&sigma))? {
                    return Ok(Ok(found));
                }
            }
        }
    }
    Ok(Ok(None))
}

/// The signatures of the pieces in `region`, or `None` if there are too many.
pub fn signatures(form: &AbsNormalForm, region: Region, budget: Budget) -> Result<Option<Vec<Vec<f64>>>> {
    let mut all = Vec::new();
    let end = search(form, region, budget, |visit| {
        if let Visit::Piece { sigma, .. } = visit {
            budget.spend(20_000 + 10 * form.blocks().entries())?;
            all.push(sigma.to_vec());
        }
        Ok(None::<()>)
    })?;
    Ok(end.ok().map(|_| all))
}

pub fn totally_switched(form: &AbsNormalForm, budget: Budget) -> Result<Verdict> {
    let (z, s) = (&form.blocks().z, form.c().len());
    if s <= form.n() && s <= 3000 && s * form.n() <= 20_000_000 {
        let rows = z.to_dense()?;
        budget.work.poll()?;
        let gram = rows.view() * rows.view().transpose();
        if s == 0 || Dense::from_fn(s, s, |i, j| gram[(i, j)]).orientation(1e-9) != 0 {
            return Ok(Verdict::yes("Z has full row rank, so z takes every sign pattern"));
        }
    }
    let empty = search(form, Region::Everywhere, budget, |visit| {
        Ok(if let Visit::Empty(sigma) = visit { Some(sigma.to_vec()) } else { None })
    })?;
    Ok(match empty {
        Ok(None) => Verdict::yes("every signature has a piece with an interior"),
        Ok(Some(sigma)) => {
            Verdict::new(Some(false), "no open set of points has the witness signature", vec![sigma])
        }
        Err(()) => Verdict::out_of_work(),
    })
}
