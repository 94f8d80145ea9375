//! Terminal I/O. Data goes to standard output and everything else to standard error. A closed
//! pipe, as after `| head`, is not an error.

use std::cell::RefCell;
use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use anyhow::{Context, Result};
use fairshare_measure::Control;
use fairshare_measure::results::REPORT_FILE;
use fairshare_report::Page;
use fairshare_units::Duration;
use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};

/// An embedding program that replaces the terminal.
pub struct Caller {
    /// Replaces standard input.
    pub input: String,
    /// Replaces the signal handlers, if set.
    pub stop: Option<Arc<AtomicBool>>,
    /// Replaces standard output and standard error.
    pub on_event: Box<dyn Fn(Event) + Send + Sync>,
}

/// One item of a command's output.
pub enum Event {
    /// Standard output, without the final newline.
    Data(String),
    /// What the command is doing.
    Note(String),
    /// Something that a reader of the results should know.
    Warning(String),
    /// The directory holds this command's results, and not an earlier one's.
    Saved,
    /// Why the command failed.
    Error(String),
    /// The fraction of the work that is done. It may come from any thread.
    Progress(f64),
}

thread_local! {
    static CALLER: RefCell<Option<Arc<Caller>>> = const { RefCell::new(None) };
}

/// Runs `command` with `caller` as this thread's terminal.
pub fn with_caller<T>(caller: Caller, command: impl FnOnce() -> T) -> T {
    let before = CALLER.replace(Some(Arc::new(caller)));
    let outcome = command();
    CALLER.set(before);
    outcome
}

fn caller() -> Option<Arc<Caller>> {
    CALLER.with_borrow(Option::clone)
}

/// All of standard input.
pub fn input() -> std::io::Result<String> {
    caller().map_or_else(
        || std::io::read_to_string(std::io::stdin()),
        |caller| Ok(caller.input.clone()),
    )
}

/// Writes data and a newline to standard output.
pub fn print(text: impl Display) -> Result<()> {
    if let Some(caller) = caller() {
        (caller.on_event)(Event::Data(text.to_string()));
        return Ok(());
    }
    match writeln!(std::io::stdout().lock(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(error).context("cannot write to standard output")
        }
        _ => Ok(()),
    }
}

/// Prints a page as text, which ends with its warnings.
pub fn print_page(page: &Page) -> Result<()> {
    if let Some(caller) = caller() {
        page.all_warnings().for_each(|warning| (caller.on_event)(Event::Warning(warning)));
    }
    print(page.plain_text())
}

/// Hands `event` to the caller, or else writes `text` to standard error.
fn report(event: Event, text: impl Display) {
    match caller() {
        Some(caller) => (caller.on_event)(event),
        // There is nowhere left to report a failure of standard error.
        None => _ = writeln!(std::io::stderr().lock(), "{text}"),
    }
}

/// Reports what the command is doing.
pub fn note(text: impl Display) {
    report(Event::Note(text.to_string()), text);
}

pub fn warn(text: impl Display) {
    report(Event::Warning(text.to_string()), format_args!("warning: {text}"));
}

pub fn saved(directory: &Path) {
    report(Event::Saved, format_args!("\nReport: {}", directory.join(REPORT_FILE).display()));
}

pub fn error(text: impl Display) {
    report(Event::Error(text.to_string()), format_args!("error: {text}"));
}

/// A flag that SIGINT, SIGTERM or SIGHUP sets, so that a command can stop and keep its results.
pub fn stop_flag() -> Result<Arc<AtomicBool>> {
    if let Some(stop) = caller().and_then(|caller| caller.stop.clone()) {
        return Ok(stop);
    }
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM].into_iter().chain(hangup()) {
        signal_hook::flag::register(signal, stop.clone()).context("cannot listen for Ctrl-C")?;
    }
    Ok(stop)
}

/// SIGHUP, unless `nohup` has asked that it be ignored, which a handler would undo.
#[cfg(target_os = "linux")]
pub fn hangup() -> Option<i32> {
    use signal_hook::consts::SIGHUP;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or(0);
    (ignored & 1 << (SIGHUP - 1) == 0).then_some(SIGHUP)
}

#[cfg(not(target_os = "linux"))]
fn hangup() -> Option<i32> {
    None
}

/// Shows a progress bar while `work` executes runs whose durations add up to `total`.
pub fn with_progress<T>(
    total: Duration,
    stop: &AtomicBool,
    work: impl FnOnce(&Control) -> Result<T>,
) -> Result<T> {
    const LAYOUT: &str = "{bar:40} {percent:>3}%  {elapsed} so far, about {eta} to go";
    let all = total.as_micros();
    if let Some(caller) = caller() {
        let done = AtomicU64::new(0);
        let progress = |span: Duration| {
            let done = done.fetch_add(span.as_micros(), Ordering::Relaxed) + span.as_micros();
            (caller.on_event)(Event::Progress(done as f64 / all.max(done).max(1) as f64));
        };
        return work(&Control { stop, progress: &progress });
    }
    let bar = ProgressBar::new(all).with_style(ProgressStyle::with_template(LAYOUT)?);
    let outcome = work(&Control { stop, progress: &|span| bar.inc(span.as_micros()) });
    bar.finish_and_clear();
    outcome
}
