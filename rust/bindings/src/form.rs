//! The abs-normal form, its solvers and its analysis.

use crate::call::{detached, raise};
use crate::convert::{
    CsrInput, CsrOutput, Input, Matrix, Vector, choice, dense, from_csr, owned, rows, to_csr,
};
use crate::roots::{Solution, solution};
use numpy::{IntoPyArray, ToPyArray};
use pcsnewton_core::analysis::{self, Region, Verdict};
use pcsnewton_core::anf::{AbsNormalForm, Blocks, Condensed, Piece};
use pcsnewton_core::error::{Error, Result, check_size};
use pcsnewton_core::work::Budget;
use pcsnewton_core::{newton, pl};
use pyo3::prelude::*;

/// The work allowed to a search over pieces: a few seconds.
const WORK: u64 = 2_000_000_000;

#[pyclass(frozen, module = "pcsnewton._native")]
pub struct Form(pub AbsNormalForm);

/// (holds, reason, witness, whether it hinges on an exact zero)
type Answer = (Option<bool>, String, Vec<Vec<f64>>, bool);

impl Form {
    fn search<T: Send>(
        &self,
        py: Python,
        job: impl FnOnce(&AbsNormalForm, Budget) -> Result<T> + Send,
    ) -> PyResult<T> {
        detached(py, None, |work| job(&self.0, work.budget(WORK)))
    }

    fn judge(
        &self,
        py: Python,
        test: impl FnOnce(&AbsNormalForm, Budget) -> Result<Verdict> + Send,
    ) -> PyResult<Answer> {
        self.search(py, test)
            .map(|verdict| (verdict.holds, verdict.reason, verdict.witness, verdict.hinges_on_zero))
    }
}

#[pymethods]
impl Form {
    #[new]
    fn new(c: Input, b: Input, z: CsrInput, l: CsrInput, j: CsrInput, y: CsrInput) -> PyResult<Self> {
        let blocks = Blocks { z: from_csr(&z)?, l: from_csr(&l)?, j: from_csr(&j)?, y: from_csr(&y)? };
        AbsNormalForm::new(owned(&c), owned(&b), blocks).map(Self).map_err(raise)
    }

    /// (n, m, s)
    #[getter]
    fn sizes(&self) -> (usize, usize, usize) {
        (self.0.n(), self.0.b().len(), self.0.c().len())
    }

    /// (c, b)
    fn offsets<'py>(&self, py: Python<'py>) -> (Vector<'py>, Vector<'py>) {
        (self.0.c().to_pyarray(py), self.0.b().to_pyarray(py))
    }

    /// Z, L, J or Y, by position.
    fn block<'py>(&self, py: Python<'py>, index: usize) -> CsrOutput<'py> {
        let Blocks { z, l, j, y } = self.0.blocks();
        to_csr(py, [z, l, j, y][index % 4].clone())
    }

    /// (z, y)
    fn evaluate<'py>(&self, py: Python<'py>, x: Input) -> PyResult<(Vector<'py>, Vector<'py>)> {
        let (z, y) = self.0.evaluate(&owned(&x)).map_err(raise)?;
        Ok((z.into_pyarray(py), y.into_pyarray(py)))
    }

    fn switches_at<'py>(&self, py: Python<'py>, x: Input) -> PyResult<Vector<'py>> {
        Ok(analysis::switches_at(&self.0, &owned(&x)).map_err(raise)?.into_pyarray(py))
    }

    fn jacobian<'py>(&self, py: Python<'py>, sigma: Input) -> PyResult<CsrOutput<'py>> {
        let sigma = owned(&sigma);
        check_size("the signature", self.0.c().len(), sigma.len()).map_err(raise)?;
        Ok(to_csr(py, self.search(py, |form, _| Piece::jacobian(&form.about_origin(), &sigma))?))
    }

    fn to_ave<'py>(&self, py: Python<'py>) -> PyResult<(Matrix<'py>, Vector<'py>)> {
        let ave = self.search(py, |form, budget| {
            form.check_square()?;
            let singular = Error::Singular {
                what: "J",
                consequence: "the form has no AVE; solve() and roots() do not need one",
            };
            Condensed::ave(&form.about_origin(), &mut Piece::default(), budget.work)?.ok_or(singular)
        })?;
        Ok((dense(py, &ave.s)?, ave.c_hat.into_pyarray(py)))
    }

    fn to_lcp<'py>(&self, py: Python<'py>) -> PyResult<(Matrix<'py>, Vector<'py>)> {
        let lcp = self.search(py, |form, budget| {
            form.check_square()?;
            let singular = Error::Singular {
                what: "I - S, or the Jacobian with all switches positive,",
                consequence: "the form has no such LCP",
            };
            Condensed::lcp(
                &form.about_origin(),
                &vec![1.0; form.c().len()],
                &mut Piece::default(),
                budget.work,
            )?
            .ok_or(singular)
        })?;
        Ok((dense(py, &lcp.m)?, lcp.q.into_pyarray(py)))
    }

    fn solve<'py>(&self, py: Python<'py>, x0: Input, solver: &Bound<PyAny>) -> PyResult<Solution<'py>> {
        let (x0, solver) = (owned(&x0), choice("solver", solver)?);
        let root = detached(py, None, |work| newton::solve_form(&self.0, &x0, solver, work))?;
        solution(py, root)
    }

    /// The roots, and whether they are all.
    fn roots<'py>(&self, py: Python<'py>) -> PyResult<(Matrix<'py>, bool)> {
        let (roots, complete) = self.search(py, |form, budget| {
            form.check_square().and_then(|()| pl::isolated_roots(&form.about_origin(), budget))
        })?;
        Ok((rows(py, &roots, self.0.n())?, complete))
    }

    fn signatures_at(&self, py: Python, x: Input) -> PyResult<Option<Vec<Vec<f64>>>> {
        let x = owned(&x);
        self.search(py, |form, budget| analysis::signatures(form, Region::At(&x), budget))
    }

    fn coherently_oriented(&self, py: Python, at: Option<Input>) -> PyResult<Answer> {
        let at = at.as_ref().map(owned);
        self.judge(py, |form, budget| {
            analysis::coherently_oriented(form, at.as_deref().map_or(Region::Everywhere, Region::At), budget)
        })
    }

    fn totally_switched(&self, py: Python) -> PyResult<Answer> {
        self.judge(py, analysis::totally_switched)
    }

    fn bijective(&self, py: Python) -> PyResult<Answer> {
        self.judge(py, analysis::bijective)
    }

    fn stably_bijective(&self, py: Python) -> PyResult<Answer> {
        self.judge(py, analysis::stably_bijective)
    }

    fn degree(&self, py: Python) -> PyResult<Option<i32>> {
        self.search(py, analysis::degree).map(std::result::Result::ok)
    }
}
