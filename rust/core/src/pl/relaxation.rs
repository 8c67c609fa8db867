//! The convex relaxation on which the complete searches branch.
//!
//! Let σ be the reference signature, t = σz, and w = max(−t, 0) the distance past each kink. Then
//! |z| = t + 2w, so t and y are affine in (δ, w), and the model is
//!
//! ```text
//! y = 0,   0 ≤ w ⊥ t + w ≥ 0.
//! ```
//!
//! Dropping ⊥ leaves a polyhedron that holds every root. A branch restores it for one switch.

use crate::anf::{Lcp, Model};
use crate::error::Result;
use crate::linalg::{Dense, Polyhedron, Relation, axpy, dot, norm};
use crate::work::Work;

/// How the unknowns are measured.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Metric {
    /// By the Euclidean norm of δ, to which w adds next to nothing.
    Euclidean,
    /// So that the columns have equal size, which is safest where only emptiness matters.
    Balanced,
}

/// In the Euclidean metric, w weighs this much less than a δ of the same effect.
const DISCOUNT: f64 = 1e3;

pub(super) struct Relaxation<'a> {
    pub model: &'a Model,
    /// Rows of t, then rows of y, by (δ, w).
    rows: Dense,
    /// The size of a unit of δ or w.
    units: Vec<f64>,
    /// Upper bounds on w.
    reach: Vec<f64>,
    /// The switches that may be crossed. The polyhedron's coordinates are δ, then their w.
    pub free: Vec<usize>,
}

/// The rows of z and y on the piece σ, by δ and then, if `columns` has room, by w.
fn affine_rows(model: &Model, sigma: &[f64], columns: usize, work: &Work) -> Result<Dense> {
    let (n, s, b) = (model.n(), model.s(), &model.blocks);
    let mut rows = Dense::zeros(s + model.m(), columns)?;
    let mut sizes = Dense::zeros(s + 1, columns)?;
    for r in 0..rows.rows() {
        let (by_x, by_kappa, i) = if r < s { (&b.z, &b.l, r) } else { (&b.j, &b.y, r - s) };
        let size = r.min(s);
        sizes[size].fill(0.0);
        by_x.row(i).for_each(|(j, v)| (rows[r][j], sizes[size][j]) = (v, v.abs()));
        for (k, v) in by_kappa.row(i) {
            let slope = v * (sigma[k] - model.tilt[k]);
            rows.add_row(r, slope, k);
            sizes.add_row(size, slope.abs(), k);
            if columns > n {
                rows[r][n + k] += 2.0 * v;
                sizes[size][n + k] += 2.0 * v.abs();
            }
        }
        // What is left of a cancellation would pass for a direction once the row is normalized.
        rows[r]
            .iter_mut()
            .zip(&sizes[size])
            .filter(|(v, size)| v.abs() < 1e-14 * **size)
            .for_each(|(v, _)| *v = 0.0);
        work.spend((3 + by_kappa.range(i).len()) * columns)?;
    }
    Ok(rows)
}

impl<'a> Relaxation<'a> {
    pub fn new(model: &'a Model, metric: Metric, work: &Work) -> Result<Self> {
        let (n, s) = (model.n(), model.s());
        let sigma: Vec<f64> = model.signature().collect();
        let mut rows = affine_rows(model, &sigma, n + s, work)?;
        (0..s).for_each(|k| rows[k].iter_mut().for_each(|v| *v *= sigma[k]));
        let mut units = vec![1.0; n + s];
        if metric == Metric::Balanced {
            balance(&rows, &mut units[..n]);
        }
        for k in 0..s {
            let effect: Vec<f64> = rows[k].iter().zip(&units).map(|(v, unit)| v * unit).collect();
            units[n + k] = Some(norm(&effect)).filter(|size| size.is_normal()).unwrap_or(1.0);
        }
        if metric == Metric::Euclidean {
            units[n..].iter_mut().for_each(|unit| *unit *= DISCOUNT);
        }
        Ok(Self { model, rows, units, reach: vec![f64::INFINITY; s], free: (0..s).collect() })
    }

