//! What the recorder must know before a run begins.

use std::sync::Arc;

use fairshare_router::link::Capacity;
use fairshare_scenario::plan::{Plan, PlannedFlow, PlannedLink, Source};
use fairshare_units::{Bytes, Diagnostic, Duration, Rate, Time};

use crate::recording::{RuleLabel, Series};

/// Past this many flows, sampling every sender more than once per RTT would cost more than
/// their packets do.
const MANY_FLOWS: usize = 1000;

/// The run to be recorded.
#[derive(Clone, Debug)]
pub struct RunInfo {
    pub name: String,
    pub queue: String,
    pub rule: RuleLabel,
    pub seed: u64,
    /// The run may be stopped sooner.
    pub duration: Duration,
    pub slot: Duration,
    pub periods: Vec<Duration>,
    /// At least one. Events and paths name a link by its index here.
    pub links: Vec<LinkInfo>,
    pub longest_rtt: Duration,
    /// The IP size of a full packet.
    pub packet: Bytes,
    /// Events name a flow by its index here. Other numbers count for the link alone.
    pub flows: Vec<FlowInfo>,
    pub keep_series: bool,
    /// Those known before the run.
    pub warnings: Vec<Diagnostic>,
}

impl RunInfo {
    /// The shortest round step that covers the run in at most `Series::MAX_STEPS`.
    pub(crate) fn step(&self) -> Duration {
        let for_many = if self.flows.len() > MANY_FLOWS {
            self.longest_rtt.min(self.duration / 100)
        } else {
            Duration::ZERO
        };
        let min_step = Duration::from_nanos(self.duration.as_nanos().div_ceil(Series::MAX_STEPS))
            .max(for_many);
        let round = (0..12).flat_map(|power| {
            [1000, 2000, 2500, 5000].map(|micros| Duration::from_micros(micros * 10u64.pow(power)))
        });
        round.into_iter().find(|step| *step >= min_step).unwrap_or(min_step)
    }
}

#[derive(Clone, Debug)]
pub struct LinkInfo {
    pub name: String,
    pub queue: String,
    pub capacity: Capacity,
    /// The rate of its policer.
    pub policed: Option<Rate>,
    /// Whether it may copy packets.
    pub duplicates: bool,
    /// The names of the queues that its discipline keeps apart, if it does.
    pub subqueues: &'static [&'static str],
}

impl LinkInfo {
    pub fn new(name: impl Into<String>, queue: String, capacity: Capacity) -> Self {
        Self {
            name: name.into(),
            queue,
            capacity,
            policed: None,
            duplicates: false,
            subqueues: &[],
        }
    }

    /// The bytes that it lets through between two times, if there is a limit.
    pub(crate) fn max_bytes(&self, from: Time, to: Time) -> Option<f64> {
        let policed = self.policed.map(|rate| rate.bytes_per_sec() * (to - from).as_secs_f64());
        self.capacity.bytes_between(from, to).into_iter().chain(policed).reduce(f64::min)
    }
}

#[derive(Clone, Debug)]
pub struct FlowInfo {
    /// By default, `flow` and its number.
    pub name: Option<String>,
    pub rule: RuleLabel,
    pub group: usize,
    pub group_name: Option<Arc<str>>,
    /// The links that its data crosses: at least one.
    pub path: Arc<[usize]>,
    /// The links that its ACKs cross.
    pub back: Arc<[usize]>,
    pub rtt: Option<Duration>,
    pub weight: f64,
    /// Whether it responds to congestion. Only such flows count for reach.
    pub responsive: bool,
    /// The rate of one that does not, if it is known.
    pub constant: Option<Rate>,
    pub is_probe: bool,
    /// Only the links know anything of such a flow.
    pub is_program: bool,
    pub start: Time,
    pub stop: Option<Time>,
    pub pause: Option<(Time, Time)>,
    pub size: Option<Bytes>,
}

impl FlowInfo {
    /// The links without which it cannot send.
    pub(crate) fn links(&self) -> impl Iterator<Item = usize> {
        let back = if self.constant.is_some() { &[] } else { &*self.back };
        self.path.iter().chain(back).copied()
    }

