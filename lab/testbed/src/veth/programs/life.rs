//! One program's life as a flow: its start, its end, and whether its figures can be trusted.

use std::path::PathBuf;
use std::process::ExitStatus;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::time::Instant;

use anyhow::Result;
use fairshare_measure::recording::ProgramSummary;
use fairshare_router::net::{Host, Line};
use fairshare_scenario::Commands;
use fairshare_scenario::plan::{Plan, PlannedFlow};
use fairshare_units::{Code, Diagnostic, Duration, Time};

use super::end::End;
use crate::script::addresses;

const TICK: Duration = Duration::from_millis(20);
/// How long before its start a flow's hosts are plugged in, as that is slow on a busy machine.
const PLUG_IN: Duration = Duration::from_secs(1);
/// How often its counters are read.
const COUNT_EVERY: Duration = Duration::from_millis(500);
/// A start that is later than this lowers the flow's figures enough to be told.
const LATE: Duration = Duration::from_millis(200);
/// Data goes the wrong way if this many times more goes back than forth...
const WRONG_WAY: u64 = 4;
/// ...and this many bytes at least.
const SOME_DATA: u64 = 100_000;
/// The way back may have no limit. With this much on it, the flow is ended before it takes the machine.
const A_FLOOD: u64 = 100_000_000;

pub struct Life {
    pub number: u32,
    /// Such as "flow 2 (mine)".
    title: String,
    commands: Commands,
    /// The one that sends the data, and the one that receives it.
    hosts: [Host; 2],
    start: Time,
    /// Its `stop`, or the end of the run.
    stop: Time,
    variables: Vec<(&'static str, String)>,
    output_stem: Option<PathBuf>,
    near: Option<End>,
    far: Option<End>,
    /// What each host had sent when it was plugged in.
    sent_before: [u64; 2],
    warnings: Vec<Diagnostic>,
}

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    TimeIsUp,
    RunWasStopped,
    Finished,
    Failed(ExitStatus),
    FarFailed(ExitStatus),
    Flooded,
}

pub struct Outcome {
    pub summary: ProgramSummary,
    pub warnings: Vec<Diagnostic>,
}

impl Life {
    /// Starts its far end.
    pub fn new(
        plan: &Plan,
        (number, flow, commands): (u32, &PlannedFlow, &Commands),
        hosts: [Host; 2],
    ) -> Result<Self> {
        if !flow.ecn {
            hosts.iter().try_for_each(|host| host.namespace.sysctl("ipv4/tcp_ecn", "0"))?;
        }
        let stop = flow.stop.unwrap_or(Time::NEVER).min(Time::after(plan.duration));
        let [near, far] = near_and_far(&hosts, commands);
        let mut variables = addresses((near.v4, near.v6), (far.v4, far.v6));
        variables.push(("FAIRSHARE_SECONDS", (stop - flow.start).as_secs_f64().ceil().to_string()));
        variables.push(("FAIRSHARE_SEED", plan.seed.to_string()));
        let name = plan.groups[flow.group].iter();
        let mut life = Self {
            number,
            title: name.fold(format!("flow {}", number + 1), |it, name| format!("{it} ({name})")),
            commands: commands.clone(),
            hosts,
            start: flow.start,
            stop,
            variables,
            output_stem: plan.output_stem.clone(),
            near: None,
            far: None,
            sent_before: [0; 2],
            warnings: Vec::new(),
        };
        let far = near_and_far(&life.hosts, commands)[1];
        life.far = commands.far.as_ref().map(|it| life.start_end(far, "far", it)).transpose()?;
        Ok(life)
    }

    fn start_end(&self, host: &Host, key: &str, command: &str) -> Result<End> {
        let ending = format!("flow{}-{key}", self.number + 1);
        End::start(host, command, &self.variables, (self.output_stem.as_deref(), &ending))
    }

    /// Does what must be done before the run's clock starts.
    pub fn get_ready(&mut self, gives_up: impl Fn() -> bool) -> Result<()> {
        self.far.iter_mut().for_each(|far| far.script.await_socket(0, &gives_up));
        if self.start <= Time::after(PLUG_IN) { self.plug_in() } else { Ok(()) }
    }

    fn plug_in(&mut self) -> Result<()> {
        self.hosts.iter().try_for_each(|host| host.plug_in(true))?;
        self.sent().map(|sent| self.sent_before = sent)
    }

    /// Runs it to its end. If that comes early, it will `tell` so at once.
    pub fn live(
        mut self,
        zero: Instant,
        must_stop: &AtomicBool,
        tell: &Sender<(Time, u32)>,
    ) -> Result<Outcome> {
        let clock = Clock { zero, must_stop };
        let ending = self.run(&clock)?;
        let is_early = !matches!(ending, Ending::TimeIsUp | Ending::RunWasStopped);
        let ended = is_early.then(|| clock.now());
        // Nobody listens if the run has failed.
        let _ = ended.map(|at| tell.send((at, self.number)));
        let sent = self.sent()?;
        // Or the kernel would go on sending what the program had handed it.
        self.hosts.iter().try_for_each(|host| host.plug_in(false))?;
        self.judge(ending, ended, sent)
    }

