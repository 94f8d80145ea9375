//! `fairshare._native`: the commands, and Python classes as algorithms.
//!
//! The package turns a call into a command's arguments, and reads the directory that the command
//! writes. So Python has the checks, the messages and the results of the command line.
#![cfg(feature = "extension")]

mod algorithm;
mod cancel;
mod flow;
mod job;
mod packet;
mod queue;
mod rule;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use fairshare::{Catalog, embed};
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::flow::{Ack, Flight, Flow, FlowSetup, Signal};
    #[pymodule_export]
    use crate::job::Job;
    #[pymodule_export]
    use crate::packet::{Actions, Arrival, Bottleneck, Packet};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Registers this module's file, and the command line that starts `fairshare`.
    #[pyfunction]
    fn introduce(file: PathBuf, command: Vec<String>) {
        embed::set_embedding(embed::Embedding { file, command });
    }

    /// The `fairshare` command, on the terminal.
    #[pyfunction]
    fn main(py: Python, args: Vec<OsString>) -> u8 {
        py.detach(|| embed::run(args, &Catalog::built_in(), None))
    }

    /// Whether `name` would choose a built-in rule or queue.
    #[pyfunction]
    fn is_built_in(name: &str) -> bool {
        let (catalog, spec) = (Catalog::built_in(), fairshare::units::Spec::named(name));
        spec.name() == "linux"
            || catalog.rules.choose(&spec).is_ok()
            || catalog.queues.choose(&spec).is_ok()
    }
}

/// A class of the package's Python half.
fn class<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    py.import("fairshare")?.getattr(name)
}
