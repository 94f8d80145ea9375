//! `fairshare bench`: the router's speed and accuracy, against a Linux bridge, tbf and Rattan.

mod emulator;
mod load;
mod quic;
mod rattan;
mod row;
mod suite;
mod trial;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use fairshare_router::forward::{Config, PortKind};
use fairshare_router::net::{VethTopology, gain_privileges};
use fairshare_units::Duration;

use crate::Notify;
use crate::scheduling::cpu_time;
pub use emulator::Emulator;
pub use load::Load;
pub use row::Row;
use suite::Case;
pub use suite::Test;

/// Returns the rows that were finished before any `stop`, and the emulators that did not fail.
pub fn run(
    tests: &[Test],
    rounds: u32,
    length: Duration,
    stop: &AtomicBool,
    notify: Notify,
) -> Result<(Vec<Row>, Vec<Emulator>)> {
    gain_privileges()?;
    let is_wanted = |test| tests.contains(&test) && !stop.load(Ordering::Relaxed);
    let (mut rows, mut emulators) = (Vec::new(), installed(notify));
    for case in suite::cases(length).iter().filter(|case| is_wanted(case.test)) {
        notify(format!("measuring {}", case.name));
        rows.extend(measure(case, rounds, &mut emulators, stop, notify)?);
    }
    if is_wanted(Test::Quic) {
        notify(format!("measuring {}", quic::NAME));
        rows.extend(quic::measure(rounds, length, stop, notify)?);
    }
    if is_wanted(Test::Idle) {
        rows.push(idle_load(length)?);
    }
    Ok((rows, emulators))
}

fn installed(notify: Notify) -> Vec<Emulator> {
    let is_installed = |emulator: &Emulator| {
        let Some(program) = emulator.program() else { return true };
        let is_there = which::which(program).is_ok();
        if !is_there {
            let name = emulator.name();
            notify(format!("skipping {name}: `{program}` is not on the PATH"));
        }
        is_there
    };
    let ours = [PortKind::Auto, PortKind::Pnet, PortKind::Batch].map(Emulator::Fairshare);
    ours.into_iter()
        .chain([Emulator::Bridge, Emulator::Tbf, Emulator::Rattan])
        .filter(is_installed)
        .collect()
}

/// Interleaves the emulators, so that changes in the machine's load affect all equally. A peer that
/// fails is skipped from then on. A case interrupted by `stop` returns no rows.
fn measure(
    case: &Case,
    rounds: u32,
    emulators: &mut Vec<Emulator>,
    stop: &AtomicBool,
    notify: Notify,
) -> Result<Vec<Row>> {
    let row = |(name, _): &suite::Metric| Row {
        measure: format!("{}: {name}", case.name),
        rounds: BTreeMap::new(),
    };
    let mut rows: Vec<Row> = case.metrics.iter().map(row).collect();
    for _ in 0..rounds {
        for emulator in emulators.clone().into_iter().filter(|&emulator| case.applies_to(emulator))
        {
            let (name, is_ours) = (emulator.name(), matches!(emulator, Emulator::Fairshare(_)));
            match emulator.run(&case.trial) {
                _ if stop.load(Ordering::Relaxed) => return Ok(Vec::new()),
                Ok((measured, totals)) => {
                    for (row, (_, value)) in rows.iter_mut().zip(case.metrics) {
                        if let Some(value) = value(&case.trial, &measured, totals.as_ref()) {
                            row.rounds.entry(name).or_default().push(value);
                        }
                    }
                }
                Err(error) if is_ours => return Err(error),
                Err(error) => {
                    notify(format!("warning: leaving out {name}, which failed: {error:#}"));
                    emulators.retain(|other| *other != emulator);
                }
            }
        }
    }
    Ok(rows)
}

fn idle_load(length: Duration) -> Result<Row> {
    let _router = VethTopology::new()?.start_router(Config::default())?;
    let before = cpu_time()?;
    std::thread::sleep(length.into());
    let percent = 100.0 * (cpu_time()? - before).as_secs_f64() / length.as_secs_f64();
    Ok(Row::of_ours("idle: % of a core".into(), vec![percent]))
}
