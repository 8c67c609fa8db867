//! Compressed sparse rows.

use super::Dense;
use crate::error::{Error, Result};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sparse {
    pub columns: usize,
    /// Row i is `starts[i]..starts[i + 1]`. Empty while there is no row.
    pub starts: Vec<u32>,
    pub indices: Vec<u32>,
    pub values: Vec<f64>,
}

impl Sparse {
    pub fn new(columns: usize) -> Self {
        Self { columns, ..Self::default() }
    }

    /// From SciPy's three arrays, with each row's indices strictly increasing.
    pub fn from_parts(columns: usize, starts: Vec<u32>, indices: Vec<u32>, values: Vec<f64>) -> Result<Self> {
        let matrix = Self { columns, starts, indices, values };
        let valid_row = |row: &[u32]| {
            row.is_sorted_by(|a, b| a < b) && row.last().is_none_or(|&j| (j as usize) < columns)
        };
        let valid = matrix.starts.first() == Some(&0)
            && matrix.starts.is_sorted()
            && matrix.starts.last().is_some_and(|&end| end as usize == matrix.entries())
            && matrix.values.len() == matrix.entries()
            && (0..matrix.rows()).all(|i| valid_row(&matrix.indices[matrix.range(i)]));
        if valid { Ok(matrix) } else { Err(Error::MalformedMatrix) }
    }

    pub fn from_dense(dense: &Dense) -> Self {
        let mut matrix = Self::new(dense.columns());
        (0..dense.rows()).for_each(|i| matrix.push_row(dense[i].iter().copied().enumerate()));
        matrix
    }

    /// Drops all rows and keeps the allocations.
    pub fn clear(&mut self, columns: usize) {
        self.columns = columns;
        self.starts.clear();
        self.indices.clear();
        self.values.clear();
    }

    pub fn rows(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    pub fn entries(&self) -> usize {
        self.indices.len()
    }

    #[inline]
    pub fn range(&self, i: usize) -> std::ops::Range<usize> {
        self.starts[i] as usize..self.starts[i + 1] as usize
    }

    #[inline]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let range = self.range(i);
        self.indices[range.clone()].iter().zip(&self.values[range]).map(|(&j, &v)| (j as usize, v))
    }

    #[inline]
    pub fn dot(&self, i: usize, x: &[f64]) -> f64 {
        self.row(i).map(|(j, v)| v * x[j]).sum()
    }

    /// Σ |a_ij x_j|
    #[inline]
    pub fn abs_dot(&self, i: usize, x: &[f64]) -> f64 {
        self.row(i).map(|(j, v)| (v * x[j]).abs()).sum()
    }

    /// Adds an entry to the row being written.
    #[inline]
    pub fn push(&mut self, column: usize, value: f64) {
        self.indices.push(column as u32);
        self.values.push(value);
    }

    #[inline]
    pub fn end_row(&mut self) {
        if self.starts.is_empty() {
            self.starts.push(0);
        }
        self.starts.push(self.indices.len() as u32);
    }

    /// Adds these entries of another matrix to the row being written.
    #[inline]
    fn push_from(&mut self, other: &Self, entries: std::ops::Range<usize>) {
        // A call of memcpy costs more than a short row.
        if entries.len() < 8 {
            entries.for_each(|at| self.push(other.indices[at] as usize, other.values[at]));
        } else {
            self.indices.extend_from_slice(&other.indices[entries.clone()]);
            self.values.extend_from_slice(&other.values[entries]);
        }
    }

    /// Appends a row, without its zeros.
    #[inline]
    pub fn push_row(&mut self, entries: impl Iterator<Item = (usize, f64)>) {
        entries.filter(|entry| entry.1 != 0.0).for_each(|(j, v)| self.push(j, v));
        self.end_row();
    }

