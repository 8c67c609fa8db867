//! Points at which F has lost its digits, so that its scale excuses any residual, as it does beside 0/0.
//!
//! A scale that is far smaller further away betrays such a point. On the way there F gets clear of its rounding. From
//! a root, even one with an infinite slope, it then grows with the distance. Around a spike it keeps its distance from zero.

use super::stopping::GROWN;
use super::{Newton, Run, TOLERANCE};
use crate::error::Result;

/// A scale that falls by this factor has collapsed.
const COLLAPSE: f64 = 16.0;
/// F is followed between these relative distances, each time twice as far.
const NEAREST: f64 = 1e-10;
const FURTHEST: f64 = 0.1;
/// The relative distance at which slopes are trusted again.
const BESIDE: f64 = 2e-3;
const RUNGS: i32 = 90;
/// A value is clear if it is so many times its jitter.
const CLEAR: f64 = 3.0;
/// Beside a root it then grows by more than this in two rungs.
const GROWTH: f64 = 1.3;

/// Noise of this part of the first residual could have made the zero, if it has grown since the start.
const LOUD: f64 = 1e-4;

/// What one equation has shown on the way out.
#[derive(Clone, Copy, PartialEq)]
enum Course {
    Drowned,
    /// It got clear of its rounding at this rung, with this value.
    Clear(i32, f64),
    Flat,
    Growing,
}

impl Run<'_, '_> {
    pub(super) fn is_on_a_spike(&mut self) -> Result<bool> {
        let (x, start) = (self.state.current.x.clone(), self.state.start.clone());
        let mut random = fastrand::Rng::with_seed(0);
        let parts: Vec<f64> = x.iter().map(|_| (0.2 + random.f64()).copysign(random.f64() - 0.5)).collect();
        let rows = if self.system.can_amplify() { self.collapsing(&x, &parts)? } else { Vec::new() };
        if !rows.is_empty() {
            let any_way = x.iter().zip(&parts).map(|(x, part)| part * (x.abs() + f64::EPSILON)).collect();
            for way in [any_way].into_iter().chain(self.drift(&rows, &parts)?) {
                let reach =
                    way.iter().zip(&x).map(|(way, x): (&f64, _)| way.abs() / (x.abs() + f64::EPSILON));
                let first = NEAREST / reach.fold(f64::MIN_POSITIVE, f64::max);
                for side in [first, -first] {
                    // An unknown may be small beside the 1 that it is added to, as a rate of interest is.
                    let moved = |t: f64, (x, way): (&f64, &f64)| {
                        x + (t * way).abs().min(FURTHEST * (1.0 + x.abs())).copysign(t * way)
                    };
                    let at = |rung| x.iter().zip(&way).map(|j| moved(side * 2_f64.powi(rung), j)).collect();
                    if self.courses(&rows, at)?.contains(&Course::Flat) {
                        return Ok(true);
                    }
                }
            }
        }
        let further = |rung| 1.0 + (NEAREST * 2_f64.powi(rung)).min(FURTHEST);
        let outwards = |rung| x.iter().map(|x| x * further(rung)).collect();
        // A quotient of two tails loses its digits for good, and its noise has zeros of its own.
        if self.system.can_amplify() {
            let (Newton { current, first_norm, .. }, tape) = (&*self.state, &*self.system.tape);
            let [now, then] =
                [&current.values, &tape.values(&start, self.p)?].map(|values| tape.measured_noise(values));
            self.work.spend(30 * tape.size())?;
            let is_loud = |&i: &usize| !(now[i] <= (LOUD * first_norm).max(GROWN * then[i]));
            let loud: Vec<usize> = (0..x.len()).filter(is_loud).collect();
            if self.courses(&loud, outwards)?.contains(&Course::Drowned) {
                return Ok(true);
            }
        }
        if !self.has_run_off() {
            return Ok(false);
        }
        // Digits that were lost on a long way come back only on the way home.
        let rows: Vec<usize> = (0..x.len()).collect();
        let out = self.courses(&rows, outwards)?;
        let home = |rung| x.iter().zip(&start).map(|(x, x0)| x0 + (x - x0) / 2_f64.powi(1 + rung)).collect();
        Ok(self
            .courses(&rows, home)?
            .into_iter()
            .zip(out)
            .any(|(home, out)| home == Course::Flat && out != Course::Growing))
    }