    fn run(&mut self, clock: &Clock) -> Result<Ending> {
        if self.start > Time::after(PLUG_IN) && clock.sleep_until(self.start - PLUG_IN) {
            self.plug_in()?;
        }
        if !clock.sleep_until(self.start) {
            return Ok(Ending::RunWasStopped);
        } else if let Some(status) = self.far_failure() {
            return Ok(Ending::FarFailed(status));
        }
        let near = near_and_far(&self.hosts, &self.commands)[0];
        self.near = Some(self.start_end(near, "run", &self.commands.run)?);
        let late = clock.now() - self.start;
        self.warnings.extend((late > LATE).then(|| {
            let (title, late) = (&self.title, late.as_secs_f64());
            Code::HostsOverloaded.with(format!(
                "The program of {title} began {late:.1}s late, as the machine was busy."
            ))
        }));
        let mut counted = self.start;
        loop {
            let goes_on = clock.sleep_until((clock.now() + TICK).min(self.stop));
            if clock.now() >= self.stop {
                return Ok(Ending::TimeIsUp);
            } else if let Some(ending) = self.ending() {
                return Ok(ending);
            } else if !goes_on {
                return Ok(Ending::RunWasStopped);
            } else if clock.now() - counted >= COUNT_EVERY {
                counted = clock.now();
                if goes_wrong_way(self.sent()?, A_FLOOD) {
                    return Ok(Ending::Flooded);
                }
            }
        }
    }

    fn far_failure(&mut self) -> Option<ExitStatus> {
        self.far.as_mut()?.script.failure()
    }

    /// How it has ended by itself, if it has.
    fn ending(&mut self) -> Option<Ending> {
        let script = &mut self.near.as_mut()?.script;
        // In this order, a status cannot come in between unseen.
        let (is_over, failure) = (script.is_over(), script.failure());
        if is_over && failure.is_none() {
            let is_sending = self.hosts.iter().any(|host| host.namespace.has_unsent_tcp());
            (!is_sending).then_some(Ending::Finished)
        } else {
            self.far_failure().map(Ending::FarFailed).or(failure.map(Ending::Failed))
        }
    }

    /// The bytes that it has sent along its path, and back.
    fn sent(&self) -> Result<[u64; 2]> {
        let by = |side: usize| {
            let all = self.hosts[side].namespace.bytes_sent(Line::HOST_INTERFACE);
            all.map(|all| all.saturating_sub(self.sent_before[side]))
        };
        Ok([by(0)?, by(1)?])
    }

    /// Ends its commands, and says what a reader must know.
    fn judge(mut self, ending: Ending, ended: Option<Time>, sent: [u64; 2]) -> Result<Outcome> {
        let [near, far] = [self.near.take(), self.far.take()].map(|end| end.map(End::finish));
        let [near_words, far_words] =
            [&near, &far].map(|end| end.as_ref().map_or("", |end| &end.last_words));
        let (title, at) = (&self.title, ended.unwrap_or(self.stop).as_secs_f64());
        let failure = match ending {
            Ending::Failed(status) => {
                Some(format!("The program of {title} failed at {at:.1}s ({status}). {near_words}"))
            }
            Ending::FarFailed(status) => Some(format!(
                "The far end of {title} had failed at {at:.1}s ({status}). {far_words}"
            )),
            _ if goes_wrong_way(sent, SOME_DATA) => Some(format!(
                "The program of {title} sent its data against its `path`, where only the answers were \
                 measured: {} kB went back, and {} kB forth. Turn `download` {}.",
                sent[1] / 1000,
                sent[0] / 1000,
                if self.commands.download { "off" } else { "on" }
            )),
            Ending::TimeIsUp | Ending::Finished if sent[0] == 0 => Some(
                format!("The program of {title} sent nothing. {near_words} {far_words}")
                    .trim()
                    .into(),
            ),
            _ => None,
        };
        let life = ended.map(|at| at - self.start);
        if let Some(life) = life.filter(|it| failure.is_none() && *it * 2 < self.stop - self.start)
        {
            self.warnings.push(Code::ProgramEndedEarly.with(format!(
                "The program of {title} was done after {:.1}s and {} kB, and its figures are of that \
                 time alone. {near_words}",
                life.as_secs_f64(),
                sent[0] / 1000
            )));
        }
        let mut unread = 0;
        for Host { namespace, .. } in &self.hosts {
            unread += namespace.udp_drops()? + namespace.tcp_drops()?;
        }
        self.warnings.extend((unread > 0).then(|| {
            Code::SocketLimited.with(format!(
                "The programs of {title} did not read {unread} packets in time, and may have taken \
                 that for congestion; give them larger buffers, lower the rate, or free a core."
            ))
        }));
        let mut summary = ProgramSummary::default();
        for end in [near, far].into_iter().flatten() {
            summary.output.extend(end.file);
            self.warnings.extend(end.warning);
        }
        (summary.flow, summary.command) = (self.number as usize + 1, self.commands.run);
        (summary.ended_s, summary.failure) = (ended.map(Time::as_secs_f64), failure);
        Ok(Outcome { summary, warnings: self.warnings })
    }
}

fn near_and_far<'a>([sender, receiver]: &'a [Host; 2], commands: &Commands) -> [&'a Host; 2] {
    if commands.download { [receiver, sender] } else { [sender, receiver] }
}

fn goes_wrong_way([forth, back]: [u64; 2], least: u64) -> bool {
    back >= least && back > WRONG_WAY * forth
}

struct Clock<'a> {
    zero: Instant,
    must_stop: &'a AtomicBool,
}

impl Clock<'_> {
    fn now(&self) -> Time {
        Time::after(self.zero.elapsed().into())
    }

    /// Says whether the run still goes on.
    fn sleep_until(&self, time: Time) -> bool {
        let deadline = self.zero + std::time::Duration::from(time - Time::ZERO);
        while !self.must_stop.load(Ordering::Relaxed) {
            let Some(left) = deadline.checked_duration_since(Instant::now()) else { return true };
            std::thread::sleep(left.min(TICK.into()));
        }
        false
    }
}
