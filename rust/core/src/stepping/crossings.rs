//! Locating where the switches of the state change sign along an interpolant.

use super::history::History;
use super::implicit::Implicit;
use super::{Crossing, Options};
use crate::anf::sign;
use crate::tape::{Id, Real};

/// A polynomial of the history, and the step over which it is examined.
#[derive(Clone, Copy)]
pub(super) struct Stretch<'a> {
    pub history: &'a History,
    pub degree: usize,
    pub times: [f64; 2],
}

pub(super) struct Watch<'a> {
    p: &'a [f64],
    events: Vec<Id>,
    /// The side of each switch; 0 while it has not left the kink on which it started.
    sides: Vec<f64>,
    /// The switches at the last accepted state.
    z: Vec<f64>,
    /// Those whose side differs at the end of the step, and of them the ones beyond doubt.
    changed: Vec<usize>,
    significant: Vec<usize>,
    y: Vec<f64>,
    yp: Vec<f64>,
    values: Vec<f64>,
    node_scales: Vec<f64>,
    /// The size of the terms of each switch, from [`Self::measure`].
    pub scales: Vec<f64>,
}

impl<'a> Watch<'a> {
    pub fn new(p: &'a [f64], events: Vec<Id>, z: Vec<f64>) -> Self {
        let sides = z.iter().map(|&z| if z == 0.0 { 0.0 } else { sign(z) }).collect();
        let empty = Vec::new;
        Self {
            p,
            events,
            sides,
            z,
            changed: Vec::new(),
            significant: Vec::new(),
            y: empty(),
            yp: empty(),
            values: empty(),
            node_scales: empty(),
            scales: empty(),
        }
    }

    fn look(&mut self, implicit: &mut Implicit<1>, stretch: Stretch, t: f64) {
        stretch.history.interpolate(stretch.degree, t, &mut self.y, &mut self.yp);
        implicit.evaluate(self.p, t, &self.y, &self.yp, &mut self.values);
    }

    fn switch(&self, implicit: &Implicit<1>, k: usize) -> f64 {
        implicit.dynamics.step.tape.switching(&mut Real, self.events[k], &self.values)
    }

    /// Whether the step just solved ends with some switch on another side.
    pub fn has_changed(&self, implicit: &Implicit<1>) -> bool {
        self.sides.iter().zip(&implicit.z).any(|(side, [z])| side * sign(*z) < 0.0)
    }

    /// Evaluates the tape at the end of the stretch, with the scales of the switches.
    pub fn measure(&mut self, implicit: &mut Implicit<1>, options: &Options, stretch: Stretch) {
        self.look(implicit, stretch, stretch.times[1]);
        let tape = &implicit.dynamics.step.tape;
        let sizes =
            self.y.iter().zip(&options.atol).map(|(y, atol)| y.abs() + atol / options.rtol.max(1e-14));
        tape.scales(&mut Real, &self.values, sizes, &mut self.node_scales);
        crate::linalg::reset(&mut self.scales, self.events.len(), 0.0);
        for (scale, &id) in self.scales.iter_mut().zip(&self.events) {
            tape.for_operands(id, |u| *scale += self.node_scales[u as usize]);
        }
    }

    /// Finds the switches that end the stretch on another side. A change within the error allowed
    /// is not worth a step of its own, and one within rounding is none.
    pub fn compare(&mut self, implicit: &mut Implicit<1>, options: &Options, stretch: Stretch) {
        self.measure(implicit, options, stretch);
        self.forget();
        for k in 0..self.events.len() {
            let (z, scale) = (self.switch(implicit, k), self.scales[k]);
            let swing = z.abs() + self.z[k].abs();
            if self.sides[k] * sign(z) < 0.0 && swing > 1e-15 * scale {
                self.changed.push(k);
                self.significant.extend((swing > options.rtol * scale).then_some(k));
            }
        }
    }

    pub fn forget(&mut self) {
        self.changed.clear();
        self.significant.clear();
    }

    pub fn is_at_kink(&self) -> bool {
        !self.significant.is_empty()
    }

    /// A jump among the changed switches.
    pub fn jump(&self, implicit: &Implicit<1>) -> Option<Id> {
        self.changed.iter().find(|&&k| k >= implicit.dynamics.step.tape.s()).map(|&k| self.events[k])
    }

    /// The part of the stretch that lies before the first significant crossing.
    pub fn first(&mut self, implicit: &mut Implicit<1>, stretch: Stretch) -> Option<f64> {
        let mut first = None;
        for at in 0..self.significant.len() {
            first =
                self.locate(implicit, stretch, self.significant[at], first.unwrap_or(1.0), 1e-6).or(first);
        }
        first
    }

    /// The least part of the stretch, up to `high`, at which switch k is on its new side.
    fn locate(
        &mut self,
        implicit: &mut Implicit<1>,
        stretch: Stretch,
        k: usize,
        mut high: f64,
        precision: f64,
    ) -> Option<f64> {
        let ([begin, end], side) = (stretch.times, self.sides[k]);
        let (mut low, mut at_low) = (0.0, self.z[k]);
        let mut at = |part: f64| {
            self.look(implicit, stretch, begin + part * (end - begin));
            self.switch(implicit, k)
        };
        let mut at_high = Some(at(high)).filter(|&z| sign(z) != side)?;
        // The Illinois rule, with bisection where an end is exactly on the kink.
        let mut kept = 0;
        for _ in 0..60 {
            if high - low <= precision * high {
                break;
            }
            let share =
                Some(at_low / (at_low - at_high)).filter(|share| *share > 0.0 && *share < 1.0).unwrap_or(0.5);
            let margin = 0.25 * precision * high;
            let middle = (low + share * (high - low)).clamp(low + margin, high - margin);
            let z = at(middle);
            if sign(z) == side {
                (low, at_low, at_high, kept) =
                    (middle, z, if kept == 1 { 0.5 * at_high } else { at_high }, 1);
            } else {
                (high, at_high, at_low, kept) =
                    (middle, z, if kept == -1 { 0.5 * at_low } else { at_low }, -1);
            }
        }
        Some(high)
    }

    /// Accepts the step, and appends its crossings.
    pub fn accept(&mut self, implicit: &mut Implicit<1>, stretch: Stretch, crossings: &mut Vec<Crossing>) {
        for at in 0..self.changed.len() {
            let (switch, [begin, end]) = (self.changed[at], stretch.times);
            let part = self.locate(implicit, stretch, switch, 1.0, 1e-10).unwrap_or(1.0);
            self.sides[switch] *= -1.0;
            crossings.push(Crossing {
                time: begin + part * (end - begin),
                switch,
                direction: self.sides[switch] as i8,
            });
        }
        for ((side, kept), &[z]) in self.sides.iter_mut().zip(&mut self.z).zip(&implicit.z) {
            *kept = z;
            if *side == 0.0 && z != 0.0 {
                *side = sign(z);
            }
        }
    }
}
