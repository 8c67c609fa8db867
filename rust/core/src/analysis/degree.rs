//! The mapping degree: the preimages of a generic value, counted with the signs of their Jacobians.
//!
//! It is that of the homogeneous part (c = b = 0), and exists if that part has no root but 0.

use super::orientation::{MAX_DENSE, contraction, orientation};
use super::pieces::{Region, Visit, search};
use crate::anf::{AbsNormalForm, Piece};
use crate::error::Result;
use crate::linalg::{Dense, Polyhedron, Relation, dot};
use crate::work::{Budget, Work};

/// The degree, or why it is not known.
pub fn degree(form: &AbsNormalForm, budget: Budget) -> Result<std::result::Result<i32, &'static str>> {
    const OUT_OF_WORK: &str = "the work limit was reached before the degree was known";
    form.check_square()?;
    let (model, work) = (form.about_origin(), budget.work);
    if model.n() > MAX_DENSE {
        return Ok(Err(OUT_OF_WORK));
    } else if contraction(&model, work)?.is_some() {
        return Ok(Some(orientation(&model, &vec![0.0; model.s()], work)?)
            .filter(|&sign| sign != 0)
            .ok_or("J is singular within rounding"));
    }
    let (value, mut piece, mut sum) = (generic_value(model.n()), Piece::default(), 0);
    let unbounded = search(form, Region::AtInfinity, budget, |visit| {
        let Visit::Piece { sigma, walls } = visit else { return Ok(None) };
        let sign = orientation(&model, sigma, work)?;
        if sign == 0 || !piece.factor(&model, sigma, work)? {
            return Ok(
                vanishes_on_a_ray(&Piece::jacobian(&model, sigma)?.to_dense()?, walls, work)?.then_some(())
            );
        }
        let mut x = value.clone();
        piece.solve(&model, &mut x);
        sum += if walls.iter().all(|wall| dot(wall, &x) >= 0.0) { sign } else { 0 };
        Ok(None)
    })?;
    Ok(match unbounded {
        Ok(None) => Ok(sum),
        Ok(Some(())) => Err("the function stays bounded along a ray, so it has no degree"),
        Err(()) => Err(OUT_OF_WORK),
    })
}

pub(super) fn generic_value(n: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..n).map(|_| 2.0 * random.f64() - 1.0).collect()
}

/// Whether `jacobian` has a null vector inside the closed cone of `walls`.
fn vanishes_on_a_ray(jacobian: &Dense, walls: &[Vec<f64>], work: &Work) -> Result<bool> {
    let n = jacobian.rows();
    let mut cone = Polyhedron::whole(n);
    for i in 0..n {
        cone.require(&jacobian[i], 0.0, Relation::Equal, work)?;
    }
    for wall in walls {
        cone.require(wall, 0.0, Relation::AtLeast, work)?;
    }
    cone.has_ray(work)
}
