//! What must hold between a scenario's keys. Each key alone is checked as it is set.

use std::collections::BTreeSet;

use fairshare_units::{Duration, InputError, Time};

use super::network::Crossing;
use super::{FlowGroup, NamedLink, Recovery, Scenario, limits};

impl Scenario {
    pub(crate) fn check(&self) -> Result<(), InputError> {
        for (index, group) in self.flows.iter().enumerate() {
            let fault =
                self.fault_of(group).map(|(key, cause, fix)| (key, cause.into(), fix.into()));
            if let Some((key, cause, fix)) = group.stray_key().or(fault) {
                let error = InputError::new(cause, fix).about(group.title(index + 1));
                return Err(self.locate(&format!("flow.{}.{key}", index + 1), error));
            }
        }
        if self.flows.iter().all(|group| group.count == 0 || group.start.from >= self.duration) {
            let cause = format!("no flow starts within the run's {}", self.duration);
            return Err(self.locate(
                "duration",
                InputError::new(cause, "check each flow's `start` and `count`"),
            ));
        }
        self.check_size()?;
        self.check_load(&self.crossings()?)
    }

    /// Checks that every set-up can be run with this many seeds, and all the results kept.
    pub(crate) fn check_with_seeds(&self, seeds: usize) -> Result<(), InputError> {
        self.check_leave()?;
        self.check()?;
        let (runs, limit) = (self.setups.len() * seeds, limits::FLOWS_IN_ALL_RUNS);
        let flows = self.expected_flows() * runs as f64;
        if flows <= limit as f64 {
            return Ok(());
        }
        Err(InputError::new(
            format!("{flows:.0} flows in all {runs} runs are past the limit of {limit}"),
            "give fewer set-ups or seeds; for more seeds, use `fairshare sweep`",
        ))
    }

    fn expected_flows(&self) -> f64 {
        let flows = self.flows.iter().map(|group| {
            let span = group.stop.unwrap_or(Duration::MAX).min(self.duration) - group.start.from;
            f64::from(group.count) * group.arrivals.map_or(1.0, |rate| rate.0 * span.as_secs_f64())
        });
        flows.sum()
    }

    /// The key at fault, the cause and the fix.
    fn fault_of(&self, group: &FlowGroup) -> Option<(&'static str, &'static str, &'static str)> {
        let constant = group.constant.is_some();
        if let Some((key, _)) = group.tcp.given().next().filter(|_| constant) {
            let cause = "a constant flow has no window, timeout or acknowledgements";
            return Some((key, cause, "remove this key, or `constant`"));
        }
        Some(match group {
            FlowGroup { stop: Some(stop), start, .. } if *stop <= start.to => (
                "stop",
                "it stops before it starts",
                "`stop` counts from the start of the run: make it later than `start`",
            ),
            FlowGroup { pause: Some(pause), .. } if pause.from == pause.to => {
                ("pause", "a pause needs a beginning and an end", "write it like `10s..15s`")
            }
            FlowGroup { pause: Some(pause), start, .. } if pause.from <= start.to => (
                "pause",
                "it pauses before it starts",
                "`pause` counts from the start of the run: make it later than `start`",
            ),
            FlowGroup { pause: Some(_), arrivals: Some(_), .. } => (
                "pause",
                "arrivals cannot pause",
                "use two `[[flow]]` tables, with `start` and `stop`",
            ),
            FlowGroup { arrivals: Some(_), size: None, .. } => (
                "arrivals",
                "flows that arrive need a size",
                "add `size = \"50kB\"` or `size = \"pareto:mean=50kB,shape=1.2\"`",
            ),
            FlowGroup { rule: Some(_), .. } if constant => {
                ("rule", "a constant flow follows no rule", "remove `rule` or `constant`")
            }
            FlowGroup { size: Some(_), .. } if constant => {
                ("size", "a constant flow has no size", "end it with `stop`")
            }
            FlowGroup { back, .. } if constant && !back.0.is_empty() => {
                ("back", "a constant flow gets no acknowledgements", "remove `back` or `constant`")
            }
            FlowGroup { ect1: true, run: Some(_), .. } => {
                ("ecn", "a program chooses its own codepoint", "remove `ecn`")
            }
            FlowGroup { ect1: true, ping: None, .. } if !constant => (
                "ecn",
                "only a constant flow or a probe can be told to send ECT(1)",
                "give it a rule that does, such as `prague`",
            ),
            FlowGroup { tcp, .. }
                if tcp.ack_every > Some(1) && self.recovery == Recovery::Classic =>
            {
                (
                    "ack_every",
                    "the classic recovery needs every packet acknowledged",
                    "set `recovery` to `rack`, or `ack_every` to 1",
                )
            }
            _ => return None,
        })
    }

