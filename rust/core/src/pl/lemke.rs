//! Lemke's complementary pivoting, with the lexicographic rule against degenerate ties.

use super::{Outcome, Workspace};
use crate::anf::{Lcp, Model};
use crate::error::Result;
use crate::linalg::{Dense, dot, max_norm};
use crate::work::Budget;

/// Entries of the pivot column below this, relative to its largest, are taken as zero.
const PIVOT: f64 = 1e-9;
const TIED: f64 = 1e-10;

/// A variable of u − Mw − t·1 = q.
#[derive(Clone, Copy, PartialEq)]
enum Variable {
    U(usize),
    W(usize),
    T,
}

impl Workspace {
    pub(super) fn lemke(&mut self, model: &Model, budget: Budget) -> Result<Outcome> {
        self.on_lcps(model, budget, |lcp, pivots| pivot_to_solution(lcp, pivots, budget))
    }
}

fn pivot_to_solution(
    lcp: &Lcp,
    pivots: &mut usize,
    budget: Budget,
) -> Result<std::result::Result<Vec<f64>, Outcome>> {
    let s = lcp.q.len();
    let mut w = vec![0.0; s];
    if lcp.q.iter().all(|&q| q >= 0.0) {
        return Ok(Ok(w));
    }
    // Row i is the value of the basic variable i, then row i of the inverse basis.
    let mut tableau = Dense::from_fn(s, s + 1, |i, j| if j == 0 { lcp.q[i] } else { f64::from(i + 1 == j) });
    let mut basis: Vec<Variable> = (0..s).map(Variable::U).collect();
    let mut entering = Variable::T;
    for _ in 0..1000 + 200 * s {
        *pivots += 1;
        budget.spend(200 + s * s)?;
        let original: Vec<f64> = match entering {
            Variable::U(k) => (0..s).map(|i| f64::from(i == k)).collect(),
            Variable::W(k) => (0..s).map(|i| -lcp.m[i][k]).collect(),
            Variable::T => vec![-1.0; s],
        };
        let column: Vec<f64> = (0..s).map(|i| dot(&tableau[i][1..], &original)).collect();
        let Some(row) = leaving_row(&tableau, &column, &basis, entering) else {
            (0..s)
                .filter_map(|i| index_of_w(basis[i]).zip(Some(i)))
                .for_each(|(k, i)| w[k] = (-column[i]).max(0.0));
            index_of_w(entering).into_iter().for_each(|k| w[k] = 1.0);
            return Ok(Err(if proves_infeasible(lcp, &w) { Outcome::NoRoot } else { Outcome::Diverged }));
        };
        tableau[row].iter_mut().for_each(|v| *v /= column[row]);
        (0..s).filter(|&i| i != row && column[i] != 0.0).for_each(|i| tableau.add_row(i, -column[i], row));
        entering = match std::mem::replace(&mut basis[row], entering) {
            Variable::U(k) => Variable::W(k),
            Variable::W(k) => Variable::U(k),
            Variable::T => {
                (0..s)
                    .filter_map(|i| index_of_w(basis[i]).zip(Some(i)))
                    .for_each(|(k, i)| w[k] = tableau[i][0].max(0.0));
                return Ok(Ok(w));
            }
        };
        if budget.exhausted() {
            break;
        }
    }
    Ok(Err(Outcome::LimitReached))
}

fn index_of_w(variable: Variable) -> Option<usize> {
    if let Variable::W(k) = variable { Some(k) } else { None }
}

/// The lexicographic minimum ratio, or `None` on a ray.
fn leaving_row(tableau: &Dense, column: &[f64], basis: &[Variable], entering: Variable) -> Option<usize> {
    let floor = PIVOT * max_norm(column);
    let mut rows: Vec<usize> =
        (0..column.len()).filter(|&i| entering == Variable::T || column[i] > floor).collect();
    for j in 0..tableau.columns() {
        if rows.len() <= 1 {
            break;
        }
        let ratio = |i: usize| tableau[i][j] / column[i].abs();
        let least = rows.iter().map(|&i| ratio(i)).fold(f64::INFINITY, f64::min);
        let size = (0..column.len()).map(|i| tableau[i][j].abs()).fold(0.0, f64::max);
        rows.retain(|&i| (ratio(i) - least) * column[i].abs() <= TIED * tableau[i][j].abs() + 1e-11 * size);
        if let Some(&row) = rows.iter().find(|&&i| j == 0 && basis[i] == Variable::T) {
            return Some(row);
        }
    }
    rows.first().copied()
}

/// Farkas: v ≥ 0 with Mᵀv ≤ 0 and q·v < 0 leaves no w ≥ 0 with q + Mw ≥ 0.
fn proves_infeasible(lcp: &Lcp, v: &[f64]) -> bool {
    let weighted = |entry: &dyn Fn(usize) -> f64| {
        (0..v.len())
            .fold((0.0, 0.0), |(sum, size), i| (sum + v[i] * entry(i), size + (v[i] * entry(i)).abs()))
    };
    let (gap, size) = weighted(&|i| lcp.q[i]);
    gap < -1e-7 * size.max(max_norm(v) * max_norm(&lcp.q))
        && (0..v.len()).map(|j| weighted(&|i| lcp.m[i][j])).all(|(sum, size)| sum <= 1e-13 * size)
}
