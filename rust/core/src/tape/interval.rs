//! Interval arithmetic over the elementals, without directed rounding.

use super::elemental::Course;
use super::{Algebra, Binary, Unary};
use std::f64::consts::{PI, TAU};

/// The numbers from `low` to `high`. NaN at both ends means that the domain may have been left.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const UNDEFINED: Self = Self::point(f64::NAN);

    pub const fn point(value: f64) -> Self {
        Self { low: value, high: value }
    }

    pub fn hull<const N: usize>(values: [f64; N]) -> Self {
        if values.iter().any(|v| v.is_nan()) {
            return Self::UNDEFINED;
        }
        Self {
            low: values.into_iter().fold(f64::INFINITY, f64::min),
            high: values.into_iter().fold(f64::NEG_INFINITY, f64::max),
        }
    }

    pub fn is_point(self) -> bool {
        self.low == self.high
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// The largest absolute value.
    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    /// The member nearest to zero.
    fn least(self) -> f64 {
        if self.contains(0.0) { 0.0 } else { self.low.abs().min(self.high.abs()).copysign(self.low) }
    }

    fn meets(self, phase: f64, period: f64) -> bool {
        ((self.low - phase) / period).ceil() <= ((self.high - phase) / period).floor()
    }
}

pub struct Intervals;

impl Algebra for Intervals {
    type Value = Interval;

    fn constant(&mut self, c: f64) -> Interval {
        Interval::point(c)
    }

    fn unary(&mut self, op: Unary, u: Interval) -> Interval {
        let (a, b) = (op.value(u.low), op.value(u.high));
        match op.course() {
            _ if u.is_point() => Interval::point(a),
            Course::Valley => Interval::hull([a, b, op.value(u.least())]),
            Course::Wave(crest) => {
                let top = if u.meets(crest, TAU) { 1.0 } else { a };
                let bottom = if u.meets(crest + PI, TAU) { -1.0 } else { a };
                Interval::hull([a, b, top, bottom])
            }
            Course::Poles(pole) if u.meets(pole, PI) => Interval::UNDEFINED,
            Course::Monotone | Course::Poles(_) => Interval::hull([a, b]),
        }
    }

    fn binary(&mut self, op: Binary, u: Interval, w: Interval) -> Interval {
        let corners = |u: Interval| {
            let pairs = [(u.low, w.low), (u.low, w.high), (u.high, w.low), (u.high, w.high)];
            Interval::hull(pairs.map(|(u, w)| op.value(u, w)))
        };
        let overlap = u.low <= w.high && w.low <= u.high;
        match op {
            _ if u.is_point() && w.is_point() => Interval::point(op.value(u.low, w.low)),
            Binary::Multiply if self.is_zero(u) || self.is_zero(w) => Interval::point(0.0),
            Binary::Divide if w.contains(0.0) => Interval::UNDEFINED,
            Binary::Power if u.low < 0.0 && !w.is_point() => Interval::UNDEFINED,
            Binary::Power if u.contains(0.0) => {
                let (all, zero) = (corners(u), corners(Interval::point(0.0)));
                let pole = u.low < 0.0 && w.low < 0.0;
                if pole {
                    Interval::UNDEFINED
                } else {
                    Interval::hull([all.low, all.high, zero.low, zero.high])
                }
            }
            Binary::Hypot => Interval::hull([u.least().hypot(w.least()), u.magnitude().hypot(w.magnitude())]),
            Binary::Arctan2 if u.contains(0.0) && w.low <= 0.0 => Interval::hull([-PI, PI]),
            Binary::Equal => Interval::hull([0.0, f64::from(overlap)]),
            Binary::Less | Binary::LessEqual if u.low.is_nan() || w.low.is_nan() => {
                Interval::hull([0.0, 1.0])
            }
            Binary::Remainder => {
                let turns = self.div(u, w);
                if turns.low.floor() == turns.high.floor() {
                    corners(u)
                } else {
                    Interval::hull([0.0, w.low, w.high])
                }
            }
            _ => corners(u),
        }
    }

    fn select(&mut self, c: Interval, u: Interval, w: Interval) -> Interval {
        if self.is_zero(c) {
            w
        } else if c.low > 0.0 || c.high < 0.0 {
            u
        } else {
            Interval::hull([u.low, u.high, w.low, w.high])
        }
    }

    fn is_zero(&self, u: Interval) -> bool {
        u.low == 0.0 && u.high == 0.0
    }

    fn square(&mut self, u: Interval) -> Interval {
        Interval::hull([u.low, u.high, u.least()].map(|v| v * v))
    }

    /// A bound must not hide an infinite slope.
    fn finite(&mut self, slope: Interval) -> Interval {
        slope
    }
}
