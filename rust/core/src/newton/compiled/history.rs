//! The trials of all lanes, round by round, of which some became iterates.

use crate::kernel::Lanes;

pub(super) struct History<const W: usize> {
    /// Those of the solve in hand begin at `first`.
    pub x: Vec<Lanes<W>>,
    first: usize,
    /// The norm of each iterate, and NaN for any other trial.
    norms: Vec<Lanes<W>>,
    /// Whether a lane has shortened a step.
    pub has_gaps: [bool; W],
}

impl<const W: usize> History<W> {
    pub fn new(capacity: usize) -> Self {
        Self {
            x: Vec::with_capacity(capacity),
            first: 0,
            norms: Vec::with_capacity(12),
            has_gaps: [false; W],
        }
    }

    pub fn open(&mut self) {
        self.has_gaps = [false; W];
        self.first = self.x.len();
        self.norms.clear();
    }

    pub fn rounds(&self) -> usize {
        self.norms.len()
    }

    #[inline(always)]
    pub fn push(&mut self, x: &[Lanes<W>], norm: &Lanes<W>, moved: &[u64; W]) {
        let mut norms = [0.0; W];
        for lane in 0..W {
            norms[lane] = f64::from_bits(norm[lane].to_bits() | !moved[lane]);
        }
        x.iter().for_each(|x| self.x.push(*x));
        self.norms.push(norms);
    }

    /// Those of a lane's iterates.
    pub fn norms(&self, lane: usize) -> impl DoubleEndedIterator<Item = f64> {
        self.norms.iter().map(move |norms| norms[lane]).filter(|norm| !norm.is_nan())
    }

    /// Since the norm last fell by a tenth.
    pub fn steps_since_record(&self, lane: usize) -> usize {
        let count = |(record, since), norm| if norm < 0.9 * record { (norm, 0) } else { (record, since + 1) };
        self.norms(lane).fold((f64::INFINITY, 0), count).1
    }

    /// Moves the iterates of each lane, of `n` unknowns each, to the first rounds, and keeps so many `rounds`.
    #[inline(always)]
    pub fn close(&mut self, n: usize, rounds: usize) {
        if self.has_gaps != [false; W] {
            for lane in (0..W).filter(|&lane| self.has_gaps[lane]) {
                let (x, kept) = (
                    &mut self.x[self.first..],
                    self.norms.iter().enumerate().filter(|(_, norms)| !norms[lane].is_nan()),
                );
                for (place, (round, _)) in kept.enumerate() {
                    (0..n).for_each(|j| x[place * n + j][lane] = x[round * n + j][lane]);
                }
            }
        }
        self.x.truncate(self.first + n * rounds);
    }
}
