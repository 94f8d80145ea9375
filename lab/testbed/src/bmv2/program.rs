//! The compiled P4 program, and its control-plane commands.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, bail};
use fairshare_router::net::Namespace;
use fairshare_router::queue::switch::bmv2;
use fairshare_scenario::plan::PlannedLink;
use fairshare_units::InputError;

use super::temp_dir::TempDir;
use crate::p4_files;

/// The switch's port towards the receiver.
pub const BOTTLENECK_PORT: u16 = 2;
pub const COMPILER: &str = "p4c-bm2-ss";

pub struct Program {
    /// Kept in memory, so that no file is left behind however the process exits.
    pub json: String,
    /// Whether it has our `Aqm` control under the name `aqm`.
    pub has_our_disciplines: bool,
    /// The contents of the user's `NAME.commands`, next to the program.
    own_commands: String,
}

pub fn is_compiled(program: &Path) -> bool {
    program.extension() == Some(OsStr::new("json"))
}

impl Program {
    /// Compiles `source`, or the built-in program.
    pub fn compile(source: Option<&Path>) -> Result<Self> {
        let json = match source {
            Some(path) if is_compiled(path) => read(path)?,
            _ => run_compiler(source)?,
        };
        let parsed: serde_json::Value = serde_json::from_str(&json).unwrap_or_default();
        let Some(registers) = parsed["register_arrays"].as_array() else {
            let fix = format!("give `--p4` a P4 program, or the JSON that {COMPILER} made of one");
            bail!(InputError::new("the file is not a BMv2 program", fix));
        };
        let names = || registers.iter().filter_map(|register| register["name"].as_str());
        let has = |wanted: &str| names().any(|name| name.ends_with(wanted));
        let has_our_disciplines = has(".aqm.discipline");
        if has_our_disciplines && !has(".aqm.packet_value") {
            let cause =
                "the program has the disciplines of an older version, whose registers differ";
            let fix = "get today's files with `fairshare p4 --export`, and compile it with those";
            bail!(InputError::new(cause, fix));
        }
        let beside =
            source.map(|path| path.with_extension("commands")).filter(|path| path.exists());
        let own_commands = beside.map(|path| read(&path)).transpose()?.unwrap_or_default();
        Ok(Self { json, has_our_disciplines, own_commands })
    }

    /// The input for `simple_switch_CLI` that configures the `planned` link.
    pub fn commands(&self, planned: &PlannedLink) -> Result<String, InputError> {
        let link = &planned.bottleneck;
        let ours = match self.has_our_disciplines {
            true => bmv2::commands(planned.queue.spec(), link, BOTTLENECK_PORT)?,
            false => bmv2::link_commands(link, link.buffer, BOTTLENECK_PORT)?,
        };
        Ok(ours + &self.own_commands)
    }

    /// The counters that add up to the bottleneck's drops.
    pub fn drop_counters(&self) -> &'static [&'static str] {
        if self.has_our_disciplines { &["aqm.early_drops", "aqm.overflow_drops"] } else { &[] }
    }
}

fn read(path: &Path) -> Result<String, InputError> {
    std::fs::read_to_string(path).map_err(|error| {
        InputError::new(
            format!("cannot read {}: {error}", path.display()),
            "give a readable text file",
        )
    })
}

/// A user's program may include our files by name.
fn run_compiler(source: Option<&Path>) -> Result<String> {
    let directory = TempDir::new()?;
    p4_files::export(directory.path())?;
    let (ours, json) =
        (directory.path().join(p4_files::PROGRAM), directory.path().join("program.json"));
    let source = source.unwrap_or(&ours);
    tracing::info!(source = %source.display(), "compiling with {COMPILER}");
    // A namespace's commands are killed when this process exits.
    let output = Namespace::new()?
        .command(COMPILER)
        .arg("-I")
        .arg(ours.with_file_name(""))
        .arg("-o")
        .args([&json, source])
        .stdin(Stdio::null())
        // Ctrl-C must not look like a compile error.
        .process_group(0)
        .output()
        .with_context(|| format!("cannot run {COMPILER}"))?;
    if !output.status.success() {
        let errors = String::from_utf8_lossy(&output.stderr);
        let cause = format!("{} does not compile:\n{}", source.display(), errors.trim_end());
        bail!(InputError::new(cause, "fix the program; it must be P4_16 for v1model"));
    }
    std::fs::read_to_string(json)
        .with_context(|| format!("{COMPILER} produced no output: does the program have a `main`?"))
}
