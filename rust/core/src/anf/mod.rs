//! Piecewise linear models in abs-normal form.
//!
//! [`AbsNormalForm`] is the paper's z = c + Zx + L|z|, y = b + Jx + Y|z|. Solvers work on a
//! [`Model`], the same function in increments about a point. A [`Plan`] holds what the propagation
//! along a tape needs at every point, a [`Piece`] is the linear algebra on one piece, and
//! [`Condensed`] eliminates x to give the AVE and the LCP.

mod condensed;
mod form;
mod linearize;
mod model;
mod piece;
mod plan;

pub use condensed::{Ave, Condensed, Lcp};
pub use form::AbsNormalForm;
pub use linearize::{Linearizer, Tilt};
pub use model::{Blocks, Increment, Model, sign};
pub use piece::Piece;
pub use plan::{Kinks, Plan, Slopes, Sweep, tangent_slopes};
