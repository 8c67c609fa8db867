//! Tails that end on an edge: at a kink beyond which F is flat, or at the zero of a power.
//!
//! Rounding takes the point onto the edge, which the tail itself never reaches. There the slopes of F say nothing, and it
//! may have no value a little further on. So F is continued over each edge that the point is on, and judged again.

use super::stopping::Verdict;
use super::{Newton, Run, System, TOLERANCE};
use crate::error::Result;
use crate::tape::{Binary, Id, Node, Shape, Unary};

/// The relative width of an edge. The rounding of other equations, whose terms may be larger, moves the point too.
const WIDTH: f64 = 1e-11;

impl Run<'_, '_> {
    pub(super) fn ends_on_edge(&mut self) -> Result<bool> {
        let (Newton { current, floor, scales, start, options, first_norm, .. }, tape) =
            (&mut *self.state, &self.system.tape);
        if self.system.is_piecewise_linear {
            return Ok(false);
        }
        current.measure(tape, floor, TOLERANCE, scales);
        let (at, noise) = (|u: Id| current.values[u as usize], |u: Id| WIDTH * scales[u as usize]);
        // A power has the zeros of its base, and a kink goes on with the branch that it has just left.
        let continued = |id: Id| match tape.node(id) {
            _ if !tape.is_active(id) => None,
            Node::Unary(Unary::Sqrt | Unary::Cbrt, u) => (at(u).abs() <= noise(u)).then_some(u),
            Node::Binary(Binary::Power, u, w) => (at(w) > 0.0 && at(u).abs() <= noise(u)).then_some(u),
            Node::Binary(op, u, w)
                if op.shape() == Shape::Kink && (at(u) - at(w)).abs() <= noise(u) + noise(w) =>
            {
                let (first, second) = if op.is_maximum() { (u, w) } else { (w, u) };
                let (taken, left) = if at(first) == at(id) { (first, second) } else { (second, first) };
                Some(if tape.is_active(left) { left } else { taken })
            }
            _ => None,
        };
        if !(0..tape.nodes().len() as Id).any(|id| continued(id).is_some()) {
            return Ok(false);
        }
        self.work.spend(1000 + 50 * tape.size())?;
        let system = &System::new(tape.rewritten(|_, id, image| continued(id).map(|u| image[u as usize])))?;
        let mut state = Newton {
            start: start.clone(),
            floor: floor.clone(),
            first_norm: *first_norm,
            ..Newton::default()
        };
        (state.options.tolerance, state.options.rounding) = (options.tolerance.max(WIDTH), WIDTH);
        state.current.evaluate(&system.tape, self.p, current.x.iter().copied());
        let (state, observer) = (&mut state, &mut |_: &[f64], _: &[f64]| true);
        let mut run = Run {
            state,
            system,
            observer,
            p: self.p,
            work: self.work,
            began: self.began,
            deadline: u64::MAX,
            minds_poles: false,
        };
        Ok(run.judge()? == Verdict::Tail)
    }
}
