//! One invocation of a command, which passes its output to Python as events.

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
use crate::cancel::CancelToken;

const PROGRESS_EVERY: Duration = Duration::from_millis(50);

#[pyclass(frozen, module = "fairshare._native")]
pub struct Job {
    args: Vec<OsString>,
    input: String,
    listener: Arc<Py<PyAny>>,
    cancel: CancelToken,
}

#[pymethods]
impl Job {
    /// `listener` takes the name of an [`Event`] in lower case, and its value, on any thread.
    #[new]
    fn new(args: Vec<OsString>, input: String, listener: Py<PyAny>) -> Self {
        Self { args, input, listener: Arc::new(listener), cancel: CancelToken::default() }
    }

    fn stop(&self) {
        self.cancel.stop.store(true, Ordering::Relaxed);
    }

    /// Runs a command that only simulates, and returns its exit status.
    fn simulate(&self, py: Python, algorithms: Vec<Algorithm>) -> PyResult<u8> {
        let (mut catalog, calls_python) = (Catalog::built_in(), !algorithms.is_empty());
        algorithms.into_iter().for_each(|algorithm| algorithm.register(&mut catalog, &self.cancel));
        // The pool is new each time, as the threads of a global one would be missing after a fork.
        // Python code gets one thread, which holds the GIL between packets: more would only contend
        // for it. Python's own threads still get their turns whenever that code runs.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(usize::from(calls_python)).build();
        let pool =
            pool.map_err(|why| PyOSError::new_err(format!("cannot start threads: {why}")))?;
        let run = || self.run(&catalog, Some(self.cancel.stop.clone()));
        py.detach(|| pool.install(|| if calls_python { Python::attach(|_| run()) } else { run() }))
    }

    /// Runs any command in a single-threaded process of its own, which signals stop.
    fn run_standalone(&self, py: Python) -> PyResult<u8> {
        py.detach(|| self.run(&Catalog::built_in(), None))
    }
}

impl Job {
    fn run(&self, catalog: &Catalog, stop: Option<Arc<AtomicBool>>) -> PyResult<u8> {
        let (listener, cancel, last) =
            (self.listener.clone(), self.cancel.clone(), Mutex::new(Instant::now()));
        let is_due = move || {
            let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
            (last.elapsed() >= PROGRESS_EVERY).then(|| *last = Instant::now()).is_some()
        };
        let on_event = move |event| {
            let emit = |kind: &str, text: String| {
                Python::attach(|py| listener.call1(py, (kind, text)).map(drop))
            };
            let emitted = match event {
                Event::Data(text) => emit("data", text),
                Event::Note(text) => emit("note", text),
                Event::Warning(text) => emit("warning", text),
                Event::Error(text) => emit("error", text),
                Event::Saved => emit("saved", String::new()),
                Event::Progress(_) if !is_due() => Ok(()),
                Event::Progress(fraction) => {
                    Python::attach(|py| listener.call1(py, ("progress", fraction)).map(drop))
                }
            };
            emitted.unwrap_or_else(|exception| cancel.raise(exception));
        };
        let caller = Caller { input: self.input.clone(), stop, on_event: Box::new(on_event) };
        // Algorithms are also called outside any run, when a scenario is validated.
        let status =
            catch_unwind(AssertUnwindSafe(|| embed::run(self.args.clone(), catalog, Some(caller))));
        let exception = self.cancel.exception.lock().unwrap_or_else(PoisonError::into_inner).take();
        exception.map_or_else(|| Ok(status.unwrap_or_else(|panic| resume_unwind(panic))), Err)
    }
}
