//! All isolated roots, by branching on every switch and pruning where the relaxation is empty.

use super::relaxation::{Metric, Relaxation};
use super::subspace::Subspace;
use super::{Effort, MAX_DENSE, Outcome, Workspace};
use crate::anf::{Increment, Model};
use crate::error::Result;
use crate::linalg::max_norm;
use crate::work::Budget;

/// Roots this close, relative to their size, are one.
const SAME: f64 = 1e-9;

/// The isolated roots in lexicographic order, and whether the search was complete.
pub fn isolated_roots(model: &Model, budget: Budget) -> Result<(Vec<Vec<f64>>, bool)> {
    let mut workspace = Workspace::default();
    if workspace.has_one_root(model, budget)?
        && workspace.auto(model, Effort::Complete, budget)? == Outcome::Solved
    {
        return Ok((vec![workspace.delta], true));
    }
    let (mut roots, complete) = match Subspace::of(model, budget.work)? {
        None => enumerate(model, &mut workspace, budget)?,
        Some(subspace) => {
            let (roots, complete) = enumerate(&subspace.model, &mut workspace, budget)?;
            (roots.iter().map(|root| subspace.lift(model.n(), root)).collect(), complete)
        }
    };
    roots.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    Ok((roots, complete))
}

fn enumerate(model: &Model, workspace: &mut Workspace, budget: Budget) -> Result<(Vec<Vec<f64>>, bool)> {
    if model.n() + model.s() > MAX_DENSE {
        return Ok((Vec::new(), false));
    }
    let relaxation = Relaxation::new(model, Metric::Balanced, budget.work)?;
    let (whole, alive) = relaxation.polyhedron(f64::INFINITY, budget.work)?;
    let mut complete = !whole.gave_up;
    // Roots on no kink lie in one piece only; the others are met again, and may touch a continuum.
    let (mut inside, mut on_kinks, mut continua) = (Vec::new(), Vec::<Vec<f64>>::new(), Vec::new());
    let mut stack = Vec::from_iter(alive.then_some((whole, Vec::new())));
    while let Some((set, crossed)) = stack.pop() {
        budget.spend(500 + set.point().len().pow(2) + on_kinks.len())?;
        if budget.exhausted() {
            complete = false;
            break;
        }
        if crossed.len() < model.s() {
            for side in [true, false] {
                let mut child = set.clone();
                let alive = relaxation.branch(&mut child, crossed.len(), side, budget.work)?;
                complete &= !child.gave_up;
                stack.extend(alive.then(|| (child, [&crossed[..], &[side]].concat())));
            }
            continue;
        }
        let sigma = relaxation.signature(crossed.into_iter());
        let Some(root) = workspace.nearest_on_piece(&relaxation, sigma.clone(), &set, budget)? else {
            continue;
        };
        let regular = workspace.piece.factor(model, &sigma, budget.work)?;
        let same = |other: &Vec<f64>| {
            other.iter().zip(&root).all(|(a, b)| (a - b).abs() <= SAME * size(model, &root))
        };
        if !regular && can_move(&relaxation, &sigma, &root, budget)? {
            continua.push(sigma);
        } else if sides(model, &root).iter().zip(&sigma).all(|(side, sigma)| side == sigma) {
            inside.push(root);
        } else if !on_kinks.iter().any(same) {
            on_kinks.push(root);
        }
    }
    on_kinks.retain(|root| {
        let sides = sides(model, root);
        !continua.iter().any(|sigma| sigma.iter().zip(&sides).all(|(sigma, side)| sigma * side >= 0.0))
    });
    inside.append(&mut on_kinks);
    Ok((inside, complete))
}

/// A length against which to compare roots, which is not zero for a root near the origin.
fn size(model: &Model, root: &[f64]) -> f64 {
    let slopes = max_norm(&model.blocks.z.values);
    max_norm(root) + if slopes > 0.0 { 1e-4 * max_norm(&model.z0) / slopes } else { 0.0 }
}

/// The signature at a root, with 0 on a kink.
fn sides(model: &Model, root: &[f64]) -> Vec<f64> {
    let (mut at, reach) = (Increment::default(), vec![size(model, root); root.len()]);
    model.evaluate(root, &mut at);
    let mut scales = vec![0.0; model.s()];
    let side = |k: usize| {
        scales[k] =
            model.z0[k].abs() + model.blocks.z.abs_dot(k, &reach) + model.blocks.l.abs_dot(k, &scales);
        let z = model.z0[k] + at.z[k];
        if z.abs() <= SAME * scales[k] { 0.0 } else { z.signum() }
    };
    (0..model.s()).map(side).collect()
}

/// Whether the piece σ holds other roots arbitrarily near to `root`.
fn can_move(relaxation: &Relaxation, sigma: &[f64], root: &[f64], budget: Budget) -> Result<bool> {
    relaxation
        .roots_on_piece(sigma, Some(root), budget.work)?
        .map_or(Ok(false), |cone| cone.has_ray(budget.work))
}
