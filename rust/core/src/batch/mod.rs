//! Many solves of one tape: groups of members share vector instructions, and threads share the groups.
//!
//! No lane reads another, so no result depends on the groups or on the number of threads.

mod roots;
mod runs;
mod threads;

pub use roots::{Outcome, Problems, Roots, roots};
pub use runs::{Members, Runs, runs};
