//! A count of arithmetic done. Limits are set in it rather than in seconds, so that results do not
//! depend on the machine, and it paces the checks for interruption.

use crate::error::{Error, Result};
use std::cell::Cell;

/// About a millisecond: one unit is roughly one multiply-add in scalar code.
const POLL_INTERVAL: u64 = 1_000_000;

pub struct Work<'a> {
    spent: Cell<u64>,
    next_poll: Cell<u64>,
    progress: Cell<f64>,
    poll: &'a dyn Fn(f64) -> bool,
}

impl<'a> Work<'a> {
    /// `poll` is told the fraction done, and returns false to interrupt.
    pub fn new(poll: &'a dyn Fn(f64) -> bool) -> Self {
        Self { spent: Cell::new(0), next_poll: Cell::new(POLL_INTERVAL), progress: Cell::new(0.0), poll }
    }

    pub fn uninterrupted() -> Work<'static> {
        Work::new(&|_| true)
    }

    #[inline]
    pub fn spend(&self, units: usize) -> Result<()> {
        self.spent.set(self.spent.get() + units as u64);
        if self.spent.get() >= self.next_poll.get() { self.poll() } else { Ok(()) }
    }

    pub fn poll(&self) -> Result<()> {
        self.next_poll.set(self.spent.get() + POLL_INTERVAL);
        if (self.poll)(self.progress.get()) { Ok(()) } else { Err(Error::Interrupted) }
    }

    pub fn spent(&self) -> u64 {
        self.spent.get()
    }

    pub fn progress(&self) -> f64 {
        self.progress.get()
    }

    pub fn set_progress(&self, fraction: f64) {
        self.progress.set(fraction);
    }

    /// An allowance of `units` from now on.
    pub fn budget(&self, units: u64) -> Budget<'_> {
        Budget { work: self, end: self.spent().saturating_add(units) }
    }
}

/// A point in the count of work at which a search gives up.
#[derive(Clone, Copy)]
pub struct Budget<'a> {
    pub work: &'a Work<'a>,
    end: u64,
}

impl Budget<'_> {
    pub fn spend(&self, units: usize) -> Result<()> {
        self.work.spend(units)
    }

    pub fn left(&self) -> u64 {
        self.end.saturating_sub(self.work.spent())
    }

    pub fn exhausted(&self) -> bool {
        self.left() == 0
    }

    pub fn at_most(&self, units: u64) -> Self {
        Self { work: self.work, end: self.end.min(self.work.spent().saturating_add(units)) }
    }
}