    fn check_size(&self) -> Result<(), InputError> {
        let (flows, fix) = (self.expected_flows(), "lower `count` or `arrivals`");
        self.refuse_above("", flows, "flows", limits::FLOWS.into(), fix)?;

        let probes = self.flows.iter().filter(|it| it.ping.is_some()).map(|it| f64::from(it.count));
        self.refuse_above("", probes.sum(), "probes", limits::PROBES, "lower `count`")?;

        let draws = self.flows.iter().any(|group| group.rtt.first.from != group.rtt.first.to);
        let steps: usize = self.links.iter().map(|it| it.settings.delay.steps().len() - 1).sum();
        let changes = if draws { flows * steps as f64 } else { 0.0 };
        let fix = "give each `[[flow]]` one `rtt` in place of a range";
        self.refuse_above("", changes, "changes of a flow's delay", limits::RTT_CHANGES, fix)?;

        let slots = self.duration.as_secs_f64() / self.slot.as_secs_f64();
        self.refuse_above("slot", slots, "time slots", limits::SLOTS, "give a longer `slot`")
    }

    /// Counts the packets of each link that is the narrowest of some path.
    fn check_load(&self, crossings: &[Crossing]) -> Result<(), InputError> {
        let (seconds, packet) =
            (self.duration.as_secs_f64(), self.links[0].settings.packet.get() as f64);
        let end = Time::after(self.duration);
        let capacities = self.links.iter().map(|link| &link.settings.capacity);
        let bytes: Vec<f64> = capacities
            .map(|capacity| capacity.bytes_between(Time::ZERO, end).unwrap_or_default())
            .collect();
        let carried = |link: usize| bytes[link];
        let narrowest = crossings.iter().filter_map(|crossing| {
            crossing.path.iter().copied().min_by(|a, b| carried(*a).total_cmp(&carried(*b)))
        });
        let carried: f64 = BTreeSet::from_iter(narrowest).into_iter().map(carried).sum();
        let constant: f64 = self
            .flows
            .iter()
            .filter_map(|group| Some(group.constant?.bytes_per_sec() * f64::from(group.count)))
            .sum();
        let packets = carried.max(constant * seconds) / packet;
        let fix = "shorten the run, or lower the rate";
        self.refuse_above("duration", packets, "packets in one run", limits::PACKETS, fix)?;

        let longest_delay = |link: &NamedLink| {
            let link = &link.settings;
            let traced = link.delay_trace.as_ref().map_or(Duration::ZERO, |trace| trace.mean());
            link.delay.longest() + link.jitter + link.aggregate + traced
        };
        let delays: Vec<Duration> = self.links.iter().map(longest_delay).collect();
        let longest_trip = |(group, crossing): (&FlowGroup, &Crossing)| {
            let rtts = group.rtt.changes.iter().map(|(_, rtt)| *rtt);
            let own = rtts.fold(group.rtt.first.to, Duration::max);
            crossing.links().fold(own, |sum, link| sum + delays[link])
        };
        let longest = self.flows.iter().zip(crossings).map(longest_trip).max().unwrap_or_default();
        let first_windows =
            self.flows.iter().filter_map(|it| Some(it.tcp.initial_window? * f64::from(it.count)));
        let filled = carried / packet * longest.min(self.duration).as_secs_f64() / seconds;
        let (key, in_flight, fix) = match first_windows.sum::<f64>() {
            windows if windows > filled => ("", windows, "lower `initial_window`"),
            _ => (
                if self.links.len() == 1 { "link.1.rate" } else { "" },
                filled,
                "lower the rate or the `rtt`",
            ),
        };
        self.refuse_above(key, in_flight, "packets in flight", limits::PACKETS_IN_FLIGHT, fix)
    }

    fn refuse_above(
        &self,
        key: &str,
        count: f64,
        what: &str,
        limit: u64,
        fix: &str,
    ) -> Result<(), InputError> {
        if count <= limit as f64 {
            return Ok(());
        }
        let cause = format!("{count:.0} {what} are past the limit of {limit}");
        Err(self.locate(key, InputError::new(cause, fix)))
    }
}
