//! A step of all lanes, and the methods that take it.

use super::code::Bank;
use super::vector::{Set, Vector, W, each, greater};
use crate::stepping::Options;
use crate::stepping::polynomial::{Basis, TERMS};

pub(super) struct Step {
    pub t: Vector,
    /// Signed.
    pub h: Vector,
    pub y: Vec<Vector>,
    /// For each unknown, those of `Polynomial` for a one-step method. The first is the new state.
    pub terms: Vec<[Vector; TERMS]>,
    /// The reciprocals of the errors allowed.
    pub weights: Vec<Vector>,
    /// The parts of the step at which the watch samples it, if there is one.
    pub nodes: Option<Basis>,
}

pub(super) struct Estimate {
    pub error: Vector,
    /// The square of h times the fastest rate of the system.
    pub stiffness: Vector,
}

pub(super) trait Scheme {
    const IS_EXPLICIT: bool;
    /// That of the interpolant, and the number of points at which the watch samples it.
    const DEGREE: usize;
    const SAMPLES: usize;
    /// The error goes with this power of h.
    const ORDER: f64;
    /// How many features of a smooth function a step may pass.
    const FEATURES: f64;

    fn new(n: usize) -> Self;
    /// Fills the terms and the weights.
    fn attempt(&mut self, step: &mut Step, bank: &mut Bank, options: &Options) -> Estimate;
    /// Writes the best state that it has for this part of the step.
    fn state(&mut self, step: &Step, bank: &mut Bank, theta: &Vector, y: &mut [Vector]);
    /// The same at an inner one of the nodes.
    fn sample(&mut self, step: &Step, node: usize, y: &mut [Vector]);
    /// The lanes whose step has ended on another branch. This comes last.
    fn strays(&mut self, _: &Step, _: &mut Bank, _rtol: f64) -> Set {
        0
    }
}

/// The factor between term j and the next.
#[inline(always)]
fn factor(j: usize, theta: f64) -> f64 {
    if j.is_multiple_of(2) { theta - 1.0 } else { theta }
}

impl Step {
    pub fn new(n: usize, nodes: Option<Basis>) -> Self {
        let zero = [0.0; W];
        Self {
            t: zero,
            h: zero,
            y: vec![zero; n],
            terms: vec![[zero; TERMS]; n],
            weights: vec![zero; n],
            nodes,
        }
    }

    /// The weight of unknown j in a step to the value `new`.
    #[inline(always)]
    pub fn weight(&self, j: usize, new: &Vector, options: &Options) -> Vector {
        let (old, atol, rtol) = (&self.y[j], options.atol[j] + 1e-300, options.rtol(j));
        each(|l| 1.0 / (atol + rtol * greater(old[l].abs(), new[l].abs())))
    }

    #[inline(always)]
    pub fn time(&self, theta: &Vector) -> Vector {
        each(|l| self.t[l] + theta[l] * self.h[l])
    }

    /// Unknown j at this part of the step, and its derivative by that.
    #[inline(always)]
    pub fn at(&self, degree: usize, j: usize, theta: &Vector) -> [Vector; 2] {
        let (terms, y) = (&self.terms[j], &self.y[j]);
        let (mut value, mut slope) = (terms[degree], [0.0; W]);
        for k in (1..degree).rev() {
            // Counted from the start, the first two factors change places.
            let factor = each(|l| factor(if k == 1 { 0 } else { k }, theta[l]));
            slope = if k + 1 == degree { value } else { each(|l| value[l] + factor[l] * slope[l]) };
            value = each(|l| terms[k][l] + factor[l] * value[l]);
        }
        [each(|l| y[l] + theta[l] * value[l]), each(|l| value[l] + theta[l] * slope[l])]
    }

    #[inline(always)]
    pub fn interpolate(&self, degree: usize, theta: &Vector, y: &mut [Vector]) {
        for (j, slot) in y.iter_mut().enumerate() {
            *slot = self.at(degree, j, theta)[0];
        }
    }

    /// Appends the state of one lane at this part of the step.
    pub fn append(&self, degree: usize, lane: usize, theta: f64, y: &mut Vec<f64>) {
        let value = |terms: &[Vector; TERMS]| {
            (0..=degree).rev().fold(0.0, |sum, k| terms[k][lane] + factor(k, theta) * sum)
        };
        y.extend(self.terms.iter().map(value));
    }
}