    /// Bounds w for the roots within `radius`, by the slopes of the switches and, if the reference
    /// piece is regular, by its `lcp`. Switches that stay on their side leave the search.
    pub fn confine(&mut self, radius: f64, lcp: Option<&Lcp>, work: &Work) -> Result<()> {
        let s = self.model.s();
        for _ in 0..30 {
            work.spend(s * (2 * s + self.model.n()))?;
            let before: f64 = self.reach.iter().sum();
            for k in 0..s {
                let mut most = self.reach[k].min(self.swing(k, radius, -1.0) - self.model.z0[k].abs());
                if let Some(Lcp { m, q }) = lcp.filter(|lcp| before.is_finite() && lcp.m[k][k] > 1e-6) {
                    let pull: f64 =
                        (0..s).filter(|&j| j != k).map(|j| (-m[k][j]).max(0.0) * self.reach[j]).sum();
                    most = most.min((pull - q[k] + 1e-9 * (pull + q[k].abs())) / m[k][k]);
                }
                self.reach[k] = most.max(0.0);
            }
            if !(self.reach.iter().sum::<f64>() < 0.99 * before) {
                break;
            }
        }
        self.free.retain(|&k| self.reach[k] > 0.0);
        Ok(())
    }

    /// How far t_k can move in the direction `side` within `radius`.
    fn swing(&self, k: usize, radius: f64, side: f64) -> f64 {
        let (by_delta, by_w) = self.rows[k].split_at(self.model.n());
        norm(by_delta) * radius + (0..k).map(|j| (side * by_w[j]).max(0.0) * self.reach[j]).sum::<f64>()
    }

    /// The most that w adds to the squared norm of a root within the bounds.
    pub fn slack(&self) -> f64 {
        self.free.iter().map(|&k| (self.reach[k] / self.units[self.model.n() + k]).powi(2)).sum()
    }

    /// `along_row` times row r plus `along_w` times w_r, in the polyhedron's coordinates.
    fn normal(&self, r: usize, along_row: f64, along_w: f64) -> Vec<f64> {
        let n = self.model.n();
        let columns = (0..n).chain(self.free.iter().map(|k| n + k));
        columns
            .map(|c| (along_row * self.rows[r][c] + if c == n + r { along_w } else { 0.0 }) * self.units[c])
            .collect()
    }

    /// The root of the search, which is empty if the second value is false.
    pub fn polyhedron(&self, radius: f64, work: &Work) -> Result<(Polyhedron, bool)> {
        let (model, s) = (self.model, self.model.s());
        let mut set = Polyhedron::whole(model.n() + self.free.len());
        let mut alive = true;
        for i in 0..model.m() {
            alive =
                alive && set.require(&self.normal(s + i, 1.0, 0.0), model.y0[i], Relation::Equal, work)?;
        }
        for k in 0..s {
            let t0 = model.z0[k].abs();
            alive &= set.require(&self.normal(k, 1.0, 1.0), t0, Relation::AtLeast, work)?;
            if self.reach[k] > 0.0 {
                set.require(&self.normal(k, 0.0, 1.0), 0.0, Relation::AtLeast, work)?;
            }
            if self.reach[k] > 0.0 && radius.is_finite() {
                // w is convex in t, so it lies under its chord.
                let top = t0 + self.swing(k, radius, 1.0);
                let slope = self.reach[k] / (top + self.reach[k]);
                set.require(&self.normal(k, -slope, -1.0), slope * (top - t0), Relation::AtLeast, work)?;
            }
        }
        alive = alive && set.settle(work)?;
        Ok((set, alive))
    }

    /// Restores switch k in `set`, and tells whether a point is left.
    pub fn branch(&self, set: &mut Polyhedron, k: usize, crossed: bool, work: &Work) -> Result<bool> {
        let t = f64::from(crossed);
        set.cut(&self.normal(k, t, 1.0), t * self.model.z0[k].abs(), Relation::Equal, work)
    }

