//! The root of an abs-normal form, held to the same stopping test as any other.

use super::{Newton, Options, Root, Safeguards, System};
use crate::anf::AbsNormalForm;
use crate::error::Result;
use crate::pl::Solver;
use crate::work::Work;
use std::sync::Arc;

/// The report counts the solver's own iterations, pivots or nodes.
pub fn solve_form(form: &AbsNormalForm, x0: &[f64], solver: Solver, work: &Work) -> Result<Root> {
    form.check_square()?;
    let options = Options { solver, safeguards: Safeguards::None, max_iterations: 5, ..Options::default() };
    let mut newton = Newton { options, ..Newton::default() };
    let mut root =
        newton.find_root(&System::new(Arc::new(form.to_tape()))?, &[], x0, None, work, &mut |_, _| true)?;
    root.report.iterations = newton.model_iterations();
    Ok(root)
}
