//! The pair of order 8, as in `methods::rk`.

use super::code::Bank;
use super::step::{Estimate, Scheme, Step};
use super::vector::{Square, Vector, W, combine, each, greater};
use crate::kernel::Stage;
use crate::stepping::Options;
use crate::stepping::methods::{DEFECT_SHARE, EIGHTH, TESTED_AT, for_each};

/// For each unknown, h times its slope at each stage.
pub(super) struct Explicit(Vec<[Vector; 16]>);

impl Explicit {
    #[inline(always)]
    fn keep(&mut self, stage: usize, h: &Vector, bank: &mut Bank) {
        for (rises, slope) in self.0.iter_mut().zip(bank.run(Stage::Iterate)) {
            rises[stage] = each(|l| h[l] * slope[l]);
        }
    }
}

impl Scheme for Explicit {
    const IS_EXPLICIT: bool = true;
    const DEGREE: usize = 7;
    const SAMPLES: usize = 8;
    const ORDER: f64 = EIGHTH.order as f64;
    const FEATURES: f64 = EIGHTH.samples;

    fn new(n: usize) -> Self {
        Self(vec![[[0.0; W]; 16]; n])
    }

    #[inline(always)]
    fn attempt(&mut self, step: &mut Step, bank: &mut Bank, options: &Options) -> Estimate {
        let (n, h, end) = (self.0.len(), step.h, EIGHTH.end);
        bank.place(step.t).iter_mut().zip(&step.y).for_each(|(slot, y)| *slot = *y);
        self.keep(0, &h, bank);
        for_each!(stage in [1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
            let state = bank.place(step.time(&[EIGHTH.nodes[stage - 1]; W]));
            for ((slot, y), rises) in state.iter_mut().zip(&step.y).zip(&self.0) {
                let change = combine(EIGHTH.stages[stage - 1], rises);
                *slot = each(|l| y[l] + change[l]);
            }
            self.keep(stage, &h, bank);
        });

        let [mut high, mut low, mut rise, mut gap, mut defect] = [Square::default(); 5];
        for (j, rises) in self.0.iter().enumerate() {
            let (change, before) =
                (combine(EIGHTH.stages[end - 1], rises), combine(EIGHTH.stages[end - 2], rises));
            let (new, terms) = (each(|l| step.y[j][l] + change[l]), &mut step.terms[j]);
            (terms[0], terms[1], terms[2]) = (new, change, each(|l| rises[end][l] - change[l]));
            terms[3] = each(|l| rises[0][l] + rises[end][l] - 2.0 * change[l]);
            for_each!(k in [0 1] {
                let (even, odd) = (combine(EIGHTH.dense[2 * k], rises), combine(EIGHTH.dense[2 * k + 1], rises));
                let sign = if k == 0 { 1.0 } else { -1.0 };
                (terms[4 + 2 * k], terms[5 + 2 * k]) = (each(|l| sign * (even[l] + odd[l])), each(|l| sign * odd[l]));
            });
            let weight = step.weight(j, &new, options);
            high.add(combine(EIGHTH.errors[0], rises), &weight);
            low.add(combine(EIGHTH.errors[1], rises), &weight);
            rise.add(each(|l| rises[end][l] - rises[end - 1][l]), &weight);
            gap.add(each(|l| change[l] - before[l]), &weight);
            step.weights[j] = weight;
        }

        let state = bank.place(step.time(&[TESTED_AT; W]));
        for (j, (slot, rises)) in state.iter_mut().zip(&mut self.0).enumerate() {
            [*slot, rises[0]] = step.at(Self::DEGREE, j, &[TESTED_AT; W]);
        }
        self.keep(1, &h, bank);
        for (rises, weight) in self.0.iter().zip(&step.weights) {
            defect.add(each(|l| DEFECT_SHARE * (rises[0][l] - rises[1][l])), weight);
        }
        let (high, low, rise, gap, defect) =
            (high.total(n), low.total(n), rise.total(n), gap.total(n), defect.total(n));
        // The two estimates together go with h⁸.
        let error =
            each(|l| greater(defect[l], high[l] * (high[l] / (high[l] + 0.01 * low[l] + 1e-300))).sqrt());
        Estimate { error, stiffness: each(|l| rise[l] / (gap[l] + 1e-300)) }
    }

    #[inline(always)]
    fn state(&mut self, step: &Step, _: &mut Bank, theta: &Vector, y: &mut [Vector]) {
        step.interpolate(Self::DEGREE, theta, y);
    }

    #[inline(always)]
    fn sample(&mut self, step: &Step, node: usize, y: &mut [Vector]) {
        step.interpolate(Self::DEGREE, &[step.nodes.unwrap_or_default()[node]; W], y);
    }
}
