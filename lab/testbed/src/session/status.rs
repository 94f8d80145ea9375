//! Reports a running router's status and problems as they occur.

use fairshare_measure::stats::format::LinkStart;
use fairshare_router::forward::{Counters, Totals, why_down};
use fairshare_scenario::topology::REVERSE_LINK;
use fairshare_units::Code;

use super::warnings::Warnings;

type Loss = (fn(&Counters) -> u64, Code, &'static str);

/// Reported when they first occur; the counts follow at the end of the run.
const LOSSES: [Loss; 2] = [
    (
        |direction| direction.kernel_drops,
        Code::RouterOverloaded,
        "the router could not keep up: the kernel has begun to drop frames",
    ),
    (
        |direction| direction.dropped.unsplit,
        Code::RouterDropped,
        "the router has begun to drop GSO packets that it cannot segment; it prints the fix at \
         exit",
    ),
];

/// Names the queue and buffer of each link that has a limit.
pub fn describe_links(links: &[LinkStart]) -> String {
    let limited = links.iter().filter_map(|link| {
        let (queue, buffer) = (link.queue.as_ref()?, link.buffer_packets?);
        let is_plain = links.len() == 1 && link.name != REVERSE_LINK;
        let name = if is_plain { String::new() } else { format!("{}: ", link.name) };
        Some(format!("{name}{queue}, a buffer of {buffer} packets"))
    });
    limited.reduce(|all, next| format!("{all}; {next}")).unwrap_or_else(|| "no rate limit".into())
}

pub struct StatusMonitor<'a> {
    interfaces: [&'a str; 2],
    links: &'a str,
    /// Why no frame could pass at the last poll.
    down: Option<String>,
    has_forwarded: bool,
    unreported_losses: Vec<Loss>,
}

impl<'a> StatusMonitor<'a> {
    pub fn new(interfaces: [&'a str; 2], links: &'a str) -> Self {
        Self {
            interfaces,
            links,
            down: None,
            has_forwarded: false,
            unreported_losses: LOSSES.into(),
        }
    }

    pub fn poll(&mut self, totals: &Totals, warnings: &mut Warnings) {
        self.check_interfaces(warnings);
        warnings.check_ecn(totals);
        let has_occurred =
            |(count, ..): &mut Loss| count(&totals.forward) + count(&totals.back) > 0;
        self.unreported_losses
            .extract_if(.., has_occurred)
            .for_each(|(_, code, text)| warnings.warn(code.with(text)));
    }

    fn check_interfaces(&mut self, warnings: &mut Warnings) {
        let [a, b] = self.interfaces;
        let down = why_down(a).or_else(|| why_down(b));
        match &down {
            _ if down == self.down && (down.is_some() || self.has_forwarded) => {}
            Some(why) if self.has_forwarded => {
                warnings.warn(
                    Code::InterfaceDown.with(format!("for a time no frame could pass: {why}")),
                );
            }
            Some(why) => (warnings.notify)(format!("waiting, because {why}")),
            None => {
                self.has_forwarded = true;
                let links = self.links;
                (warnings.notify)(format!(
                    "forwarding between {a} and {b} ({links}); Ctrl-C stops"
                ));
            }
        }
        self.down = down;
    }

    pub fn finish(self, warnings: &mut Warnings) {
        if let Some(why) = self.down.filter(|_| !self.has_forwarded) {
            warnings.warn(Code::InterfaceDown.with(format!("no frame could ever pass: {why}")));
        }
    }
}
