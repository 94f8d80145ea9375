//! Stopping a job.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use pyo3::prelude::*;

/// Stops a job early: on request, or at the first exception in Python code.
#[derive(Clone, Default)]
pub struct CancelToken {
    pub stop: Arc<AtomicBool>,
    pub exception: Arc<Mutex<Option<PyErr>>>,
}

impl CancelToken {
    pub fn raise(&self, exception: PyErr) {
        self.exception.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(exception);
        self.stop.store(true, Ordering::Relaxed);
    }

    /// Runs an algorithm's Python code. An exception unwinds the run, as a panic in a Rust
    /// algorithm would, so that the run leaves no results.
    pub fn guard<T>(&self, code: impl FnOnce(Python) -> PyResult<T>) -> T {
        Python::attach(code).unwrap_or_else(|exception| {
            let message = exception.to_string();
            self.raise(exception);
            resume_unwind(Box::new(message))
        })
    }
}