    /// δ at the nearest point of `set`.
    pub fn delta(&self, set: &Polyhedron) -> Vec<f64> {
        set.point().iter().zip(&self.units[..self.model.n()]).map(|(v, unit)| v * unit).collect()
    }

    /// For each free switch at the nearest point of `set`: whether it is nearer to being crossed,
    /// and by how much, as a distance, it fails to be on either side.
    pub fn gaps(&self, set: &Polyhedron) -> Vec<(bool, f64)> {
        let n = self.model.n();
        let mut at = self.delta(set);
        at.resize(self.units.len(), 0.0);
        self.free.iter().zip(&set.point()[n..]).for_each(|(&k, v)| at[n + k] = v * self.units[n + k]);
        let gap = |&k: &usize| {
            let (w, t) = (at[n + k], self.model.z0[k].abs() + dot(&self.rows[k], &at));
            (t < 0.0, w.min(t + w) / self.units[n + k])
        };
        self.free.iter().map(gap).collect()
    }

    /// The signature in which the free switches are crossed as given.
    pub fn signature(&self, crossed: impl Iterator<Item = bool>) -> Vec<f64> {
        let mut sigma: Vec<f64> = self.model.signature().collect();
        self.free.iter().zip(crossed).filter(|pair| pair.1).for_each(|(&k, _)| sigma[k] *= -1.0);
        sigma
    }

    /// The roots on the closed piece σ, in the coordinates of δ alone; `None` if there are none.
    /// With `from`, it is the cone of directions in which that root can move instead.
    pub fn roots_on_piece(
        &self,
        sigma: &[f64],
        from: Option<&[f64]>,
        work: &Work,
    ) -> Result<Option<Polyhedron>> {
        let (model, n, s) = (self.model, self.model.n(), self.model.s());
        let rows = affine_rows(model, sigma, n, work)?;
        let (origin, mut at) = (vec![0.0; n], crate::anf::Increment::default());
        model.sweep(&origin, &mut at, |k, _| (sigma[k], model.offset(k, sigma[k])));
        let mut set = Polyhedron::whole(n);
        for r in (s..rows.rows()).chain(0..s) {
            let (side, base, shift, relation) = match r.checked_sub(s) {
                None => (sigma[r], model.z0[r], at.z[r], Relation::AtLeast),
                Some(i) => (1.0, model.y0[i], at.y[i], Relation::Equal),
            };
            let mut offset = Some(base + shift).filter(|sum| sum.abs() > 1e-13 * base.abs()).unwrap_or(0.0);
            if let Some(root) = from {
                let clearance = side * (offset + dot(&rows[r], root));
                if r < s && clearance > 1e-9 * (offset.abs() + norm(&rows[r]) * norm(root)) {
                    continue;
                }
                offset = 0.0;
            }
            let mut normal = vec![0.0; n];
            axpy(side, &rows[r], &mut normal);
            normal.iter_mut().zip(&self.units).for_each(|(v, unit)| *v *= unit);
            if !set.require(&normal, side * offset, relation, work)? {
                return Ok(None);
            }
        }
        Ok(set.settle(work)?.then_some(set))
    }
}

/// Units for δ in which the largest entries of the rows and of the columns are about equal.
fn balance(rows: &Dense, units: &mut [f64]) {
    for _ in 0..8 {
        let mut most = vec![0.0_f64; units.len()];
        for r in 0..rows.rows() {
            let sizes = rows[r].iter().zip(&*units).map(|(v, unit)| (v * unit).abs());
            let (top, count) = sizes
                .clone()
                .fold((0.0_f64, 0), |(top, count), v| (top.max(v), count + usize::from(v > 0.0)));
            // A row with one entry says nothing of how the columns compare.
            if count > 1 {
                most.iter_mut().zip(sizes).for_each(|(most, size)| *most = most.max(size / top));
            }
        }
        units.iter_mut().zip(most).filter(|pair| pair.1.is_normal()).for_each(|(unit, most)| *unit /= most);
    }
}
