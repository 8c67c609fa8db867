//! The point of a polyhedron nearest to the origin, by the dual active-set method of Goldfarb and
//! Idnani with the identity as Hessian.
//!
//! Constraints are added one at a time and each addition starts from the last solution, so a
//! branching search clones its parent and pays only for what is new.

use super::{axpy, dot, norm};
use crate::error::Result;
use crate::work::Work;
use std::rc::Rc;

/// A unit normal this close to the span of the active ones depends on them.
const DEPENDENT: f64 = 1e-11;
/// Violations below this, relative to the terms of a constraint, are rounding.
const FEASIBLE: f64 = 1e-10;

#[derive(Clone, Copy, PartialEq)]
pub enum Relation {
    Equal,
    AtLeast,
}

/// normal · x + offset ≥ 0, with a unit normal.
struct HalfSpace {
    normal: Vec<f64>,
    offset: f64,
}

#[derive(Clone)]
struct Active {
    /// The inequality, or `None` for an equation, which never leaves.
    index: Option<usize>,
    multiplier: f64,
    /// Its normal in the orthonormal basis: a column of the triangular factor.
    column: Vec<f64>,
}

#[derive(Clone)]
pub struct Polyhedron {
    point: Vec<f64>,
    inequalities: Vec<Rc<HalfSpace>>,
    active: Vec<Active>,
    basis: Vec<Rc<Vec<f64>>>,
    /// The method ran out of steps, so "empty" was not proved.
    pub gave_up: bool,
}

impl Polyhedron {
    pub fn whole(dimension: usize) -> Self {
        Self {
            point: vec![0.0; dimension],
            inequalities: Vec::new(),
            active: Vec::new(),
            basis: Vec::new(),
            gave_up: false,
        }
    }

    /// The nearest point, after a [`Self::settle`] that returned true.
    pub fn point(&self) -> &[f64] {
        &self.point
    }

    /// Imposes normal · x + offset = 0 or ≥ 0. False means that the polyhedron is now empty, and
    /// true decides nothing before [`Self::settle`].
    pub fn require(&mut self, normal: &[f64], offset: f64, relation: Relation, work: &Work) -> Result<bool> {
        let length = norm(normal);
        if length == 0.0 {
            return Ok(offset == 0.0 || (offset > 0.0 && relation == Relation::AtLeast));
        }
        let above = relation == Relation::Equal && dot(normal, &self.point) + offset > 0.0;
        let scale = if above { -1.0 } else { 1.0 } / length;
        let half = HalfSpace { normal: normal.iter().map(|v| scale * v).collect(), offset: scale * offset };
        if relation == Relation::Equal {
            return self.activate(&half, None, work);
        }
        self.inequalities.push(Rc::new(half));
        Ok(true)
    }

    /// [`Self::require`], then [`Self::settle`].
    pub fn cut(&mut self, normal: &[f64], offset: f64, relation: Relation, work: &Work) -> Result<bool> {
        Ok(self.require(normal, offset, relation, work)? && self.settle(work)?)
    }

    /// Moves to the nearest point, and tells whether there is one.
    pub fn settle(&mut self, work: &Work) -> Result<bool> {
        for _ in 0..50 + 10 * self.inequalities.len() {
            work.spend(50 + self.inequalities.len() * (8 + self.point.len() / 2))?;
            let size = norm(&self.point);
            let violations = self.inequalities.iter().map(|half| self.violation(half, size)).enumerate();
            let Some((index, _)) = violations.filter(|(_, v)| *v > 0.0).max_by(|a, b| a.1.total_cmp(&b.1))
            else {
                return Ok(true);
            };
            if !self.activate(&Rc::clone(&self.inequalities[index]), Some(index), work)? {
                return Ok(false);
            }
        }
        self.gave_up = true;
        Ok(false)
    }

    /// Whether this polyhedron, which must be a cone, has a point besides the origin.
    pub fn has_ray(&self, work: &Work) -> Result<bool> {
        let n = self.point.len();
        for (j, side) in (0..n).flat_map(|j| [(j, 1.0), (j, -1.0)]) {
            let normal: Vec<f64> = (0..n).map(|i| side * f64::from(i == j)).collect();
            if self.clone().cut(&normal, -1.0, Relation::AtLeast, work)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Positive if the point, whose norm is `size`, is outside by more than rounding.
    fn violation(&self, half: &HalfSpace, size: f64) -> f64 {
        -(dot(&half.normal, &self.point) + half.offset) - FEASIBLE * (size + half.offset.abs())
    }

    /// Moves onto the boundary of `half`, dropping the active inequalities that stop binding.
    fn activate(&mut self, half: &HalfSpace, index: Option<usize>, work: &Work) -> Result<bool> {
        let mut multiplier = 0.0;
        loop {
            let k = self.active.len();
            work.spend(200 + k * (k / 2 + 2 * self.point.len()))?;
            let (mut direction, mut column) = (half.normal.clone(), vec![0.0; k]);
            // Orthogonalizing twice keeps the basis orthonormal to rounding.
            for _ in 0..2 {
                for (q, entry) in self.basis.iter().zip(&mut column) {
                    let along = dot(q, &direction);
                    axpy(-along, q, &mut direction);
                    *entry += along;
                }
            }
            let mut rates = column.clone();
            for (j, active) in self.active.iter().enumerate().rev() {
                rates[j] /= active.column[j];
                axpy(-rates[j], &active.column[..j], &mut rates);
            }
            let length = norm(&direction);
            let free = length > DEPENDENT;
            if !free && self.violation(half, norm(&self.point)) <= 0.0 {
                return Ok(true);
            }
            let full = if free {
                -(dot(&half.normal, &self.point) + half.offset) / (length * length)
            } else {
                f64::INFINITY
            };
            let can_leave = |&j: &usize| self.active[j].index.is_some() && rates[j] > DEPENDENT;
            let limits = (0..k).filter(can_leave).map(|j| (j, self.active[j].multiplier.max(0.0) / rates[j]));
            let leaving = limits.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|limit| limit.1 < full);
            let step = leaving.map_or(full, |limit| limit.1);
            if !step.is_finite() {
                return Ok(false);
            }
            if free {
                axpy(step, &direction, &mut self.point);
            }
            self.active.iter_mut().zip(&rates).for_each(|(active, rate)| active.multiplier -= step * rate);
            multiplier += step;
            if let Some((j, _)) = leaving {
                self.release(j);
                continue;
            }
            direction.iter_mut().for_each(|v| *v /= length);
            column.push(length);
            self.basis.push(Rc::new(direction));
            self.active.push(Active { index, multiplier, column });
            return Ok(true);
        }
    }

    /// Removes an active constraint, and rotates the factor back to triangular form.
    fn release(&mut self, leaving: usize) {
        self.active.remove(leaving);
        for j in leaving..self.active.len() {
            let (a, b) = (self.active[j].column[j], self.active[j].column[j + 1]);
            let (cos, sin) = (a / a.hypot(b), b / a.hypot(b));
            let rotate = |u: &mut f64, w: &mut f64| (*u, *w) = (cos * *u + sin * *w, cos * *w - sin * *u);
            for active in &mut self.active[j..] {
                let (upper, lower) = active.column.split_at_mut(j + 1);
                rotate(&mut upper[j], &mut lower[0]);
            }
            self.active[j].column.pop();
            let (upper, lower) = self.basis.split_at_mut(j + 1);
            Rc::make_mut(&mut upper[j])
                .iter_mut()
                .zip(Rc::make_mut(&mut lower[0]))
                .for_each(|(u, w)| rotate(u, w));
        }
        self.basis.pop();
    }
}
