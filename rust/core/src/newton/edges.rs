//! Tails that end on an edge: at a kink beyond which F is flat, or at the zero of a power or of a
//! logarithm's operand.
//!
//! Rounding takes the point onto the edge, which the tail itself never reaches. There the slopes of F say nothing, and it
//! may have no value a little further on. So F is continued over each edge that the point is on, and judged again.

use super::stopping::Verdict;
use super::{Newton, Run, System, TOLERANCE};
use crate::anf::Piece;
use crate::error::Result;
use crate::linalg::Sparse;
use crate::tape::{Binary, Id, Node, Shape, Unary};
use rustc_hash::FxHashMap;

/// The relative width of an edge. The rounding of other equations, whose terms may be larger, moves the point too.
const WIDTH: f64 = 1e-11;

impl Run<'_, '_> {
    /// The model must be that at `current`.
    pub(super) fn ends_on_edge(&mut self) -> Result<bool> {
        let (Newton { current, spare, model, scales, start, floor, .. }, tape) =
            (&mut *self.state, &self.system.tape);
        if self.system.is_piecewise_linear {
            return Ok(false);
        }
        let (sizes, mut widths) = (Vec::from_iter(start.iter().map(|x0| x0.abs())), Vec::new());
        current.measure(tape, &sizes, TOLERANCE, &mut widths);
        current.measure(tape, floor, TOLERANCE, scales);
        // An equation that cannot tell an unknown from zero asks for zero, and there another may have no value.
        let has_faded = |j: usize| current.x[j] != 0.0 && current.x[j].abs() <= WIDTH * sizes[j];
        if (0..tape.n()).any(has_faded) {
            spare.evaluate(
                tape,
                self.p,
                (0..tape.n()).map(|j| if has_faded(j) { 0.0 } else { current.x[j] }),
            );
            let asks_for_zero = |matrix: Sparse| {
                tape.read_outputs(scales).enumerate().any(|(i, scale)| {
                    matrix.abs_dot(i, &current.x) <= WIDTH * scale
                        && matrix
                            .row(i)
                            .any(|(j, slope)| has_faded(j) && (slope * sizes[j]).abs() > WIDTH.sqrt() * scale)
                })
            };
            if spare.norm.is_infinite()
                && Piece::jacobian(model, &Vec::from_iter(model.signature())).is_ok_and(asks_for_zero)
            {
                return Ok(true);
            }
        }
        let (at, width) = (|u: Id| current.values[u as usize], |u: Id| WIDTH * widths[u as usize]);
        // A power has the zeros of its base. A kink goes on with the branch that it has just left, or else with one that moves.
        let continued = |id: Id| match tape.node(id) {
            _ if !tape.is_active(id) => None,
            Node::Unary(Unary::Sqrt | Unary::Cbrt, u) => (at(u).abs() <= width(u)).then_some([u; 2]),
            Node::Binary(Binary::Power, u, w) => (at(w) > 0.0 && at(u).abs() <= width(u)).then_some([u; 2]),
            Node::Binary(op, u, w)
                if op.shape() == Shape::Kink && (at(u) - at(w)).abs() <= width(u) + width(w) =>
            {
                let (first, second) = if op.is_maximum() { (u, w) } else { (w, u) };
                let (taken, left) = if at(first) == at(id) { (first, second) } else { (second, first) };
                Some([left, if tape.is_active(left) { left } else { taken }])
            }
            _ => None,
        };
        let edges: FxHashMap<Id, [Id; 2]> =
            (0..tape.nodes().len() as Id).filter_map(|id| Some((id, continued(id)?))).collect();
        let ways = if edges.values().any(|[one, other]| one != other) { 2 } else { edges.len().min(1) };
        for way in 0..ways {
            self.work.spend(1000 + 50 * tape.size())?;
            let tape = tape.rewritten(|_, id, image| edges.get(&id).map(|ways| image[ways[way] as usize]));
            if self.verdict_on(&System::new(tape)?, &sizes)? == Verdict::Tail {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// That on the same point of another system, to the width of an edge.
    fn verdict_on(&self, system: &System, sizes: &[f64]) -> Result<Verdict> {
        let (Newton { current, start, options, first_norm, .. }, p, work, began) =
            (&*self.state, self.p, self.work, self.began);
        let state = &mut Newton {
            start: start.clone(),
            floor: sizes.to_vec(),
            first_norm: *first_norm,
            ..Newton::default()
        };
        (state.options.tolerance, state.options.rounding) = (options.tolerance.max(WIDTH), WIDTH);
        state.current.evaluate(&system.tape, p, current.x.iter().copied());
        let observer = &mut |_: &[f64], _: &[f64]| true;
        Run { state, system, observer, p, work, began, deadline: u64::MAX, minds_poles: false }.judge()
    }
}
