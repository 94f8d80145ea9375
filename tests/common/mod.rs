//! What the end-to-end tests share.
#![allow(dead_code, reason = "each test program uses a part")]

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

pub const FAIRSHARE: &str = env!("CARGO_BIN_EXE_fairshare");

/// An empty directory in which to run the program.
pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// The program with `args`, which are split at spaces.
    pub fn command(&self, args: &str) -> Command {
        let mut command = Command::new(FAIRSHARE);
        command.args(args.split_whitespace()).current_dir(self.0.path());
        command
    }

    /// Runs a command that must succeed, and gives its standard output.
    pub fn run(&self, args: &str) -> String {
        stdout_of(self.command(args).output().unwrap())
    }

    pub fn json(&self, args: &str) -> serde_json::Value {
        serde_json::from_str(&self.run(args)).unwrap()
    }

    /// Runs a command that must end with `status`, and gives its standard error.
    pub fn fail(&self, args: &str, status: i32) -> String {
        let output = self.command(args).output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(status), "{args}: {errors}");
        errors
    }
}

pub fn stdout_of(output: Output) -> String {
    assert!(
        output.status.success(),
        "{}: {}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn number(value: &serde_json::Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The codes of the `diagnostics` of a run, or of a whole summary.
#[track_caller]
pub fn codes(holder: &serde_json::Value) -> Vec<&str> {
    let diagnostics = holder["diagnostics"].as_array().expect("it has diagnostics");
    diagnostics.iter().filter_map(|diagnostic| diagnostic["code"].as_str()).collect()
}

/// The mean, over a set-up's seeds, of the value at the JSON `pointer`.
pub fn mean(summary: &serde_json::Value, setup: &str, pointer: &str) -> f64 {
    let runs = summary["results"].as_array().unwrap().iter().filter(|run| run["name"] == setup);
    let values: Vec<f64> = runs.map(|run| number(run.pointer(pointer).unwrap())).collect();
    values.iter().sum::<f64>() / values.len() as f64
}

/// A file in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A file among the traces and captures that are kept outside the repository.
pub fn outside_data(path: &str) -> PathBuf {
    Path::new(
        &std::env::var_os("FAIRSHARE_TEST_DATA")
            .expect("FAIRSHARE_TEST_DATA names the data directory"),
    )
    .join(path)
}
