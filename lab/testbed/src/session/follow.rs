//! Passes a running router's records to the statistics file and the live page.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Result, bail};
use fairshare_router::forward::{self, EventFeed, Router};
use fairshare_scenario::plan::Amendment;
use fairshare_units::{Code, Diagnostic};

use super::output::CountingWriter;
use super::relay::{Relay, RelayMessage};
use super::warnings::{StatsMessage, Warnings};
use crate::stats::Writer;

/// Returns a function that changes the router's links, which have these `names`, and updates their
/// capacity in the statistics.
pub fn amender(
    router: &Router,
    names: Vec<String>,
    warnings: &Warnings,
) -> impl Fn(&Amendment) + use<> {
    let (amend, to_stats) = (router.amender(), warnings.to_stats.clone());
    move |amendment| {
        let mut links = Vec::new();
        for link in &amendment.links {
            let Some(number) = names.iter().position(|name| *name == link.name) else { continue };
            links.push((number, link.changes_from(amendment.at)));
            let _ = to_stats.send(StatsMessage::Capacity(number, link.settings.capacity.clone()));
        }
        amend(forward::Amendment { links, ports: Vec::new() });
    }
}

/// Forwards records and warnings until the run ends. Returns the writer's own warnings.
pub fn follow(
    mut feed: EventFeed,
    messages: &Receiver<StatsMessage>,
    mut writer: Option<Writer<CountingWriter>>,
    mut relay: Option<Relay>,
) -> Result<Vec<Diagnostic>> {
    let mut is_changed = false;
    loop {
        let message = messages.recv_timeout(Duration::from_millis(20));
        let records: Vec<_> = feed.drain().collect();
        if let Some(writer) = &mut writer {
            writer.add(records.iter().copied())?;
        }
        if let Some(relay) = &mut relay {
            relay.send_records(records, feed.missed());
        }
        match message {
            Ok(StatsMessage::Warning(warning)) => {
                relay
                    .iter_mut()
                    .for_each(|relay| relay.send(RelayMessage::Warning(warning.clone())));
                writer.iter_mut().try_for_each(|writer| writer.warn(warning.clone()))?;
            }
            Ok(StatsMessage::Capacity(link, capacity)) => {
                let Some(writer) = &mut writer else { continue };
                writer.set_capacity(link, capacity);
                if !std::mem::replace(&mut is_changed, true) {
                    writer.warn(Code::LinkChanged.with(
                        "the link was changed during the run, so its queue may not be the one named",
                    ))?;
                }
            }
            Ok(StatsMessage::End(totals)) => {
                let file_warnings = writer.map(|writer| writer.finish(&totals, feed.missed()));
                return Ok(file_warnings.transpose()?.unwrap_or_default());
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => bail!("the router gave no totals"),
        }
    }
}
