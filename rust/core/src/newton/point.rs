//! A point with the values of all nodes there.

use crate::linalg::{norm, refill};
use crate::tape::{Id, Real, Tape};

#[derive(Clone, Default)]
pub(super) struct Point {
    pub x: Vec<f64>,
    pub values: Vec<f64>,
    pub y: Vec<f64>,
    /// ‖F‖₂, or infinity outside the domain.
    pub norm: f64,
}

impl Point {
    pub fn evaluate(&mut self, tape: &Tape, p: &[f64], x: impl Iterator<Item = f64>) {
        refill(&mut self.x, x);
        tape.run(&mut Real, &self.x, p, &mut self.values);
        self.read(tape);
    }

    /// Evaluates the smooth function that F is at `other`.
    pub fn evaluate_on_piece_of(&mut self, other: &Self, tape: &Tape, x: impl Iterator<Item = f64>) {
        refill(&mut self.x, x);
        tape.run_on_piece(&self.x, &other.values, &mut self.values);
        self.read(tape);
    }

    fn read(&mut self, tape: &Tape) {
        refill(&mut self.y, tape.read_outputs(&self.values));
        self.norm = norm(&self.y);
        if self.norm.is_nan() || !self.x.iter().all(|x| x.is_finite()) {
            self.norm = f64::INFINITY;
        }
    }

    /// In the maximum norm.
    pub fn distance(&self, other: &[f64]) -> f64 {
        self.x.iter().zip(other).fold(0.0, |most, (x, other)| (x - other).abs().max(most))
    }

    /// The switches that have opposite signs here and at `other`.
    pub fn kinks_from(&self, other: &Self, tape: &Tape) -> usize {
        let sign =
            |point: &Self, id| crate::tape::Unary::Sign.value(tape.switching(&mut Real, id, &point.values));
        tape.switches().iter().filter(|&&id| sign(self, id) * sign(other, id) < 0.0).count()
    }

    pub fn jump_from(&self, other: &Self, tape: &Tape) -> Option<Id> {
        tape.jumps().iter().copied().find(|&id| self.values[id as usize] != other.values[id as usize])
    }
}
