//! What the user of a running router should hear at once.

use fairshare_measure::stats::format::LinkStart;
use fairshare_router::forward::{Counters, Totals, why_down};
use fairshare_units::Code;

use super::Warnings;
use crate::Notice;

type Loss = (fn(&Counters) -> u64, Code, &'static str);

/// The end of the run gives their numbers.
const LOSSES: [Loss; 2] = [
    (
        |way| way.kernel_drops,
        Code::RouterOverloaded,
        "the router could not keep up: the kernel has begun to drop frames",
    ),
    (
        |way| way.dropped.unsplit,
        Code::RouterDropped,
        "the router has begun to drop super-frames that it cannot split; at its end it gives the fix",
    ),
];

/// Names the queue and buffer of each link that has a limit.
pub fn in_words(links: &[LinkStart]) -> String {
    let limited = links.iter().filter_map(|link| {
        let (queue, buffer) = (link.queue.as_ref()?, link.buffer_packets?);
        let is_plain = links.len() == 1 && link.name != "back";
        let name = if is_plain { String::new() } else { format!("{}: ", link.name) };
        Some(format!("{name}{queue}, a buffer of {buffer} packets"))
    });
    limited.reduce(|all, next| format!("{all}; {next}")).unwrap_or_else(|| "no rate limit".into())
}

pub struct Watch<'a> {
    interfaces: [&'a str; 2],
    /// In words.
    links: &'a str,
    /// Why no frame could pass at the last look.
    down: Option<String>,
    has_forwarded: bool,
    untold_losses: Vec<Loss>,
}

impl<'a> Watch<'a> {
    pub fn new(interfaces: [&'a str; 2], links: &'a str) -> Self {
        Self { interfaces, links, down: None, has_forwarded: false, untold_losses: LOSSES.into() }
    }

    pub fn look(&mut self, totals: &Totals, warnings: &mut Warnings) {
        self.look_at_interfaces(warnings);
        warnings.check_ecn(totals);
        let has_begun = |(count, ..): &mut Loss| count(&totals.forward) + count(&totals.back) > 0;
        self.untold_losses
            .extract_if(.., has_begun)
            .for_each(|(_, code, text)| warnings.warn(code.with(text)));
    }

    fn look_at_interfaces(&mut self, warnings: &mut Warnings) {
        let [a, b] = self.interfaces;
        let down = why_down(a).or_else(|| why_down(b));
        match &down {
            _ if down == self.down && (down.is_some() || self.has_forwarded) => {}
            Some(why) if self.has_forwarded => {
                warnings.warn(
                    Code::InterfaceDown.with(format!("for a time no frame could pass: {why}")),
                );
            }
            Some(why) => (warnings.notify)(Notice::Note(format!("waiting, as {why}"))),
            None => {
                self.has_forwarded = true;
                let links = self.links;
                (warnings.notify)(Notice::Note(format!(
                    "forwarding between {a} and {b} ({links}); Ctrl-C stops"
                )));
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
