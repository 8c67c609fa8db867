//! The arithmetic of one explicit step. It is compiled apart for a system of one block, with the weights as constants.

use super::Rk;
use super::pairs::{Pair, Row};
use crate::kernel::read_singly;
use crate::stepping::driver::Step;
use crate::stepping::polynomial::{BLOCK, Block};
use crate::stepping::switches::Switches;

/// A first slope that has no value is taken this part of the step further on.
const NUDGE: f64 = 1e-10;

/// Runs the body for each number in turn, as a loop would if it were unrolled.
macro_rules! for_each {
    ($i:ident in [$($number:literal)*] $body:block) => { $({ let $i: usize = $number; $body })* };
}

pub(in crate::stepping) use for_each;

/// Overwrites `out` with h Σ weight · slope, plus the `base` if there is one.
#[inline(always)]
pub(super) fn combine(row: Row, h: f64, slopes: &[Block], base: Option<&[Block]>, out: &mut [Block]) {
    let blocks = out.len();
    for (b, out) in out.iter_mut().enumerate() {
        let mut sum = [0.0; BLOCK];
        let [earlier @ .., (newest, last_weight)] = row else { return };
        for &(stage, weight) in earlier {
            let slope = slopes[stage * blocks + b];
            for i in 0..BLOCK {
                sum[i] += weight * slope[i];
            }
        }
        let base = base.map_or([0.0; BLOCK], |base| base[b]);
        // Only one product and two sums wait for the newest slope.
        let slope = slopes[newest * blocks + b];
        (0..BLOCK).for_each(|i| sum[i] = base[i] + (h * sum[i] + (h * last_weight) * slope[i]));
        *out = sum;
    }
}

#[inline(always)]
pub(super) fn copy(target: &mut [Block], source: &[Block]) {
    // A call of memcpy costs more than the stage of a small system.
    if let ([target], [source]) = (&mut *target, source) {
        *target = *source
    } else {
        target.copy_from_slice(source)
    }
}

impl Rk<'_> {
    /// The first slope on a new piece. Otherwise it is the last of the step before.
    pub(super) fn open(&mut self, step: &Step, switches: &mut Switches) {
        let Self { field, past, slopes, last_slope, .. } = self;
        copy(field.state(), past.blocks(0));
        if !field.evaluate(step.begin, switches).as_flattened().iter().all(|slope| slope.is_finite()) {
            // A branch that has just been entered may have no value on its edge, as m / V has none in an empty tank.
            combine(&[(0, NUDGE)], step.h, last_slope, Some(past.blocks(0)), field.state());
            field.evaluate(step.begin.plus(NUDGE * step.h), switches);
        }
        copy(&mut slopes[..last_slope.len()], field.runner.outputs().as_chunks().0);
    }

    /// Computes the slopes, the new state, the differences that estimate its error, and the interpolant.
    #[inline(always)]
    pub(super) fn stages(&mut self, pair: &Pair, blocks: usize, step: &Step, switches: &mut Switches) {
        let Self { field, past, present, slopes, gap, sums, .. } = self;
        let (h, old, slopes) =
            (step.h, &past.blocks(0)[..blocks], &mut slopes[..(1 + pair.stages.len()) * blocks]);
        present.span(step.end, h, 3 + pair.dense.len());
        let [new, change, second, third, mut higher @ ..] = present.terms_mut(blocks);
        for_each!(stage in [1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
            if let Some(row) = pair.stages.get(stage - 1) {
                let state = &mut field.state()[..blocks];
                combine(row, h, slopes, Some(old), state);
                if stage + 1 == pair.end {
                    copy(&mut gap[..blocks], state);
                } else if stage == pair.end {
                    copy(&mut new[..blocks], state);
                }
                let node = pair.nodes[stage - 1];
                let slope = field.evaluate_when(|| if node == 1.0 { step.end } else { step.begin.plus(node * h) }, switches);
                match blocks {
                    1 => slopes[stage] = read_singly(&slope[0]),
                    _ => copy(&mut slopes[stage * blocks..][..blocks], &slope[..blocks]),
                }
            }
        });

        // Hermite's cubic, and the higher terms by pairs.
        combine(pair.stages[pair.end - 1], h, slopes, None, &mut change[..blocks]);
        for b in 0..blocks {
            let (first, last, change, mut terms) =
                (slopes[b], slopes[pair.end * blocks + b], change[b], [gap[b]; 3]);
            for i in 0..BLOCK {
                terms[0][i] -= new[b][i];
                terms[1][i] = h * last[i] - change[i];
                terms[2][i] = h * (first[i] + last[i]) - 2.0 * change[i];
            }
            [gap[b], second[b], third[b]] = terms;
        }
        for_each!(k in [0 1] {
            let ([even, odd], signed) = (&mut higher.as_chunks_mut().0[k], if k == 0 { h } else { -h });
            if let Some(row) = pair.dense.get(2 * k + 1) {
                combine(row, signed, slopes, None, &mut odd[..blocks]);
            }
            if let Some(row) = pair.dense.get(2 * k) {
                combine(row, signed, slopes, (pair.dense.len() > 1).then_some(&**odd), &mut even[..blocks]);
            }
            if let Some(row) = pair.errors.get(k) {
                combine(row, h, slopes, None, &mut sums[k][..blocks]);
            }
        });
    }
}
