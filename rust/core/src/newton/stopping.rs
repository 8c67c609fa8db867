//! What counts as a root.
//!
//! Each |F_i| must be within the tolerance of its scale (see `tape::rounding`). Two kinds of point
//! pass that test without being roots, and both lie far out: where F fades, like exp(−x), and where
//! the constants of F are lost in rounding. They are told apart by probing further out.

use super::point::Point;
use super::{Newton, Run};
use crate::anf::{Piece, Tilt};
use crate::error::Result;
use crate::linalg::max_norm;
use crate::tape::{Binary, Node, Real, Shape, Tape};

/// Keeps the scale of a residual above the spacing of the subnormal numbers.
const TINY: f64 = 1e-290;
/// An unknown this small beside the others, or beside its past, may be a zero with rounding on it.
const NEARLY_ZERO: f64 = 1e-13;
/// The factor that makes a point far out, and a residual insensitive.
const FAR: f64 = 1e6;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Root,
    NoRoot,
    Spurious,
}

/// Fills `scales` at `point`, and yields for each equation whether it passes.
fn passing<'a>(
    tape: &'a Tape,
    point: &'a Point,
    floor: &[f64],
    tolerance: f64,
    scales: &'a mut Vec<f64>,
) -> impl Iterator<Item = bool> + 'a {
    let inputs = point.x.iter().enumerate().map(|(j, x)| x.abs() + floor.get(j).unwrap_or(&0.0) + TINY);
    tape.scales(&mut Real, &point.values, tolerance, inputs, scales);
    tape.read_outputs(scales)
        .zip(&point.y)
        .map(move |(scale, y)| *y == 0.0 || (y.abs() <= tolerance * scale && scale.is_finite()))
}

impl Newton {
    /// The equations that do not hold at [`Self::x`], the worst first.
    pub fn failing(&mut self, tape: &Tape) -> Vec<usize> {
        let passes =
            passing(tape, &self.current, &self.floor, self.options.tolerance.max(1e-8), &mut self.scales);
        let mut rows: Vec<usize> = passes.enumerate().filter(|row| !row.1).map(|row| row.0).collect();
        rows.sort_by(|&a, &b| self.current.y[b].abs().total_cmp(&self.current.y[a].abs()));
        rows
    }
}

impl Run<'_, '_> {
    /// Judges `current`, after setting nearly zero unknowns to zero if that makes it a root.
    pub(super) fn judge(&mut self, after_full_step: bool) -> Result<Verdict> {
        let (Newton { current, floor, options, scales, first_scale, .. }, tape) =
            (&mut *self.state, &*self.system.tape);
        self.work.spend(4 * tape.size())?;
        let passes = passing(tape, current, floor, options.tolerance, scales).all(|passes| passes);
        if first_scale.is_nan() {
            *first_scale = tape.read_outputs(scales).fold(max_norm(&current.y), f64::max);
        }
        Ok(if !passes && !self.snap() {
            Verdict::NoRoot
        } else if self.has_faded(after_full_step) || self.has_drowned()? {
            Verdict::Spurious
        } else {
            Verdict::Root
        })
    }

    /// A relative test is met at a zero of x only by zero itself, so that is tried.
    fn snap(&mut self) -> bool {
        let (Newton { current, previous, spare, extent, floor, options, scales, .. }, tape) =
            (&mut *self.state, &*self.system.tape);
        if previous.values.is_empty() {
            return false;
        }
        let size = max_norm(&current.x).max(max_norm(&previous.x));
        let is_small =
            |j: usize| current.x[j] != 0.0 && current.x[j].abs() <= NEARLY_ZERO * size.max(extent[j]);
        let is_moving =
            |j: usize| is_small(j) && (current.x[j] - previous.x[j]).abs() >= 1e-2 * current.x[j].abs();
        let mut tried = 0;
        let found = [&is_moving as &dyn Fn(usize) -> bool, &is_small].into_iter().any(|is_zero| {
            let count = (0..tape.n()).filter(|&j| is_zero(j)).count();
            std::mem::replace(&mut tried, count) != count && {
                spare.evaluate(
                    tape,
                    self.p,
                    (0..tape.n()).map(|j| if is_zero(j) { 0.0 } else { current.x[j] }),
                );
                passing(tape, spare, floor, options.tolerance, scales).all(|passes| passes)
            }
        });
        if found {
            std::mem::swap(current, spare);
        }
        found
    }

