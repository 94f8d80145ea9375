//! The log, which goes to standard error.

use fairshare_units::InputError;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::time::Uptime;
use tracing_subscriber::prelude::*;

/// Logs at the level of `verbosity`, and whatever else `RUST_LOG` names.
pub fn start(verbosity: u8) -> Result<(), InputError> {
    let asked = std::env::var("RUST_LOG").unwrap_or_default();
    let mut targets = match asked.trim().parse::<Targets>() {
        Ok(targets) if !asked.trim().is_empty() => targets,
        // It may be meant for another program, such as one behind `shell`.
        Err(why) if verbosity > 0 => {
            let fix = "write it like `debug` or `fairshare_router=trace,quinn_proto=debug`";
            return Err(InputError::new(format!("cannot read RUST_LOG: {why}"), fix));
        }
        _ if verbosity == 0 => return Ok(()),
        _ => Targets::new(),
    };
    if let Some(index) = verbosity.checked_sub(1) {
        let level = [Level::INFO, Level::DEBUG].get(usize::from(index)).unwrap_or(&Level::TRACE);
        targets = targets.with_target("fairshare", *level);
    }
    let lines = tracing_subscriber::fmt::layer()
        .with_timer(Uptime::default())
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    // A program that calls `run` may have installed its own subscriber, which then stays.
    let _ = tracing_subscriber::registry().with(lines).with(targets).try_init();
    Ok(())
}
