//! A square tape together with what is derived from it once and shared by all solves.

use crate::anf::{Kinks, Plan};
use crate::error::{Error, Result};
use crate::tape::Tape;
use std::sync::Arc;

pub struct System {
    pub tape: Arc<Tape>,
    pub plan: Plan,
    pub is_piecewise_linear: bool,
}

impl System {
    pub fn new(tape: Arc<Tape>) -> Result<Self> {
        if tape.m() != tape.n() {
            return Err(Error::NotSquare { m: tape.m(), n: tape.n() });
        }
        tape.refuse_staircases()?;
        Ok(Self {
            plan: Plan::new(&tape, Kinks::Switches)?,
            is_piecewise_linear: tape.is_piecewise_linear(),
            tape,
        })
    }
}
