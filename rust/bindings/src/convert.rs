//! Between Python's arrays and strings and the core's types.

use crate::call::raise;
use numpy::{Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1};
use pcsnewton_core::linalg::{Dense, Sparse};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use strum::VariantNames;

pub type Input<'py> = PyReadonlyArray1<'py, f64>;
pub type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;
/// SciPy's (data, indices, indptr), and the number of columns.
pub type CsrInput<'py> = (Input<'py>, PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, u32>, usize);
pub type CsrOutput<'py> = (Vector<'py>, Vector<'py, u32>, Vector<'py, u32>, usize);

/// A copy, which no other thread can change while the GIL is released.
pub fn owned<T: Element + Clone>(array: &PyReadonlyArray1<T>) -> Vec<T> {
    array.as_array().to_vec()
}

pub fn matrix(py: Python, values: Vec<f64>, rows: usize, columns: usize) -> PyResult<Matrix> {
    values.into_pyarray(py).reshape([rows, columns])
}

pub fn dense<'py>(py: Python<'py>, dense: &Dense) -> PyResult<Matrix<'py>> {
    matrix(py, dense.values().to_vec(), dense.rows(), dense.columns())
}

pub fn rows<'py>(py: Python<'py>, rows: &[Vec<f64>], columns: usize) -> PyResult<Matrix<'py>> {
    matrix(py, rows.concat(), rows.len(), columns)
}

pub fn from_csr((data, indices, starts, columns): &CsrInput) -> PyResult<Sparse> {
    Sparse::from_parts(*columns, owned(starts), owned(indices), owned(data)).map_err(raise)
}

pub fn to_csr(py: Python, matrix: Sparse) -> CsrOutput {
    let starts = if matrix.starts.is_empty() { vec![0] } else { matrix.starts };
    (matrix.values.into_pyarray(py), matrix.indices.into_pyarray(py), starts.into_pyarray(py), matrix.columns)
}

/// The variant called `value`, for the option `name`.
pub fn choice<T: std::str::FromStr + VariantNames>(name: &str, value: &Bound<PyAny>) -> PyResult<T> {
    value.extract::<&str>().ok().and_then(|text| text.parse().ok()).ok_or_else(|| {
        let shown = value.repr().map_or_else(|_| "?".into(), |text| text.to_string());
        PyValueError::new_err(format!("unknown {name} {shown}; choose one of '{}'", T::VARIANTS.join("', '")))
    })
}
