//! The table of elementals: name (NumPy's), shape, value, slope, and the course that bounds follow.
//!
//! Stored tapes hold the position of each variant, so new ones go at the end.

use super::Algebra;
use serde::{Deserialize, Serialize};
use std::f64::consts::{FRAC_2_SQRT_PI, FRAC_PI_2, LOG2_E, LOG10_E};
use strum::{EnumString, IntoStaticStr, VariantArray};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Smooth,
    /// Continuous, with one switch.
    Kink,
    /// Constant on either side of one discontinuity.
    Jump,
    /// A discontinuity at every integer.
    Staircase,
}

/// How a unary elemental rises and falls.
pub(super) enum Course {
    /// Monotone on its domain, wherever it is finite at both ends of an interval.
    Monotone,
    /// Falls to its least value at 0, then rises.
    Valley,
    /// Between −1 and 1 with period 2π, and a crest here.
    Wave(f64),
    /// Rises between poles that are π apart, one of them here.
    Poles(f64),
}

/// Where a unary elemental differs from a polynomial of low degree.
#[derive(PartialEq)]
pub enum Feature {
    None,
    /// Everywhere, over a radian.
    Wave,
    /// Around 0, over a unit; beyond that it levels off or grows evenly.
    Unit,
    /// At these points, over the distance to them.
    Singular(&'static [f64]),
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    EnumString,
    IntoStaticStr,
    VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub enum Unary {
    Negative,
    Absolute,
    Sqrt,
    Cbrt,
    Exp,
    Expm1,
    Log,
    #[strum(serialize = "log1p")]
    Log1p,
    Sin,
    Cos,
    Tan,
    Arcsin,
    Arccos,
    Arctan,
    Sinh,
    Cosh,
    Tanh,
    Arcsinh,
    Arccosh,
    Arctanh,
    Erf,
    Sign,
    Floor,
    Erfc,
    /// copysign(1, u), which tells −0 from 0.
    #[strum(serialize = "copysign")]
    SignBit,
    /// These are exact at the powers of their base, which a multiple of `Log` is not.
    #[strum(serialize = "log2")]
    Log2,
    #[strum(serialize = "log10")]
    Log10,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    EnumString,
    IntoStaticStr,
    VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Arctan2,
    Hypot,
    Maximum,
    Minimum,
    Fmax,
    Fmin,
    Less,
    LessEqual,
    Equal,
    Remainder,
    /// u, with the slopes and kinks of w: the same function in a form that loses digits (see `kinks`).
    Guided,
}

impl Unary {
    pub fn shape(self) -> Shape {
        match self {
            Self::Absolute => Shape::Kink,
            Self::Sign | Self::SignBit => Shape::Jump,
            Self::Floor => Shape::Staircase,
            _ => Shape::Smooth,
        }
    }

    pub(super) fn is_logarithm(self) -> bool {
        matches!(self, Self::Log | Self::Log2 | Self::Log10)
    }

    pub(super) fn course(self) -> Course {
        match self {
            Self::Absolute | Self::Cosh => Course::Valley,
            Self::Sin => Course::Wave(FRAC_PI_2),
            Self::Cos => Course::Wave(0.0),
            Self::Tan => Course::Poles(FRAC_PI_2),
            _ => Course::Monotone,
        }
    }

    pub fn feature(self) -> Feature {
        match self {
            Self::Negative | Self::Absolute | Self::Sign | Self::SignBit | Self::Floor => Feature::None,
            Self::Sin | Self::Cos | Self::Tan => Feature::Wave,
            Self::Exp | Self::Expm1 | Self::Sinh | Self::Cosh | Self::Tanh => Feature::Unit,
            Self::Arctan | Self::Arcsinh | Self::Erf | Self::Erfc => Feature::Unit,
            Self::Sqrt | Self::Cbrt | Self::Log | Self::Log2 | Self::Log10 => Feature::Singular(&[0.0]),
            Self::Log1p => Feature::Singular(&[-1.0]),
            Self::Arcsin | Self::Arccos | Self::Arctanh | Self::Arccosh => Feature::Singular(&[-1.0, 1.0]),
        }
    }

    #[inline(always)]
    pub fn value(self, u: f64) -> f64 {
        match self {
            Self::Negative => -u,
            Self::Absolute => u.abs(),
            Self::Sqrt => u.sqrt(),
            Self::Cbrt => u.cbrt(),
            Self::Exp => u.exp(),
            Self::Expm1 => u.exp_m1(),
            Self::Log => u.ln(),
            Self::Log2 => u.log2(),
            Self::Log10 => u.log10(),
            Self::Log1p => u.ln_1p(),
            Self::Sin => u.sin(),
            Self::Cos => u.cos(),
            Self::Tan => u.tan(),
            Self::Arcsin => u.asin(),
            Self::Arccos => u.acos(),
            Self::Arctan => u.atan(),
            Self::Sinh => u.sinh(),
            Self::Cosh => u.cosh(),
            Self::Tanh => u.tanh(),
            Self::Arcsinh => libm::asinh(u),
            Self::Arccosh if u < 1.0 => f64::NAN,
            Self::Arccosh => libm::acosh(u),
            Self::Arctanh => libm::atanh(u),
            Self::Erf => libm::erf(u),
            Self::Sign if u == 0.0 => 0.0,
            Self::Sign => u.signum(),
            Self::Floor => u.floor(),
            Self::Erfc => libm::erfc(u),
            Self::SignBit => 1.0_f64.copysign(u),
        }
    }

    /// φ′(u), given v = φ(u). At the kink of abs it is the slope on the right.
    #[inline(always)]
    pub fn slope<A: Algebra>(self, a: &mut A, u: A::Value, v: A::Value) -> A::Value {
        match self {
            Self::Negative => a.constant(-1.0),
            Self::Absolute => {
                let [minus, zero, plus] = [-1.0, 0.0, 1.0].map(|c| a.constant(c));
                let left = a.binary(Binary::Less, u, zero);
                a.select(left, minus, plus)
            }
            Self::Sqrt => {
                // sqrt(−0) is −0, which would turn the slope over.
                let size = a.abs(v);
                let slope = a.over(0.5, size);
                a.finite(slope)
            }
            Self::Cbrt => {
                let square = a.square(v);
                let slope = a.over(1.0 / 3.0, square);
                a.finite(slope)
            }
            Self::Exp => v,
            Self::Expm1 => a.unary(Self::Exp, u),
            Self::Log => a.over(1.0, u),
            Self::Log2 => a.over(LOG2_E, u),
            Self::Log10 => a.over(LOG10_E, u),
            Self::Log1p => {
                let sum = a.shift(1.0, u);
                a.over(1.0, sum)
            }
            Self::Sin => a.unary(Self::Cos, u),
            Self::Cos => {
                let sin = a.unary(Self::Sin, u);
                a.neg(sin)
            }
            Self::Tan => {
                let square = a.square(v);
                a.shift(1.0, square)
            }
            Self::Arcsin | Self::Arccos | Self::Arccosh => {
                let gap = one_minus_square(a, u);
                let gap = a.abs(gap);
                let root = a.unary(Self::Sqrt, gap);
                let slope = a.over(if self == Self::Arccos { -1.0 } else { 1.0 }, root);
                a.finite(slope)
            }
            Self::Arctan => {
                let square = a.square(u);
                let sum = a.shift(1.0, square);
                a.over(1.0, sum)
            }
            Self::Sinh => a.unary(Self::Cosh, u),
            Self::Cosh => a.unary(Self::Sinh, u),
            Self::Tanh => {
                let cosh = a.unary(Self::Cosh, u);
                let square = a.square(cosh);
                a.over(1.0, square)
            }
            Self::Arcsinh => {
                let cosh = a.unary(Self::Cosh, v);
                a.over(1.0, cosh)
            }
            Self::Arctanh => {
                let gap = one_minus_square(a, u);
                a.over(1.0, gap)
            }
            Self::Erf | Self::Erfc => {
                let square = a.square(u);
                let exponent = a.neg(square);
                let bell = a.unary(Self::Exp, exponent);
                a.scale(if self == Self::Erf { FRAC_2_SQRT_PI } else { -FRAC_2_SQRT_PI }, bell)
            }
            Self::Sign | Self::SignBit | Self::Floor => a.constant(0.0),
        }
    }
}

/// Makes the slopes of a function of the radius 0 at the origin, not 0/0.
#[inline(always)]
fn off_origin<A: Algebra>(a: &mut A, radius: A::Value) -> A::Value {
    let floor = a.constant(f64::MIN_POSITIVE);
    a.binary(Binary::Fmax, radius, floor)
}

#[inline(always)]
pub(super) fn one_minus_square<A: Algebra>(a: &mut A, u: A::Value) -> A::Value {
    let one = a.constant(1.0);
    let (below, above) = (a.sub(one, u), a.add(one, u));
    a.mul(below, above)
}

impl Binary {
    pub fn shape(self) -> Shape {
        match self {
            Self::Maximum | Self::Minimum | Self::Fmax | Self::Fmin => Shape::Kink,
            Self::Less | Self::LessEqual | Self::Equal => Shape::Jump,
            Self::Remainder => Shape::Staircase,
            _ => Shape::Smooth,
        }
    }

    pub fn is_maximum(self) -> bool {
        matches!(self, Self::Maximum | Self::Fmax)
    }

    #[inline(always)]
    pub fn value(self, u: f64, w: f64) -> f64 {
        let pick = |first: bool| if first { u } else { w };
        match self {
            Self::Add => u + w,
            Self::Subtract => u - w,
            Self::Multiply => u * w,
            Self::Divide => u / w,
            Self::Power => u.powf(w),
            Self::Arctan2 => u.atan2(w),
            Self::Hypot => u.hypot(w),
            Self::Maximum => pick((u > w) | u.is_nan()),
            Self::Minimum => pick((u < w) | u.is_nan()),
            Self::Fmax => pick((u > w) | w.is_nan()),
            Self::Fmin => pick((u < w) | w.is_nan()),
            Self::Less => f64::from(u < w),
            Self::LessEqual => f64::from(u <= w),
            Self::Equal => f64::from(u == w),
            Self::Guided => u,
            // The sign follows the divisor, as in Python.
            Self::Remainder => match u % w {
                rest if rest != 0.0 && (rest < 0.0) != (w < 0.0) => rest + w,
                rest => rest,
            },
        }
    }

    /// ∂φ/∂u and ∂φ/∂w, given v = φ(u, w). At a kink they are those of the side where u > w.
    #[inline(always)]
    pub fn slopes<A: Algebra>(self, a: &mut A, u: A::Value, w: A::Value, v: A::Value) -> [A::Value; 2] {
        match self {
            Self::Add => [1.0, 1.0].map(|c| a.constant(c)),
            Self::Guided => [0.0, 1.0].map(|c| a.constant(c)),
            Self::Subtract => [1.0, -1.0].map(|c| a.constant(c)),
            Self::Multiply => [w, u],
            Self::Divide => {
                let inverse = a.over(1.0, w);
                let ratio = a.mul(v, inverse);
                [inverse, a.neg(ratio)]
            }
            Self::Power => {
                let lower = a.shift(-1.0, w);
                let power = a.binary(Self::Power, u, lower);
                let by_base = a.mul(w, power);
                // 0ʷ does not change with w, although log 0 is infinite.
                let one = a.constant(1.0);
                let base = a.select(v, u, one);
                let log = a.unary(Unary::Log, base);
                [a.finite(by_base), a.mul(v, log)]
            }
            Self::Arctan2 => {
                let (uu, ww, minus_u) = (a.square(u), a.square(w), a.neg(u));
                let radius = a.add(uu, ww);
                let radius = off_origin(a, radius);
                [a.div(w, radius), a.div(minus_u, radius)]
            }
            Self::Hypot => {
                let radius = off_origin(a, v);
                [a.div(u, radius), a.div(w, radius)]
            }
            Self::Maximum | Self::Minimum | Self::Fmax | Self::Fmin => {
                // Comparing with the value also tells which operand fmax took beside a NaN.
                let taken = a.binary(Self::Equal, if self.is_maximum() { u } else { w }, v);
                let one = a.constant(1.0);
                let other = a.sub(one, taken);
                if self.is_maximum() { [taken, other] } else { [other, taken] }
            }
            Self::Less | Self::LessEqual | Self::Equal => [a.constant(0.0); 2],
            Self::Remainder => {
                let multiple = a.sub(v, u);
                [a.constant(1.0), a.div(multiple, w)]
            }
        }
    }
}