    /// Whether some equation holds only because a smooth function has levelled off: its unknowns
    /// hardly matter to it here, and it still holds with them far further out.
    fn has_faded(&mut self, after_full_step: bool) -> bool {
        let (Newton { current, previous, spare, linearizer, model, options, scales, .. }, tape) =
            (&mut *self.state, &*self.system.tape);
        if self.system.is_piecewise_linear {
            return false;
        }
        // After a full step that hardly moved, its model has the slopes well enough.
        let is_near = |(new, old): (&f64, &f64)| {
            (new - old).abs() <= 1e-4 * new.abs() || (*new == 0.0 && old.abs() < 1e-8)
        };
        if !(after_full_step && current.x.iter().zip(&previous.x).all(is_near)) {
            linearizer.linearize(tape, &self.system.plan, &current.values, None, Tilt::ActiveBranch, model);
        }
        // J is the Jacobian already unless a switch of abs is involved.
        let through_abs =
            model.tilt.contains(&0.0).then(|| Piece::jacobian(model, &model.signature().collect::<Vec<_>>()));
        let jacobian =
            through_abs.as_ref().and_then(|jacobian| jacobian.as_ref().ok()).unwrap_or(&model.blocks.j);
        let mut saturated = None;
        let mut is_suspect = |&i: &usize| {
            let id = tape.outputs()[i] as usize;
            let sensitivity = jacobian.abs_dot(i, &current.x);
            // With no slope at all it is a flat piece or a multiple root, unless a slope underflowed.
            let underflowed = || jacobian.range(i).is_empty();
            sensitivity * FAR <= scales[id]
                && (sensitivity > 0.0
                    || (underflowed()
                        && saturated.get_or_insert_with(|| saturation(tape, &current.values))[id]))
        };
        let suspects: Vec<usize> = (0..tape.m()).filter(&mut is_suspect).collect();
        if suspects.is_empty() {
            return false;
        }
        spare.evaluate(tape, self.p, current.x.iter().map(|x| FAR * (x + x.signum())));
        let far: Vec<bool> = passing(tape, spare, &[], options.tolerance, &mut Vec::new()).collect();
        suspects.into_iter().any(|i| far[i])
    }

    /// Whether x is so large that rounding hides the residual, and the equations do not pin it down.
    fn has_drowned(&mut self) -> Result<bool> {
        let (
            Newton {
                current, spare, linearizer, model, workspace, options, scales, first_scale, floor, ..
            },
            tape,
        ) = (&mut *self.state, &*self.system.tape);
        let mut noise: Vec<f64> = tape.read_outputs(scales).collect();
        let mut passes_at = |factor: f64| {
            spare.evaluate(tape, self.p, current.x.iter().map(|x| factor * x));
            passing(tape, spare, &[], super::TOLERANCE, scales).all(|passes| passes)
        };
        let has_grown = max_norm(&noise) > FAR * *first_scale;
        if !(has_grown || (current.norm > 0.0 && floor.is_empty() && passes_at(2.0) && !passes_at(0.0))) {
            return Ok(false);
        }
        linearizer.linearize(tape, &self.system.plan, &current.values, None, Tilt::ActiveBranch, model);
        let signature: Vec<f64> = model.signature().collect();
        if !workspace.piece.factor(model, &signature, self.work)? {
            return Ok(true);
        }
        let mut random = fastrand::Rng::with_seed(0);
        noise
            .iter_mut()
            .for_each(|scale| *scale *= options.tolerance.min(super::TOLERANCE) * (2.0 * random.f64() - 1.0));
        workspace.piece.solve(model, &mut noise);
        Ok(!(max_norm(&noise) <= 1e-2 * max_norm(&current.x)))
    }
}

/// Marks the nodes computed from an operation that overflowed, or whose slope underflowed.
fn saturation(tape: &Tape, values: &[f64]) -> Vec<bool> {
    let mut marked = vec![false; values.len()];
    for (id, &node) in tape.nodes().iter().enumerate().filter(|(id, _)| tape.is_active(*id as u32)) {
        let (at, value) = (|u: u32| values[u as usize], values[id]);
        marked[id] = match node {
            Node::Select(c, u, w) => marked[if at(c) != 0.0 { u } else { w } as usize],
            Node::Binary(op, u, w) if op.shape() == Shape::Kink => {
                marked[if at(u) == value { u } else { w } as usize]
            }
            Node::Unary(op, u)
                if op.shape() == Shape::Smooth
                    && at(u).abs() > 1.0
                    && op.slope(&mut Real, at(u), value) == 0.0 =>
            {
                true
            }
            Node::Binary(Binary::Divide | Binary::Power, u, _) if value == 0.0 && at(u) != 0.0 => true,
            _ => {
                let mut any = value.is_infinite();
                tape.for_operands(id as u32, |u| any |= marked[u as usize]);
                any
            }
        };
    }
    marked
}