    /// The transpose, with sorted rows.
    pub fn transpose(&self) -> Self {
        let mut starts = vec![0; self.columns + 1];
        self.indices.iter().for_each(|&j| starts[j as usize + 1] += 1);
        (0..self.columns).for_each(|j| starts[j + 1] += starts[j]);
        let (mut next, mut indices, mut values) =
            (starts.clone(), vec![0; self.entries()], vec![0.0; self.entries()]);
        for i in 0..self.rows() {
            for (j, v) in self.row(i) {
                (indices[next[j] as usize], values[next[j] as usize]) = (i as u32, v);
                next[j] += 1;
            }
        }
        Self { columns: self.rows(), starts, indices, values }
    }

    pub fn to_dense(&self) -> Result<Dense> {
        let mut dense = Dense::zeros(self.rows(), self.columns)?;
        (0..self.rows()).for_each(|i| self.row(i).for_each(|(j, v)| dense[i][j] = v));
        Ok(dense)
    }
}

/// A sum of sparse rows. An entry that cancels to rounding level is dropped, so that a singular
/// matrix looks singular.
#[derive(Clone, Default)]
pub struct Accumulator {
    /// Per column: the sum, and the sum of absolute values.
    sums: Vec<[f64; 2]>,
    touched: Vec<u32>,
    /// Columns that are all among those.
    span: std::ops::Range<usize>,
}

impl Accumulator {
    pub fn reserve(&mut self, columns: usize) {
        self.sums.resize(columns, [0.0; 2]);
    }

    #[inline]
    pub fn add(&mut self, factor: f64, row: impl Iterator<Item = (usize, f64)>) {
        for (j, v) in row {
            let (term, [sum, size]) = (factor * v, &mut self.sums[j]);
            if *size == 0.0 && term != 0.0 {
                self.touched.push(j as u32);
            }
            *sum += term;
            *size += term.abs();
        }
    }

    /// Adds a multiple of a sorted row. That of a dense block mostly needs no look at its columns.
    #[inline]
    pub fn add_row(&mut self, factor: f64, matrix: &Sparse, i: usize) {
        let (columns, values) = (&matrix.indices[matrix.range(i)], &matrix.values[matrix.range(i)]);
        let ends =
            columns.first().zip(columns.last()).map(|(&first, &last)| first as usize..last as usize + 1);
        match ends.filter(|span| span.len() == columns.len() && span.len() > 8) {
            Some(span) if span == self.span => {
                for (sum, v) in self.sums[span].iter_mut().zip(values) {
                    *sum = [sum[0] + factor * v, sum[1] + (factor * v).abs()];
                }
            }
            span => {
                self.add(factor, matrix.row(i));
                self.span = span
                    .filter(|span| self.sums[span.clone()].iter().all(|sum| sum[1] != 0.0))
                    .unwrap_or(0..0);
            }
        }
    }

    /// Appends the sum to `matrix` as a row, and starts a new sum.
    #[inline]
    pub fn flush(&mut self, matrix: &mut Sparse) {
        self.merge(&Sparse::default(), 0..0, matrix)
    }

    /// The same with row i of `other` added. That row must be sorted, and may be long.
    #[inline]
    pub fn flush_with(&mut self, other: &Sparse, i: usize, matrix: &mut Sparse) {
        self.merge(other, other.range(i), matrix)
    }

    #[inline(always)]
    fn merge(&mut self, other: &Sparse, mut rest: std::ops::Range<usize>, matrix: &mut Sparse) {
        self.span = 0..0;
        if !self.touched.is_sorted() {
            self.touched.sort_unstable();
        }
        for j in self.touched.drain(..) {
            let [mut sum, mut size] = std::mem::take(&mut self.sums[j as usize]);
            let at =
                rest.start + other.indices[rest.clone()].iter().take_while(|&&column| column < j).count();
            matrix.push_from(other, std::mem::replace(&mut rest.start, at)..at);
            if at < rest.end && other.indices[at] == j {
                (sum, size, rest.start) = (sum + other.values[at], size + other.values[at].abs(), at + 1);
            }
            if !(sum.abs() < 2.0 * f64::EPSILON * size) {
                matrix.push(j as usize, sum);
            }
        }
        matrix.push_from(other, rest);
        matrix.end_row();
    }
}