    /// The bytes that it wants to send while it is active for `span`, if that is known.
    pub(crate) fn demand(&self, span: Duration) -> Option<f64> {
        match self.constant {
            Some(rate) => Some(rate.bytes_per_sec() * span.as_secs_f64()),
            None => self.responsive.then_some(f64::INFINITY),
        }
    }

    /// The one or two intervals before `end` in which it is meant to send.
    pub(crate) fn active_intervals(&self, end: Time) -> impl Iterator<Item = (Time, Time)> + use<> {
        let end = self.stop.unwrap_or(Time::NEVER).min(end);
        let (pauses, resumes) = self.pause.unwrap_or((end, end));
        let intervals = [(self.start, pauses.min(end)), (resumes.max(self.start), end)];
        intervals.into_iter().filter(|(from, to)| from < to)
    }
}

/// An endless flow on the first link, of which nothing more is known.
impl Default for FlowInfo {
    fn default() -> Self {
        Self {
            name: None,
            rule: RuleLabel::Observed,
            group: 0,
            group_name: None,
            path: [0].into(),
            back: [].into(),
            rtt: None,
            weight: 1.0,
            responsive: true,
            constant: None,
            is_probe: false,
            is_program: false,
            start: Time::ZERO,
            stop: None,
            pause: None,
            size: None,
        }
    }
}

impl From<&PlannedLink> for LinkInfo {
    fn from(link: &PlannedLink) -> Self {
        Self {
            name: link.name.clone(),
            queue: link.queue_label(),
            capacity: link.settings.capacity.clone(),
            policed: link.settings.police.as_ref().map(|police| police.rate),
            duplicates: link.settings.duplicate.get() > 0.0,
            // Another discipline's packets would count in the first one's subqueues.
            subqueues: if link.queue_changes.is_empty() {
                link.build(0).queue().subqueues()
            } else {
                &[]
            },
        }
    }
}

impl From<&PlannedFlow> for FlowInfo {
    fn from(flow: &PlannedFlow) -> Self {
        Self {
            name: None,
            rule: match &flow.source {
                Source::Rule(rule) => rule.spec().to_string().into(),
                Source::Constant(_) => RuleLabel::Constant,
                Source::Ping(_) => "ping".into(),
                Source::Program(_) => "program".into(),
            },
            group: flow.group,
            group_name: None,
            path: flow.path.clone(),
            back: flow.back.clone(),
            rtt: Some(flow.rtt),
            weight: flow.weight,
            responsive: matches!(flow.source, Source::Rule(_) | Source::Program(_)),
            is_program: matches!(flow.source, Source::Program(_)),
            is_probe: matches!(flow.source, Source::Ping(_)),
            start: flow.start,
            stop: flow.stop,
            pause: flow.pause,
            size: flow.size,
            constant: if let Source::Constant(rate) = flow.source { Some(rate) } else { None },
        }
    }
}

impl From<&Plan> for RunInfo {
    fn from(plan: &Plan) -> Self {
        let names: Vec<Option<Arc<str>>> =
            plan.groups.iter().map(|name| name.as_deref().map(Arc::from)).collect();
        let info =
            |flow: &PlannedFlow| FlowInfo { group_name: names[flow.group].clone(), ..flow.into() };
        let longest_rtt = plan
            .flows
            .iter()
            .filter(|flow| !matches!(flow.source, Source::Ping(_)))
            .map(|flow| flow.rtt)
            .max();
        Self {
            name: plan.name.clone(),
            queue: plan.queues.clone(),
            rule: plan.rules.as_str().into(),
            seed: plan.seed,
            duration: plan.duration,
            slot: plan.slot,
            periods: plan.periods.clone(),
            links: plan.links.iter().map(LinkInfo::from).collect(),
            longest_rtt: longest_rtt.unwrap_or(plan.links[0].bottleneck.longest_rtt),
            packet: plan.packet,
            flows: plan.flows.iter().map(info).collect(),
            keep_series: plan.keep_series,
            warnings: plan.warnings.clone(),
        }
    }
}
