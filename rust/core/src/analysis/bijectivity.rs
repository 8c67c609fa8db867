//! Bijectivity, and its stability under small changes of the form.

use super::degree::{degree, generic_value};
use super::orientation::{MAX_DENSE, coherently_oriented, contraction};
use super::{Region, Verdict};
use crate::anf::{AbsNormalForm, Condensed, Piece};
use crate::error::Result;
use crate::linalg::{Dense, axpy};
use crate::pl::isolated_roots;
use crate::work::Budget;

/// Coherent orientation and degree ±1.
pub fn bijective(form: &AbsNormalForm, budget: Budget) -> Result<Verdict> {
    form.check_square()?;
    let mut model = form.about_origin();
    if let Some(condition) = contraction(&model, budget.work)? {
        return Ok(Verdict::yes(condition));
    }
    let oriented = coherently_oriented(form, Region::Everywhere, budget)?;
    if oriented.holds != Some(true) {
        return Ok(oriented);
    }
    Ok(match degree(form, budget)? {
        Ok(degree @ (1 | -1)) => Verdict::yes(format!("it is coherently oriented and has degree {degree}")),
        Ok(degree) => {
            axpy(1.0 + crate::linalg::max_norm(&model.y0), &generic_value(form.n()), &mut model.y0);
            let (points, _) = isolated_roots(&model, budget.work.budget(2_000_000_000))?;
            Verdict::new(
                Some(false),
                format!("it has degree {degree}: the witness points have the same image"),
                points,
            )
        }
        Err(reason) => Verdict::new(None, reason, Vec::new()),
    })
}

/// Bijectivity under all small changes of c, Z, L, b, J and Y.
///
/// A uniquely solvable AVE is sufficient, and for s ≤ n and regular J also necessary. Otherwise a
/// signature of the wrong orientation disproves it if its closed piece has a point, since a small
/// change of c gives that piece an interior.
pub fn stably_bijective(form: &AbsNormalForm, budget: Budget) -> Result<Verdict> {
    form.check_square()?;
    let (model, work) = (form.about_origin(), budget.work);
    if model.s() > MAX_DENSE {
        return Ok(Verdict::out_of_work());
    } else if let Some(condition) = contraction(&model, work)? {
        return Ok(Verdict::yes(condition));
    }
    let mut gap = "J is singular";
    if let Some(ave) = Condensed::ave(&model, &mut Piece::default(), work)? {
        let verdict = determinant_test(&ave.s, budget)?;
        if verdict.holds == Some(true) || model.s() <= model.n() {
            return Ok(verdict);
        }
        gap = "s > n and the AVE is not known to be uniquely solvable";
    }
    let plain = bijective(form, budget)?;
    if plain.holds == Some(false) || plain.hinges_on_zero {
        return Ok(plain);
    }
    let mut closed = coherently_oriented(form, Region::Closures, budget)?;
    if closed.holds == Some(true) {
        return Ok(Verdict::new(
            None,
            format!("{gap}, which the paper's theorem does not cover, and no small change of c disproves it"),
            Vec::new(),
        ));
    } else if closed.holds == Some(false) {
        closed.reason += ", and arbitrarily small changes of c give their pieces an interior";
    }
    Ok(closed)
}

/// Whether det(I − SΣ) > 0 for all Σ, in 2ˢ steps of elimination.
///
/// The determinant is affine in each σ_k, so it is positive at all corners exactly if it is so on
/// the whole cube; a leading minor, which has the later σ_k at 0, decides as soon as it is not.
fn determinant_test(s: &Dense, budget: Budget) -> Result<Verdict> {
    let mut stack = vec![(s.clone(), Vec::new())];
    let mut doubtful = None;
    while let Some((rest, sigma)) = stack.pop() {
        let size = rest.rows();
        budget.spend(100 + 4 * size * size)?;
        if budget.exhausted() {
            return Ok(Verdict::out_of_work());
        }
        for side in [1.0, -1.0].into_iter().filter(|_| size > 0) {
            let (pivot, sigma) = (1.0 - side * rest[0][0], [&sigma[..], &[side]].concat());
            if pivot > 1e-9 * (1.0 + rest[0][0].abs()) {
                let entry =
                    |i: usize, j: usize| rest[i + 1][j + 1] + rest[i + 1][0] * side * rest[0][j + 1] / pivot;
                stack.push((Dense::from_fn(size - 1, size - 1, entry), sigma));
                continue;
            }
            let (low, sign) = corner(s, sigma, -1, budget)?;
            if sign < 0 {
                let reason = "the AVE is not uniquely solvable: the Jacobians of the two witness signatures have determinants of opposite signs";
                return Ok(Verdict::new(Some(false), reason, vec![corner(s, Vec::new(), 1, budget)?.0, low]));
            }
            doubtful.get_or_insert(low);
        }
    }
    Ok(doubtful.map_or_else(
        || Verdict::yes("det(I − SΣ) is positive for every signature, so the AVE is uniquely solvable"),
        Verdict::nearly_singular,
    ))
}

/// Completes `sigma` so that det(I − SΣ) moves towards the sign `wanted`, and gives its sign then.
fn corner(s: &Dense, mut sigma: Vec<f64>, wanted: i32, budget: Budget) -> Result<(Vec<f64>, i32)> {
    let sign = |sigma: &[f64]| {
        let entry = |i: usize, j: usize| {
            Some(f64::from(i == j) - s[i][j] * sigma[j]).filter(|v| i != j || v.abs() > 1e-9).unwrap_or(0.0)
        };
        budget
            .spend(1000 + sigma.len().pow(3) / 10)
            .map(|()| Dense::from_fn(sigma.len(), sigma.len(), entry).orientation(1e-9))
    };
    while sigma.len() < s.rows() {
        let [plus, minus] = [1.0, -1.0].map(|side| [&sigma[..], &[side]].concat());
        sigma = if wanted * sign(&plus)? >= wanted * sign(&minus)? { plus } else { minus };
    }
    sign(&sigma).map(|sign| (sigma, sign))
}
