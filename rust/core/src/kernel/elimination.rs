//! Gaussian elimination with given pivots, written out as operations.

use super::pivots::{Entry, choose};
use crate::tape::{Algebra, Binary, Folding, Id};
use rustc_hash::FxHashMap;

/// The largest scaled multiplier of a sound pivot.
const GROWTH: f64 = 1e5;
/// A pivot this small beside the term last taken from it is rounding.
const CANCELLED: f64 = 1e-12;

pub(super) struct Solution {
    pub x: Vec<Id>,
    /// Values that are 1 while the pivots are sound.
    pub checks: Vec<Id>,
    pub pivots: Vec<Id>,
}

/// Solves `rows` · x = `right` with the given pivots.
pub(super) fn eliminate(
    a: &mut Folding,
    mut rows: Vec<Vec<(usize, Id)>>,
    mut right: Vec<Id>,
    order: &[(u32, u32)],
    row_scales: &[Id],
) -> Solution {
    let n = rows.len();
    let mut rows_of = vec![Vec::new(); n];
    rows.iter().enumerate().for_each(|(i, row)| row.iter().for_each(|entry| rows_of[entry.0].push(i)));
    let (mut done, mut checks, mut inverses) = (vec![false; n], Vec::new(), Vec::new());
    let (mut last_term, mut pivots) = (FxHashMap::default(), Vec::new());
    let zero = a.constant(0.0);
    let take = |row: &mut Vec<(usize, Id)>, column: usize| {
        row.iter().position(|entry| entry.0 == column).map_or(zero, |at| row.remove(at).1)
    };
    for &(k, column) in order {
        let (k, column) = (k as usize, column as usize);
        done[k] = true;
        let pivot = take(&mut rows[k], column);
        let (inverse, pivot_row) = (a.over(1.0, pivot), rows[k].clone());
        // The least size that the pivot may have. A zero shows as an infinite step anyway.
        let mut least = last_term.get(&(k, column)).map_or(zero, |&term| {
            let size = a.abs(term);
            a.scale(CANCELLED, size)
        });
        for i in std::mem::take(&mut rows_of[column]).into_iter().filter(|&i| !done[i]) {
            let below = take(&mut rows[i], column);
            let multiplier = a.mul(below, inverse);
            for &(j, source) in &pivot_row {
                let term = a.mul(multiplier, source);
                match rows[i].iter_mut().find(|entry| entry.0 == j) {
                    Some(entry) => {
                        entry.1 = a.sub(entry.1, term);
                        last_term.insert((i, j), term);
                    }
                    None => {
                        rows[i].push((j, a.neg(term)));
                        rows_of[j].push(i);
                    }
                }
            }
            let term = a.mul(multiplier, right[k]);
            right[i] = a.sub(right[i], term);
            if !pivot_row.is_empty() {
                let (size, ratio) = (a.abs(below), a.div(row_scales[i], row_scales[k]));
                let weight = a.scale(1.0 / GROWTH, ratio);
                let weighted = a.mul(weight, size);
                least = a.add(least, weighted);
            }
        }
        if !a.is_zero(least) {
            let size = a.abs(pivot);
            checks.push(a.binary(Binary::LessEqual, least, size));
        }
        inverses.push(inverse);
        pivots.push(pivot);
    }
    let mut x = vec![zero; n];
    for (&(k, column), inverse) in order.iter().zip(inverses).rev() {
        let rest = rows[k as usize].iter().fold(right[k as usize], |rest, &(j, entry)| {
            let term = a.mul(entry, x[j]);
            a.sub(rest, term)
        });
        x[column as usize] = a.mul(rest, inverse);
    }
    Solution { x, checks, pivots }
}

/// The solution and the pivots, which are the diagonal entries in an order that makes little fill. `None` if that is still
/// too much.
pub fn solve_on_diagonal(
    a: &mut Folding,
    rows: Vec<Vec<(usize, Id)>>,
    right: Vec<Id>,
) -> Option<(Vec<Id>, Vec<Id>)> {
    let entry = |i: usize, column: usize| Entry {
        column,
        value: if column == i { 1.0 } else { -1e-4 },
        varies: true,
    };
    let pattern = rows.iter().enumerate().map(|(i, row)| row.iter().map(|&(j, _)| entry(i, j)).collect());
    let (order, scales) = (choose(&Vec::from_iter(pattern), true)?, vec![a.constant(1.0); right.len()]);
    let Solution { x, pivots, .. } = eliminate(a, rows, right, &order, &scales);
    Some((x, pivots))
}

/// The number of exchanges, up to an even one, that put the pivots on the diagonal.
pub(super) fn exchanges(order: &[(u32, u32)]) -> usize {
    let (mut columns, mut count) = (vec![0; order.len()], 0);
    order.iter().for_each(|&(row, column)| columns[row as usize] = column as usize);
    for row in 0..columns.len() {
        while columns[row] != row {
            let other = columns[row];
            columns.swap(row, other);
            count += 1;
        }
    }
    count
}
