//! Choosing steps and judging them: on a `fixed` grid, or `adaptive` to a tolerance.

mod adaptive;
mod branch;
mod fixed;
mod headway;

pub(super) use adaptive::Adaptive;
pub(super) use fixed::Fixed;
pub(super) use headway::Headway;
