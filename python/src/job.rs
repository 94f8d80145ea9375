//! One run of a command, which tells Python what it would have printed.

use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use fairshare::Catalog;
use fairshare::embed::{self, Caller, Event};
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

use crate::algorithm::Algorithm;

const PROGRESS_EVERY: Duration = Duration::from_millis(50);

/// What ends a job early: its caller, or the first exception in Python code.
#[derive(Clone, Default)]
pub struct Brake {
    stop: Arc<AtomicBool>,
    exception: Arc<Mutex<Option<PyErr>>>,
}

impl Brake {
    pub fn raise(&self, exception: PyErr) {
        self.exception.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(exception);
        self.stop.store(true, Ordering::Relaxed);
    }

    /// Runs an algorithm's Python code. An exception unwinds the run, as a panic in a Rust
    /// algorithm would, so that the run leaves no figures.
    pub fn guard<T>(&self, code: impl FnOnce(Python) -> PyResult<T>) -> T {
        Python::attach(code).unwrap_or_else(|exception| {
            let message = exception.to_string();
            self.raise(exception);
            resume_unwind(Box::new(message))
        })
    }
}

#[pyclass(frozen, module = "fairshare._native")]
pub struct Job {
    args: Vec<OsString>,
    input: String,
    listener: Arc<Py<PyAny>>,
    brake: Brake,
}

#[pymethods]
impl Job {
    /// `listener` takes the name of an [`Event`] in lower case, and its value, on any thread.
    #[new]
    fn new(args: Vec<OsString>, input: String, listener: Py<PyAny>) -> Self {
        Self { args, input, listener: Arc::new(listener), brake: Brake::default() }
    }

    fn stop(&self) {
        self.brake.stop.store(true, Ordering::Relaxed);
    }

    /// Runs a command that only simulates, and gives its exit status.
    fn simulate(&self, py: Python, algorithms: Vec<Algorithm>) -> PyResult<u8> {
        let (mut catalog, calls_python) = (Catalog::built_in(), !algorithms.is_empty());
        algorithms.into_iter().for_each(|it| it.register(&mut catalog, &self.brake));
        // The pool is new each time, as the threads of a lasting one would be missing after a fork.
        // Python code gets one thread, which keeps the interpreter between packets: others would
        // only fight for it. Python's own threads take their turns whenever that code runs.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(usize::from(calls_python)).build();
        let pool =
            pool.map_err(|why| PyOSError::new_err(format!("cannot start threads: {why}")))?;
        let run = || self.run(&catalog, Some(self.brake.stop.clone()));
        py.detach(|| pool.install(|| if calls_python { Python::attach(|_| run()) } else { run() }))
    }

    /// Runs any command, as the whole work of a process with one thread. Signals stop it.
    fn take_over(&self, py: Python) -> PyResult<u8> {
        py.detach(|| self.run(&Catalog::built_in(), None))
    }
}

impl Job {
    fn run(&self, catalog: &Catalog, stop: Option<Arc<AtomicBool>>) -> PyResult<u8> {
        let (listener, brake, last) =
            (self.listener.clone(), self.brake.clone(), Mutex::new(Instant::now()));
        let is_due = move || {
            let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
            (last.elapsed() >= PROGRESS_EVERY).then(|| *last = Instant::now()).is_some()
        };
        let hear = move |event| {
            let tell = |kind: &str, text: String| {
                Python::attach(|py| listener.call1(py, (kind, text)).map(drop))
            };
            let heard = match event {
                Event::Data(text) => tell("data", text),
                Event::Note(text) => tell("note", text),
                Event::Warning(text) => tell("warning", text),
                Event::Error(text) => tell("error", text),
                Event::Saved => tell("saved", String::new()),
                Event::Progress(_) if !is_due() => Ok(()),
                Event::Progress(fraction) => {
                    Python::attach(|py| listener.call1(py, ("progress", fraction)).map(drop))
                }
            };
            heard.unwrap_or_else(|exception| brake.raise(exception));
        };
        let caller = Caller { input: self.input.clone(), stop, hear: Box::new(hear) };
        // Algorithms are also asked things outside any run, when a scenario is checked.
        let status =
            catch_unwind(AssertUnwindSafe(|| embed::run(self.args.clone(), catalog, Some(caller))));
        let exception = self.brake.exception.lock().unwrap_or_else(PoisonError::into_inner).take();
        exception.map_or_else(|| Ok(status.unwrap_or_else(|panic| resume_unwind(panic))), Err)
    }
}
