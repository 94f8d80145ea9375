//! Brings the lines of statistics files from older versions up to date, as they are read.

use fairshare_units::Diagnostic;

use super::format::{LinkInterval, LinkStart, StatsLine, Traffic};

/// Version 0.1.0 listed at most this many flows in an interval, and did not count the rest.
const MAX_LISTED_FLOWS_0_1: usize = 256;

pub fn upgrade(line: &mut StatsLine) {
    match line {
        // Version 0.1.0 recorded one link, and did not list it.
        StatsLine::Start { start, .. } if start.links.is_empty() => {
            let queue = start.queue.clone();
            start.links.push(LinkStart { name: "link".into(), queue, ..LinkStart::default() });
        }
        StatsLine::Interval(interval) => count_unlisted_packets(&mut interval.first_link),
        StatsLine::End(end) => {
            end.diagnostics = Diagnostic::of_stored(end.diagnostics.clone(), &end.warnings);
        }
        _ => {}
    }
}

fn count_unlisted_packets(link: &mut LinkInterval) {
    if link.unlisted_packets.is_none() && link.flows.len() == MAX_LISTED_FLOWS_0_1 {
        let offered = |traffic: &Traffic| traffic.packets + traffic.drops;
        let listed = link.flows.iter().map(|flow| offered(&flow.traffic)).sum();
        link.unlisted_packets = Some(offered(&link.traffic).saturating_sub(listed));
    }
}
