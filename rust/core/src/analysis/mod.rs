//! The paper's conditions as tests on a model, and Lipschitz constants of a tape.

mod bijectivity;
mod degree;
mod lipschitz;
mod orientation;
mod pieces;

pub use bijectivity::{bijective, stably_bijective};
pub use degree::degree;
pub use lipschitz::{Bounds, lipschitz_bounds};
pub use orientation::coherently_oriented;
pub use pieces::{Region, signatures, switches_at, totally_switched};

/// An answer, its reason, and what shows it: signatures or points, as the reason says.
#[derive(Clone, Debug)]
pub struct Verdict {
    pub holds: Option<bool>,
    pub reason: String,
    pub witness: Vec<Vec<f64>>,
    /// The verdict is open only because the witness's determinant is zero within rounding. It is
    /// negative if that determinant is exactly zero.
    pub hinges_on_zero: bool,
}

impl Verdict {
    fn new(holds: Option<bool>, reason: impl Into<String>, witness: Vec<Vec<f64>>) -> Self {
        Self { holds, reason: reason.into(), witness, hinges_on_zero: false }
    }

    fn yes(reason: impl Into<String>) -> Self {
        Self::new(Some(true), reason, Vec::new())
    }

    fn out_of_work() -> Self {
        Self::new(None, "the work limit was reached before all pieces were examined", Vec::new())
    }

    fn nearly_singular(sigma: Vec<f64>) -> Self {
        let reason = "the Jacobian of the witness signature is singular within rounding";
        Self { hinges_on_zero: true, ..Self::new(None, reason, vec![sigma]) }
    }
}

/// A pivot below this, in an equilibrated matrix, leaves the sign of its determinant open.
const PIVOT: f64 = 1e-11;