    /// The equations whose scale collapses on both sides of x, as far as they are in the domain.
    fn collapsing(&mut self, x: &[f64], parts: &[f64]) -> Result<Vec<usize>> {
        let (rounding, tape) = (self.state.rounding().max(TOLERANCE), &*self.system.tape);
        let Newton { current, spare, floor, scales, .. } = &mut *self.state;
        current.measure(tape, floor, rounding, scales);
        let (mut there, mut collapses) = (Vec::new(), vec![false; tape.m()]);
        for (distance, unit) in [(FURTHEST, 0.0), (FURTHEST, 1.0), (1e-3 * FURTHEST, 1.0)] {
            let mut most = vec![f64::NAN; tape.m()];
            for side in [distance, -distance] {
                spare.evaluate(
                    tape,
                    self.p,
                    x.iter().zip(parts).map(|(x, part)| x + side * part * (x.abs() + unit)),
                );
                spare.measure(tape, floor, rounding, &mut there);
                self.work.spend(50 + 7 * tape.size())?;
                let seen = tape.read_outputs(&there).zip(&spare.y).map(|(scale, y)| scale + 0.0 * y);
                most.iter_mut().zip(seen).for_each(|(most, scale)| *most = most.max(scale));
                if most.iter().zip(tape.read_outputs(scales)).all(|(most, here)| COLLAPSE * most >= here) {
                    break;
                }
            }
            for (i, here) in tape.read_outputs(scales).enumerate() {
                collapses[i] |= COLLAPSE * most[i] < here;
            }
        }
        Ok((0..tape.m()).filter(|&i| collapses[i]).collect())
    }

    /// The way in which the rounding of these equations moves the root. The others hold along it. The slopes have lost
    /// their digits too, so they are taken at some distance.
    fn drift(&mut self, rows: &[usize], parts: &[f64]) -> Result<Option<Vec<f64>>> {
        let (Newton { current, spare, .. }, tape) = (&mut *self.state, &*self.system.tape);
        let mut way = vec![0.0; tape.m()];
        tape.jitter(&current.values, &mut fastrand::Rng::with_seed(0), &mut spare.values);
        rows.iter().for_each(|&i| way[i] = spare.values[tape.outputs()[i] as usize] - current.y[i]);
        let beside =
            current.x.iter().zip(parts).map(|(x, part)| x + BESIDE * part.signum() * (x.abs() + 1.0));
        let values = tape.values(&beside.collect::<Vec<_>>(), self.p)?;
        let is_regular = self.state.factor(self.system, &values, self.work)? || self.refactor()?;
        if is_regular {
            self.state.divide(&mut way);
        }
        self.refactor()?;
        Ok((is_regular && way.iter().all(|part| part.is_finite())).then_some(way))
    }

    /// Follows the equations `rows` over the points that `at` gives.
    fn courses(&mut self, rows: &[usize], at: impl Fn(i32) -> Vec<f64>) -> Result<Vec<Course>> {
        let (Newton { current, spare, .. }, tape) = (&mut *self.state, &*self.system.tape);
        let (mut courses, mut last) = (vec![Course::Drowned; rows.len()], Vec::new());
        for rung in 0..RUNGS {
            let x = at(rung);
            if x == last || courses.iter().all(|course| matches!(course, Course::Flat | Course::Growing)) {
                break;
            }
            spare.evaluate(tape, self.p, x.iter().copied());
            let noise = tape.measured_noise(&spare.values);
            self.work.spend(200 + 15 * tape.size())?;
            for (course, &i) in courses.iter_mut().zip(rows) {
                let y = spare.y[i];
                *course = match *course {
                    Course::Drowned if y.abs() > CLEAR * noise[i] && y.is_finite() => Course::Clear(rung, y),
                    Course::Clear(since, first) if rung == since + 2 => {
                        let is_flat = y / first <= GROWTH || y.abs() < current.y[i].abs();
                        if is_flat { Course::Flat } else { Course::Growing }
                    }
                    course => course,
                };
            }
            last = x;
        }
        Ok(courses)
    }
}
