//! The abs-normal form as the paper writes it: z = c + Zx + L|z|, y = b + Jx + Y|z|.

use super::{Blocks, Kinks, Linearizer, Model, Plan, Tilt};
use crate::error::{Error, Result, check_finite, check_size};
use crate::linalg::Sparse;
use crate::tape::{Algebra, Builder, Id, Tape};

#[derive(Clone, Debug)]
pub struct AbsNormalForm {
    c: Vec<f64>,
    b: Vec<f64>,
    blocks: Blocks,
}

impl AbsNormalForm {
    pub fn new(c: Vec<f64>, b: Vec<f64>, blocks: Blocks) -> Result<Self> {
        let Blocks { z, l, j, y } = &blocks;
        let (n, m, s) = (j.columns, b.len(), c.len());
        for (what, block, rows, columns) in [("Z", z, s, n), ("L", l, s, s), ("J", j, m, n), ("Y", y, m, s)] {
            check_size(what, rows, block.rows())?;
            check_size(what, columns, block.columns)?;
            check_finite(what, &block.values)?;
        }
        check_finite("c", &c)?;
        check_finite("b", &b)?;
        match (0..s).find_map(|row| Some((row, l.row(row).find(|&(column, _)| column >= row)?.0))) {
            Some((row, column)) => Err(Error::NotLowerTriangular { row, column }),
            None => Ok(Self { c, b, blocks }),
        }
    }

    /// The tangent model of `tape` at `x`, or the secant model through `older` and `x`.
    pub fn of_tape(tape: &Tape, p: &[f64], x: &[f64], older: Option<&[f64]>) -> Result<Self> {
        tape.refuse_staircases()?;
        let values = tape.values_in_domain(x, p, "the reference point")?;
        let older = older.map(|x| tape.values_in_domain(x, p, "the reference point")).transpose()?;
        let mut model = Model::default();
        let plan = Plan::new(tape, Kinks::Switches)?;
        Linearizer::default().linearize(tape, &plan, &values, older.as_deref(), Tilt::None, &mut model);
        let Model { blocks, z0, y0, .. } = model;
        let size: Vec<f64> = z0.iter().map(|z| z.abs()).collect();
        let offsets = |at: &[f64], by_x: &Sparse, by_size: &Sparse| {
            (0..at.len()).map(|i| at[i] - by_x.dot(i, x) - by_size.dot(i, &size)).collect()
        };
        Self::new(offsets(&z0, &blocks.z, &blocks.l), offsets(&y0, &blocks.j, &blocks.y), blocks)
    }

    pub fn c(&self) -> &[f64] {
        &self.c
    }

    pub fn b(&self) -> &[f64] {
        &self.b
    }

    pub fn blocks(&self) -> &Blocks {
        &self.blocks
    }

    pub fn n(&self) -> usize {
        self.blocks.j.columns
    }

    pub fn check_square(&self) -> Result<()> {
        if self.b.len() == self.n() { Ok(()) } else { Err(Error::NotSquare { m: self.b.len(), n: self.n() }) }
    }

    /// z and y at x.
    pub fn evaluate(&self, x: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        check_size("x", self.n(), x.len())?;
        let Blocks { z, l, j, y } = &self.blocks;
        let (mut switches, mut size) = (self.c.clone(), vec![0.0; self.c.len()]);
        for k in 0..switches.len() {
            switches[k] += z.dot(k, x) + l.dot(k, &size);
            size[k] = switches[k].abs();
        }
        Ok((switches, (0..self.b.len()).map(|i| self.b[i] + j.dot(i, x) + y.dot(i, &size)).collect()))
    }

    /// The same function in increments about x.
    pub fn about(&self, x: &[f64]) -> Result<Model> {
        let (z0, y0) = self.evaluate(x)?;
        Ok(Model { blocks: self.blocks.clone(), tilt: vec![0.0; z0.len()], z0, y0 })
    }

    /// The same function in x itself.
    pub fn about_origin(&self) -> Model {
        self.about(&vec![0.0; self.n()]).expect("the origin has the right size")
    }

    /// The same function as an evaluation procedure.
    pub fn to_tape(&self) -> Tape {
        let mut builder = Builder::new(self.n(), 0);
        let mut sizes: Vec<Id> = Vec::new();
        let row =
            |builder: &mut Builder, sizes: &[Id], offset: f64, i: usize, by_x: &Sparse, by_size: &Sparse| {
                let terms =
                    by_x.row(i).map(|(j, v)| (j as Id, v)).chain(by_size.row(i).map(|(k, v)| (sizes[k], v)));
                let sum = builder.linear(terms);
                builder.shift(offset, sum)
            };
        for (k, &c) in self.c.iter().enumerate() {
            let z = row(&mut builder, &sizes, c, k, &self.blocks.z, &self.blocks.l);
            sizes.push(builder.abs(z));
        }
        let outputs = self
            .b
            .iter()
            .enumerate()
            .map(|(i, &b)| row(&mut builder, &sizes, b, i, &self.blocks.j, &self.blocks.y));
        let outputs: Vec<Id> = outputs.collect();
        builder.finish(&outputs)
    }
}
