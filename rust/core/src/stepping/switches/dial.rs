//! The clock's tape as a function of time, in twice the digits.

use super::scan::Path;
use crate::linalg::refill;
use crate::stepping::Time;
use crate::stepping::pieces::Switched;
use crate::tape::{Algebra, Bounds, Compensated, Id, Interval, Real, Twofold};

/// The relative error of a sum or product, with room to spare.
const TWOFOLD_ROUNDING: f64 = 1e-30;
/// Times are told apart down to this part of their size, which leaves the arithmetic some digits to spare.
const PRECISION: f64 = 1e-26;
/// The reciprocal of a step must not overflow.
pub(super) const LEAST: f64 = 1e-280;

/// The least step at the time t.
pub(in crate::stepping) fn least_step(t: Time) -> f64 {
    PRECISION * t.high.abs() + LEAST
}

pub(super) struct Dial<'a> {
    pub switched: &'a Switched,
    exact: Vec<Twofold>,
    /// The rounded values at the time last asked for.
    pub values: Vec<f64>,
    time: Option<Time>,
    noise: Vec<f64>,
}

impl<'a> Dial<'a> {
    pub fn new(switched: &'a Switched) -> Self {
        Self { switched, exact: Vec::new(), values: Vec::new(), time: None, noise: Vec::new() }
    }

    /// Takes the values of the nodes that do not move.
    pub fn set(&mut self, values: &[f64]) {
        refill(&mut self.values, values.iter().copied());
        refill(&mut self.exact, values.iter().map(|&value| value.into()));
        self.time = None;
    }

    /// How far each node may be off, at the time last asked for or where they have these `values`.
    pub fn noise(&mut self, values: Option<&[f64]>) -> &[f64] {
        let (Switched { tape, moving, .. }, values) = (self.switched, values.unwrap_or(&self.values));
        crate::linalg::reset(&mut self.noise, values.len(), 0.0);
        tape.noise(moving.iter().copied(), values, TWOFOLD_ROUNDING, &mut self.noise);
        &self.noise
    }

    #[inline(always)]
    pub fn turn(&mut self, t: Time) {
        if self.time.replace(t) != Some(t) {
            self.evaluate(t);
        }
    }

    fn evaluate(&mut self, t: Time) {
        let Switched { tape, moving, .. } = self.switched;
        (self.exact[0], self.values[0]) = (t, t.high);
        for &id in moving {
            let mut value = tape.value_of(&mut Compensated, tape.node(id), &self.exact);
            if value.high.is_nan() {
                // The user's own rounding may just keep it in its domain, as in sqrt(1 − 0.1 t) at 10.
                value = Compensated.constant(self.plain(id));
            }
            (self.exact[id as usize], self.values[id as usize]) = (value, value.high);
        }
    }

    /// The value of a node as plain numbers give it, if an operand is near the edge of a domain.
    #[cold]
    fn plain(&mut self, id: Id) -> f64 {
        let (tape, mut is_near_edge) = (&self.switched.tape, false);
        tape.for_operands(id, |u| {
            is_near_edge |= [0.0, 1.0].iter().any(|edge| (self.values[u as usize].abs() - edge).abs() < 1e-6)
        });
        if !is_near_edge {
            return f64::NAN;
        }
        tape.run(&mut Real, &self.values[..1], &self.values[1..1 + tape.p()], &mut self.noise);
        self.noise[id as usize]
    }
}

impl Path for Dial<'_> {
    fn values(&mut self, t: Time, values: &mut [f64]) {
        self.turn(t);
        values.copy_from_slice(&self.values);
    }

    fn leaves(&mut self, [begin, end]: [Time; 2], _: [&[f64]; 2], bounds: &mut [Bounds]) {
        bounds[0] = Bounds {
            range: Interval::between(begin.high, end.high),
            slope: Interval::point(end.since(begin)),
        };
    }

    fn margins(&mut self, _: Time, values: &[f64], margins: &mut Vec<f64>) {
        let Switched { tape, switches, .. } = self.switched;
        refill(margins, tape.read_outputs(self.noise(Some(values))).take(switches.len()));
    }

    fn resolution(&self, t: Time, width: f64) -> f64 {
        least_step(t) + PRECISION * width
    }
}
