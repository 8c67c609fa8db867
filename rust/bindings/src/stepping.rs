//! Time stepping, for one run and for a batch.

use crate::call::{detached, raise};
use crate::convert::{Input, choice, matrix, owned};
use crate::tape::Tape;
use numpy::IntoPyArray;
use pcsnewton_core::batch::{self, Members};
use pcsnewton_core::error::check_memory;
use pcsnewton_core::stepping::{self, Dynamics, Member, Options, Trajectory};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::collections::BTreeSet;

/// The fields of Python's `Settings`.
#[derive(FromPyObject)]
pub struct Settings<'py> {
    is_ode: bool,
    method: Bound<'py, PyAny>,
    span: [f64; 2],
    h: Option<f64>,
    max_step: f64,
    rtol: Input<'py>,
    atol: Input<'py>,
    t_eval: Option<Input<'py>>,
    dense_output: bool,
    backend: Bound<'py, PyAny>,
}

impl Settings<'_> {
    fn options(&self) -> PyResult<Options> {
        let Self { span, h, max_step, .. } = *self;
        let (method, backend) = (choice("method", &self.method)?, choice("backend", &self.backend)?);
        Ok(Options {
            method,
            span,
            h,
            max_step,
            rtol: owned(&self.rtol),
            is_dense: self.dense_output,
            atol: owned(&self.atol),
            t_eval: self.t_eval.as_ref().map(owned),
            backend,
        })
    }
}

fn describe<'py>(
    py: Python<'py>,
    dynamics: &Dynamics,
    trajectory: Trajectory,
) -> PyResult<Bound<'py, PyDict>> {
    let (fields, stats, crossings) = (PyDict::new(py), &trajectory.stats, &trajectory.crossings);
    check_memory("the list of crossings", size_of_val(&crossings[..])).map_err(raise)?;
    fields.set_item("status", trajectory.status())?;
    fields.set_item("message", trajectory.message())?;
    fields.set_item(
        "counts",
        (stats.steps, stats.newton_steps, stats.factorizations, stats.rejected, stats.general_solves),
    )?;
    fields.set_item("histogram", stats.histogram)?;
    fields.set_item("is_native", stats.is_native)?;
    fields.set_item("times", crossings.iter().map(|c| c.time).collect::<Vec<_>>().into_pyarray(py))?;
    fields.set_item(
        "switches",
        crossings.iter().map(|c| c.switch as i64).collect::<Vec<_>>().into_pyarray(py),
    )?;
    fields
        .set_item("directions", crossings.iter().map(|c| c.direction).collect::<Vec<_>>().into_pyarray(py))?;
    let crossed: BTreeSet<usize> = crossings.iter().map(|c| c.switch).collect();
    fields
        .set_item("sources", crossed.into_iter().map(|switch| dynamics.source(switch)).collect::<Vec<_>>())?;
    fields.set_item("adjusted", trajectory.adjusted)?;
    let count = trajectory.terms.len() / dynamics.n;
    fields.set_item("terms", matrix(py, trajectory.terms, count, dynamics.n)?)?;
    fields.set_item("degrees", trajectory.degrees.into_pyarray(py))?;
    fields.set_item("y", matrix(py, trajectory.y, trajectory.t.len(), dynamics.n)?)?;
    fields.set_item("t", trajectory.t.into_pyarray(py))?;
    Ok(fields)
}

#[pyfunction]
pub fn integrate<'py>(
    py: Python<'py>,
    tape: &Tape,
    p: Input,
    y0: Input,
    settings: Settings,
    progress: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyDict>> {
    let (p, y0, options, is_ode) = (owned(&p), owned(&y0), settings.options()?, settings.is_ode);
    let trajectory = detached(py, progress.as_ref(), |work| {
        stepping::integrate(tape.dynamics(is_ode)?, &options, Member { p: &p, y0: &y0 }, work)
    })?;
    describe(py, tape.dynamics(is_ode).map_err(raise)?, trajectory)
}

#[pyfunction]
pub fn integrate_batch<'py>(
    py: Python<'py>,
    tape: &Tape,
    members: (usize, Input, Input),
    settings: Settings,
    workers: usize,
    progress: Option<Py<PyAny>>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let (count, starts, parameters, options, is_ode) =
        (members.0, owned(&members.1), owned(&members.2), settings.options()?, settings.is_ode);
    let members = Members { count, starts: &starts, parameters: &parameters };
    let trajectories = detached(py, progress.as_ref(), |work| {
        batch::trajectories(tape.dynamics(is_ode)?, &options, members, workers, work)
    })?;
    let dynamics = tape.dynamics(is_ode).map_err(raise)?;
    trajectories.into_iter().map(|trajectory| describe(py, dynamics, trajectory)).collect()
}
