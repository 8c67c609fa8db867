//! One step of the generalized trapezoidal rule across kinks: the segment is split at them, and Newton's method
//! runs on the exact mean of the secant model.

use crate::anf::{Linearizer, Model, Piece, Plan, Tilt, sign};
use crate::error::Result;
use crate::linalg::{Accumulator, Factors, Sparse, norm, refill};
use crate::newton;
use crate::stepping::implicit::TOLERANCE;
use crate::tape::{Real, Tape};
use crate::work::Work;

/// One step, by the values of the tape of f at its two ends.
pub(super) struct Segment<'a> {
    tape: &'a Tape,
    plan: &'a Plan,
    pub p: &'a [f64],
    work: &'a Work<'a>,
    pub old: Vec<f64>,
    pub new: Vec<f64>,
    point: Vec<f64>,
    pub h: f64,
}

/// The secant model along a segment, at the part `at` of the way.
#[derive(Clone)]
struct Knot {
    at: f64,
    z: Vec<f64>,
    /// |z| less the line between its values at the ends.
    sag: Vec<f64>,
}

impl<'a> Segment<'a> {
    pub fn new((tape, plan): &'a (Tape, Plan), work: &'a Work<'a>) -> Self {
        Self { tape, plan, p: &[], work, old: Vec::new(), new: Vec::new(), point: Vec::new(), h: 0.0 }
    }

