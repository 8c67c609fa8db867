//! A model with few switches and many unknowns, restricted to a subspace that holds all its roots.
//!
//! If M is any regular J_σ, then M⁻¹y = δ + M⁻¹y₀ + M⁻¹Y(…), so every root lies in the span of
//! M⁻¹[y₀, Y]. An orthonormal basis Q of that span keeps distances, and QᵀM⁻¹y = 0 are the equations.

use crate::anf::{Blocks, Model, Piece};
use crate::error::Result;
use crate::linalg::{Dense, MAX_ENTRIES, Sparse, axpy, dot, norm};
use crate::work::Work;

pub(super) struct Subspace {
    basis: Vec<Vec<f64>>,
    pub model: Model,
}

impl Subspace {
    /// `None` if there is little to gain, or every piece is singular.
    pub fn of(model: &Model, work: &Work) -> Result<Option<Self>> {
        let (n, s) = (model.n(), model.s());
        if n < 2 * s + 20 || n * (s + 1) > MAX_ENTRIES / 2 || s > super::MAX_DENSE {
            return Ok(None);
        }
        // det J_σ is multilinear in σ, so generic slopes give a regular matrix if any piece does.
        let mut random = fastrand::Rng::with_seed(0);
        let slopes: Vec<f64> = (0..s).map(|_| random.f64() - 0.5).collect();
        let mut piece = Piece::default();
        if !piece.factor(model, &slopes, work)? {
            return Ok(None);
        }
        let Blocks { z, l, j, y } = &model.blocks;
        let mut solved = |mut x: Vec<f64>| {
            piece.solve(model, &mut x);
            work.spend(model.size() + 4 * n * s).map(|()| x)
        };
        let by_switch = y.transpose().to_dense()?;
        let mut columns = (0..s).map(|k| solved(by_switch[k].to_vec())).collect::<Result<Vec<_>>>()?;
        columns.push(solved(model.y0.clone())?);
        let mut basis: Vec<Vec<f64>> = Vec::new();
        for column in &columns {
            let mut q = column.clone();
            for other in basis.iter().chain(&basis) {
                axpy(-dot(other, &q), other, &mut q);
            }
            let length = norm(&q);
            if length > 1e-13 * norm(column) {
                basis.push(q.into_iter().map(|v| v / length).collect());
            }
        }
        let images = basis
            .iter()
            .map(|q| solved((0..n).map(|i| j.dot(i, q)).collect()))
            .collect::<Result<Vec<_>>>()?;
        let r = basis.len();
        let block = |rows, columns, entry: &dyn Fn(usize, usize) -> f64| {
            Sparse::from_dense(&Dense::from_fn(rows, columns, entry))
        };
        let along = |i: usize, v: &[f64]| {
            Some(dot(&basis[i], v)).filter(|part| part.abs() > 1e-14 * norm(v)).unwrap_or(0.0)
        };
        let blocks = Blocks {
            z: block(s, r, &|k, c| z.dot(k, &basis[c])),
            l: l.clone(),
            j: block(r, r, &|i, c| along(i, &images[c])),
            y: block(r, s, &|i, k| along(i, &columns[k])),
        };
        let y0 = (0..r).map(|i| along(i, &columns[s])).collect();
        Ok(Some(Self { model: Model { blocks, y0, z0: model.z0.clone(), tilt: model.tilt.clone() }, basis }))
    }

    pub fn project(&self, delta: &[f64]) -> Vec<f64> {
        self.basis.iter().map(|q| dot(q, delta)).collect()
    }

    pub fn lift(&self, n: usize, coordinates: &[f64]) -> Vec<f64> {
        let mut delta = vec![0.0; n];
        self.basis.iter().zip(coordinates).for_each(|(q, &c)| axpy(c, q, &mut delta));
        delta
    }
}
