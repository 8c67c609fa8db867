//! Running core code without the GIL, while still answering Ctrl-C and reporting progress.

use pcsnewton_core::error::{Error, Result};
use pcsnewton_core::work::Work;
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyValueError};
use pyo3::prelude::*;
use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

pyo3::import_exception!(pcsnewton._errors, TraceError);
pyo3::import_exception!(pcsnewton._errors, LimitError);

/// Taking the GIL can mean waiting for another thread, so it is not done more often than this.
const INTERVAL: Duration = Duration::from_millis(100);

pub fn raise(error: Error) -> PyErr {
    match error {
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        Error::Staircase { .. } => TraceError::new_err(error.to_string()),
        Error::TooLarge { .. } => LimitError::new_err(error.to_string()),
        Error::Memory { .. } => PyMemoryError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// Runs `job` detached. `progress`, if given, is called now and then with the fraction done.
pub fn detached<T: Send>(
    py: Python,
    progress: Option<&Py<PyAny>>,
    job: impl FnOnce(&Work) -> Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| {
        let (last, raised) = (Cell::new(None), RefCell::new(None));
        let poll = |fraction: f64| {
            let since: Instant = last.get().unwrap_or_else(Instant::now);
            let is_due = since.elapsed() >= INTERVAL;
            if is_due {
                let outcome = Python::attach(|py| {
                    py.check_signals()?;
                    progress.map_or(Ok(()), |progress| progress.call1(py, (fraction,)).map(drop))
                });
                raised.replace(outcome.err());
            }
            last.set(Some(if is_due { Instant::now() } else { since }));
            raised.borrow().is_none()
        };
        job(&Work::new(&poll)).map_err(|error| raised.take().unwrap_or_else(|| raise(error)))
    })
}
