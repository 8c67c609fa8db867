//! One Newton iteration as straight-line code.
//!
//! `iteration` writes the residual, the Jacobian of the current piece, an LU factorization with the
//! fixed pivots of `pivots`, the step, and the checks on all of it, as one tape. `schedule` splits
//! that tape into stages by how often their inputs change, and gives every value a slot. A
//! [`Machine`] runs the stages through `interpreter` or through `native`, on one or several lanes.
//! All back ends do the same IEEE operations in the same order, and the same `calls`, so their results are identical.
//! On several lanes, calls go to the vector `functions`.
//!
//! A [`Routine`] runs any other tape on the same back ends, or as `loops` if it is large.

mod calls;
mod elimination;
mod exchanges;
mod functions;
mod interpreter;
mod iteration;
mod jacobian;
mod layout;
mod loops;
mod machine;
mod native;
mod pivots;
mod program;
mod routine;
mod schedule;

pub use elimination::solve_on_diagonal;
pub use exchanges::Exchanges;
pub use iteration::{Compiler, ids};
pub use jacobian::{Ties, jacobian};
pub use layout::{Layout, Purpose};
pub use machine::{LANES, Lanes, Machine, differ, keep};
pub use native::{Generator, read_singly};
pub use program::{Backend, Memory, Program};
pub use routine::{Routine, Runner};

use crate::tape::{Id, Tape};

/// The parts of a kernel, each of which may read the results of those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Depends on the slow parameters only.
    Setup,
    /// Also on the fast parameters, such as time.
    Step,
    /// Also on x.
    Iterate,
    /// Solves with the factors of the last iteration, for another right-hand side.
    Filter,
}

const STAGES: [Stage; 4] = [Stage::Setup, Stage::Step, Stage::Iterate, Stage::Filter];

impl Stage {
    /// The stage of each node of a tape whose leaves are all inputs: the last of those that it depends on.
    pub fn of_nodes(tape: &Tape, of_leaf: impl Fn(usize) -> Self) -> Vec<Self> {
        let mut stages: Vec<Self> = (0..tape.n()).map(of_leaf).collect();
        for id in tape.n()..tape.nodes().len() {
            let mut stage = Self::Setup;
            tape.for_operands(id as Id, |u| stage = stage.max(stages[u as usize]));
            stages.push(stage);
        }
        stages
    }
}