    /// f at the start.
    pub fn old_slopes(&self) -> impl Iterator<Item = f64> + '_ {
        self.tape.read_outputs(&self.old)
    }

    pub fn end_at(&mut self, x: &[f64], t: f64) -> Result<()> {
        refill(&mut self.point, x.iter().copied().chain([t]));
        self.tape.run(&mut Real, &self.point, self.p, &mut self.new);
        self.work.spend(3 * self.tape.size())
    }

    fn ends(&self) -> impl Iterator<Item = [f64; 2]> + '_ {
        self.tape
            .switches()
            .iter()
            .map(|&id| [&self.old, &self.new].map(|values| self.tape.switching(&mut Real, id, values)))
    }

    /// A switch that bends on the way does so because an earlier one changes its sign.
    pub fn has_kink(&self) -> bool {
        self.ends().any(|[old, new]| sign(old) != sign(new))
    }

    /// The ends and the kinks between them, in order.
    fn knots(&self, secant: &Model) -> Result<Vec<Knot>> {
        let ends: Vec<[f64; 2]> = self
            .ends()
            .map(|pair| if pair.iter().all(|z| z.is_finite()) { pair } else { [1.0; 2] })
            .collect();
        let knot = |at: f64| {
            let mut knot = Knot { at, z: vec![0.0; ends.len()], sag: vec![0.0; ends.len()] };
            for (k, [old, new]) in ends.iter().enumerate() {
                knot.z[k] = (1.0 - at) * old + at * new + secant.blocks.l.dot(k, &knot.sag);
                knot.sag[k] = knot.z[k].abs() - ((1.0 - at) * old.abs() + at * new.abs());
            }
            knot
        };
        let mut knots = vec![knot(0.0), knot(1.0)];
        // Between the kinks of the earlier switches, switch k is linear.
        for k in 0..ends.len() {
            for i in (1..knots.len()).rev() {
                let (left, right) = (&knots[i - 1], &knots[i]);
                if left.z[k].min(right.z[k]) < 0.0 && left.z[k].max(right.z[k]) > 0.0 {
                    let at = left.at + (right.at - left.at) * left.z[k] / (left.z[k] - right.z[k]);
                    self.work.spend(secant.size())?;
                    knots.insert(i, knot(at));
                }
            }
        }
        Ok(knots)
    }

    /// x̂ − x̌ − h · mean, and the knots.
    fn defect(&self) -> Result<(Vec<f64>, Vec<Knot>)> {
        let mut secant = Model::default();
        Linearizer::default().linearize(
            self.tape,
            self.plan,
            &self.new,
            Some(&self.old),
            Tilt::None,
            &mut secant,
        );
        let (knots, mut mean_sag) = (self.knots(&secant)?, vec![0.0; secant.s()]);
        for pair in knots.windows(2) {
            pair.iter().for_each(|knot| {
                crate::linalg::axpy(0.5 * (pair[1].at - pair[0].at), &knot.sag, &mut mean_sag)
            });
        }
        let defect = self.tape.outputs().iter().enumerate().map(|(i, &f)| {
            let mean =
                0.5 * (self.old[f as usize] + self.new[f as usize]) + secant.blocks.y.dot(i, &mean_sag);
            self.new[i] - self.old[i] - self.h * mean
        });
        Ok((defect.collect(), knots))
    }

    /// I − h ∫ s J(s) ds, with the signatures along the way, and secant slopes or those at the new end.
    fn jacobian(&self, knots: &[Knot], by_secants: bool) -> Result<Sparse> {
        let (n, mut tangent) = (self.tape.m(), Model::default());
        Linearizer::default().linearize(
            self.tape,
            self.plan,
            &self.new,
            by_secants.then_some(&self.old),
            Tilt::ActiveBranch,
            &mut tangent,
        );
        let (mut matrix, mut sum) = (Sparse::new(n), Accumulator::default());
        (0..n).for_each(|i| matrix.push_row([(i, 1.0)].into_iter()));
        sum.reserve(n);
        for pair in knots.windows(2) {
            self.work.spend(4 * tangent.size())?;
            let sigma: Vec<f64> = pair[0].z.iter().zip(&pair[1].z).map(|(a, b)| sign(a + b)).collect();
            let (piece, so_far) =
                (Piece::jacobian(&tangent, &sigma)?, std::mem::replace(&mut matrix, Sparse::new(n)));
            for i in 0..n {
                sum.add(1.0, so_far.row(i));
                sum.add(
                    -0.5 * self.h * (pair[1].at.powi(2) - pair[0].at.powi(2)),
                    piece.row(i).filter(|entry| entry.0 < n),
                );
                sum.flush(&mut matrix);
            }
        }
        Ok(matrix)
    }

    /// Damped Newton from `x`, at which the segment ends. Returns the number of steps it took.
    pub fn solve(&mut self, x: &mut Vec<f64>, t: f64, floor: &[f64]) -> Result<Option<usize>> {
        let (mut factors, mut scales) = (Factors::default(), Vec::new());
        let (mut defect, mut knots) = self.defect()?;
        let (mut by_secants, mut was_stuck) = (false, false);
        for iteration in 0..100 {
            let sizes: Vec<f64> =
                (0..x.len()).map(|j| x[j].abs() + self.old[j].abs() + floor[j]).chain([t.abs()]).collect();
            self.tape.scales(&mut Real, &self.new, TOLERANCE, sizes.iter().copied(), &mut scales);
            let scale = |i: usize, f: usize| sizes[i] + self.h.abs() * (scales[f] + self.old[f].abs());
            let errors = self
                .tape
                .outputs()
                .iter()
                .enumerate()
                .map(|(i, &f)| defect[i].abs() / (scale(i, f as usize) + f64::MIN_POSITIVE));
            let error = crate::linalg::max_norm(&errors.collect::<Vec<_>>());
            if error <= 0.1 * newton::TOLERANCE {
                return Ok(Some(iteration));
            } else if !factors.factor(&mut self.jacobian(&knots, by_secants)?, self.work)? {
                return Ok(None);
            }
            let (mut step, size, mut improved) = (defect.clone(), norm(&defect), false);
            factors.solve(&mut step);
            for halving in 0..if error <= TOLERANCE { 1 } else { 30 } {
                let trial: Vec<f64> =
                    x.iter().zip(&step).map(|(x, step)| x - step / f64::from(1 << halving)).collect();
                self.end_at(&trial, t)?;
                (defect, knots) = self.defect()?;
                if norm(&defect) < size {
                    (*x, improved) = (trial, true);
                    break;
                }
            }
            // Beside an infinite slope the secants are the better guide.
            by_secants ^= !(norm(&defect) < 0.25 * size);
            if !improved {
                self.end_at(x, t)?;
                if was_stuck || error <= TOLERANCE {
                    return Ok((error <= TOLERANCE).then_some(iteration));
                }
                (defect, knots) = self.defect()?;
            }
            was_stuck = !improved;
        }
        Ok(None)
    }
}
