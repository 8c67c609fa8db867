//! The exact range of a piecewise linear function of one node, such as a table, on which intervals say nothing.

use super::{Binary, Id, Interval, Node, Real, Shape, Tape, Unary};
use rustc_hash::FxHashMap;

/// Functions of more nodes than this are not looked into.
const MAX_NODES: usize = 2_000;

impl Tape {
    fn is_linear_or_kink(&self, node: Node) -> bool {
        let is_constant = |u: Id| matches!(self.node(u), Node::Constant(_));
        match node {
            Node::Binary(Binary::Multiply, u, w) => is_constant(u) || is_constant(w),
            Node::Binary(Binary::Divide, _, w) => is_constant(w),
            Node::Binary(Binary::Add | Binary::Subtract, ..) | Node::Unary(Unary::Negative, _) => true,
            Node::Constant(_) | Node::Linear { .. } => true,
            _ => node.shape() == Shape::Kink,
        }
    }

    /// The one node from which `id` is made by sums, constant factors and kinks, and those on the way, in order.
    fn polygon(&self, id: Id) -> Option<(Id, Vec<Id>)> {
        let (mut open, mut inside, mut constants) =
            (std::collections::BTreeSet::from([id]), Vec::new(), Vec::new());
        let mut found = None;
        // The latest node goes first, so a lone open one is a way that all the others take.
        while let Some(next) = open.pop_last() {
            if open.is_empty() {
                found = Some((next, inside.len()));
            }
            if !self.is_linear_or_kink(self.node(next))
                || inside.len() > MAX_NODES
                || open.len() > MAX_NODES / 4
            {
                break;
            }
            inside.push(next);
            self.for_operands(next, |u| match self.node(u) {
                Node::Constant(_) => constants.push(u),
                _ => drop(open.insert(u)),
            });
        }
        let (source, count) = found.filter(|found| found.1 > 0)?;
        constants.extend(inside[..count].iter().rev());
        Some((source, constants))
    }

    /// The range of such a function over all real numbers, up to rounding. `values` is storage for all nodes.
    pub(super) fn polygon_range(&self, id: Id, values: &mut [f64]) -> Option<Interval> {
        let (source, nodes) = self.polygon(id)?;
        let kinks = Vec::from_iter(nodes.iter().copied().filter(|&id| self.node(id).shape() == Shape::Kink));
        if kinks.is_empty() {
            return None;
        }
        let mut known = FxHashMap::default();
        let mut at = |u: f64, k: usize| {
            let all = known.entry(u.to_bits()).or_insert_with(|| {
                values[source as usize] = u;
                nodes
                    .iter()
                    .for_each(|&id| values[id as usize] = self.value_of(&mut Real, self.node(id), values));
                let switches = kinks.iter().map(|&kink| self.switching(&mut Real, kink, values));
                Vec::from_iter(switches.chain([values[id as usize]]))
            });
            all[k]
        };
        // Each switch is linear between the corners of the earlier ones, and beyond them.
        let mut corners = vec![0.0];
        let with_ends = |corners: &[f64]| {
            let [first, last] = [corners[0], corners[corners.len() - 1]];
            [&[first - 1.0 - first.abs()], corners, &[last + 1.0 + last.abs()]].concat()
        };
        for k in 0..kinks.len() {
            let points = with_ends(&corners);
            for (i, pair) in points.windows(2).enumerate() {
                let (old, new) = (at(pair[0], k), at(pair[1], k));
                let part = old / (old - new);
                let is_inside = (part > 0.0 || i == 0) && (part < 1.0 || i + 2 == points.len());
                corners.extend(
                    Some(pair[0] + part * (pair[1] - pair[0])).filter(|u| is_inside && u.is_finite()),
                );
            }
            corners.sort_unstable_by(f64::total_cmp);
            corners.dedup();
            if corners.len() * nodes.len() > 100 * MAX_NODES {
                return None;
            }
        }
        let mut heights: Vec<f64> = with_ends(&corners).into_iter().map(|u| at(u, kinks.len())).collect();
        let (last, size) = (heights.len() - 1, crate::linalg::max_norm(&heights));
        for (end, corner) in [(0, 1), (last, last - 1)] {
            let rise = heights[end] - heights[corner];
            heights[end] += if rise.abs() > 1e-13 * size { rise * f64::INFINITY } else { 0.0 };
        }
        let bound = |pick: fn(f64, f64) -> f64| heights.iter().copied().reduce(pick);
        let (low, high) = (bound(f64::min)?, bound(f64::max)?);
        size.is_finite().then_some(Interval { low: low - 1e-9 * size, high: high + 1e-9 * size })
    }
}
