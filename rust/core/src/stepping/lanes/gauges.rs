//! The rules of `tape::resolution`, on samples. They know no exceptions, so they may ask for shorter steps.

use super::vector::{Vector, each, greater, range};
use crate::stepping::residual::Residual;
use crate::tape::{Algebra, Binary, Builder, Feature, Id, LOW_POWER, Node, Unary};

/// A polynomial whose samples are within this factor of each other keeps its sign between them.
const RATIO: f64 = 2.5;
/// So far from zero, an exponential has vanished or overflowed, and the others have no feature.
const FLAT: f64 = 345.0;

/// How far a quantity may move in a step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Gauge {
    Wave,
    Unit,
    /// That to a pole, or to the edge of a domain.
    Distance,
}

/// The quantities to be watched, given the `image` of the user's tape. `None` if it has a table or a cut.
pub(super) fn gauges(given: &Residual, a: &mut Builder, image: &[Id]) -> Option<Vec<(Id, Gauge)>> {
    let (tape, at) = (&*given.tape, |u: Id| image[u as usize]);
    let mut gauges =
        Vec::from_iter(given.guards.iter().map(|guard| (guard.value(a, image), Gauge::Distance)));
    for id in tape.elementals(&given.varies) {
        match tape.node(id) {
            Node::Unary(op, u) => match op.feature() {
                Feature::None => {}
                Feature::Wave => gauges.push((at(u), Gauge::Wave)),
                Feature::Unit => gauges.push((at(u), Gauge::Unit)),
                Feature::Singular(points) => {
                    gauges.extend(points.iter().map(|&point| (a.shift(-point, at(u)), Gauge::Distance)))
                }
            },
            Node::Binary(Binary::Divide, _, w) => gauges.push((at(w), Gauge::Distance)),
            Node::Binary(Binary::Hypot, ..) => gauges.push((at(id), Gauge::Distance)),
            Node::Binary(Binary::Power, u, w) => {
                let exponent = if let Node::Constant(c) = tape.node(w) { c } else { f64::NAN };
                if !(exponent.abs() <= LOW_POWER) {
                    let size = a.abs(at(u));
                    let logarithm = a.unary(Unary::Log, size);
                    gauges.push((a.mul(at(w), logarithm), Gauge::Unit));
                }
                if !((0.0..=LOW_POWER).contains(&exponent) && exponent.fract() == 0.0) {
                    gauges.push((at(u), Gauge::Distance));
                }
            }
            _ => return None,
        }
    }
    gauges.sort_unstable();
    gauges.dedup();
    Some(gauges)
}

impl Gauge {
    /// How far the samples move, as a part of what they may; NaN if one has no value.
    #[inline(always)]
    pub fn excess(self, samples: &[Vector], features: f64) -> Vector {
        let [low, high] = range(samples);
        let (width, least) = (each(|l| high[l] - low[l]), each(|l| greater(greater(low[l], -high[l]), 0.0)));
        match self {
            Self::Wave => each(|l| width[l] * (1.0 / features)),
            Self::Distance => each(|l| width[l] / ((RATIO - 1.0) * least[l] + f64::MIN_POSITIVE)),
            Self::Unit => {
                let mut way = each(|_| 0.0);
                for pair in samples.windows(2) {
                    way = each(|l| way[l] + (pair[1][l] - pair[0][l]).abs());
                }
                // Far from zero the width of a feature grows with the distance, where the argument keeps its direction.
                let unit = each(|l| if way[l] <= 1.001 * width[l] { greater(least[l], 1.0) } else { 1.0 });
                each(|l| width[l] / greater(features * unit[l], least[l] - FLAT))
            }
        }
    }
}
