//! A run on real packets that another thread reads and changes while it goes on.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::{Result, bail};
use fairshare_measure::recording::Run;
use fairshare_measure::{Control, Monitor, Reading, Recorder, catch_panic};
use fairshare_router::forward::{self, EventFeed, Record, Router};
use fairshare_scenario::Transport;
use fairshare_scenario::plan::{Amendment, FlowRule, Plan, Source};
use fairshare_units::{Diagnostic, Duration, InputError, Time};

use super::helm::Helm;
use super::{PACKETS_PER_CORE, packets_per_second, tcp};
use crate::network;

/// For the router to take up a change, and a new flow to shake hands.
const NOTICE: Duration = Duration::from_millis(450);

type AmendRouter = Box<dyn Fn(forward::Amendment) + Send>;

pub(super) enum News {
    Began {
        zero: Instant,
        amend_router: Box<dyn Fn(forward::Amendment) + Send>,
    },
    Reading(Box<Reading>),
    /// Each in place of those before.
    RouterWarnings(Vec<Diagnostic>),
    HostWarnings(Vec<Diagnostic>),
    Failed(anyhow::Error),
    Ended(Box<Run>),
}

/// The caller's end. Dropping it ends the run.
pub struct Steered {
    news: Receiver<News>,
    to_hosts: Sender<Amendment>,
    began: Option<(Instant, AmendRouter)>,
    warnings: [Vec<Diagnostic>; 2],
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
    ended: Option<Box<Run>>,
}

impl Steered {
    /// Starts a plan that has passed `check`, to be read every `step`.
    pub fn start(plan: Plan, step: Duration) -> Self {
        super::allow_many_sockets();
        let ((tell, news), (to_hosts, amendments)) = (mpsc::channel(), mpsc::channel());
        let stop = Arc::new(AtomicBool::new(false));
        let (stopped, helm) = (stop.clone(), Some(Helm::new(amendments, tell.clone())));
        let run = move || {
            let control = Control { stop: &stopped, ..Control::none() };
            let steering = Steering { step, helm, monitor: None, tell: tell.clone() };
            let ran = catch_panic(|| super::run_with(&plan, &control, Some(steering))).flatten();
            let _ = tell.send(ran.map_or_else(News::Failed, |run| News::Ended(Box::new(run))));
        };
        let thread = Some(std::thread::spawn(run));
        Self {
            news,
            to_hosts,
            began: None,
            warnings: Default::default(),
            stop,
            thread,
            ended: None,
        }
    }

    /// That of the next step, if it is over.
    pub fn next_reading(&mut self) -> Result<Option<Reading>> {
        for news in self.news.try_iter() {
            match news {
                News::Began { zero, amend_router } => self.began = Some((zero, amend_router)),
                News::Reading(reading) => return Ok(Some(*reading)),
                News::RouterWarnings(warnings) => self.warnings[0] = warnings,
                News::HostWarnings(warnings) => self.warnings[1] = warnings,
                News::Failed(why) => return Err(why),
                News::Ended(run) => self.ended = Some(run),
            }
        }
        Ok(None)
    }

    /// Asks the run to end, and does not wait for it.
    pub fn stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    /// Ends the run, shows `read` the readings that are left, and gives what the recorder measured.
    pub fn finish(mut self, mut read: impl FnMut(&Reading)) -> Result<Run> {
        self.stop();
        let _ = self.thread.take().map(JoinHandle::join);
        while let Some(reading) = self.next_reading()? {
            read(&reading);
        }
        let Some(run) = self.ended.take() else { bail!("the run ended with no results") };
        Ok(*run)
    }

    /// An amendment must come after this time. There is none until the run has begun.
    pub fn committed_until(&self) -> Option<Time> {
        self.began.as_ref().map(|(zero, _)| Time::after(zero.elapsed().into()) + NOTICE)
    }

    pub fn amend(&self, amendment: Amendment) {
        let Some((_, amend_router)) = &self.began else { return };
        let added = amendment.added.iter();
        amend_router(forward::Amendment {
            links: network::changes(&amendment.links, amendment.at),
            ports: added
                .map(|(number, it)| network::port_rule(&amendment.links, *number, it))
                .collect(),
        });
        // If the run has failed, the next reading says so.
        let _ = self.to_hosts.send(amendment);
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        self.warnings.concat()
    }

    /// Refuses an `amended` plan that the hosts of the `first` are not set up for.
    pub fn check(first: &Plan, amended: &Plan) -> Result<(), InputError> {
        const FIX: &str = "start `fairshare watch` with that in its scenario, or use `--on sim`";
        // The hosts have real-time priority only if they are sure to leave time for others.
        let most = packets_per_second(first).max(2.0 * PACKETS_PER_CORE);
        if packets_per_second(amended) > most {
            let cause = format!("on real packets, this run takes up to {most:.0} packets a second");
            return Err(InputError::new(cause, FIX));
        }
        // Which listener, congestion control and sysctl a flow needs.
        let needs = |plan: &Plan| {
            let needs = plan.flows.iter().filter_map(|flow| {
                let Source::Rule(rule) = &flow.source else { return None };
                let is_ours = matches!(rule, FlowRule::Ours(_));
                Some((tcp::port_for(rule), is_ours, flow.tcp.min_rto.is_some()))
            });
            needs.collect::<BTreeSet<_>>()
        };
        let mut added = amended.flows.iter().filter(|flow| flow.group >= first.groups.len());
        let is_new =
            !needs(amended).is_subset(&needs(first)) || added.any(|it| it.tcp.ack_every > Some(1));
        if first.transport == Transport::Tcp && is_new {
            return Err(InputError::new("the kernel's TCP was not set up for such a flow", FIX));
        }
        Ok(())
    }
}

impl Drop for Steered {
    fn drop(&mut self) {
        self.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// The run's end.
pub(super) struct Steering {
    /// The router is to sample its queues this often.
    pub step: Duration,
    /// For the hosts to take.
    pub helm: Option<Helm>,
    monitor: Option<Monitor>,
    tell: Sender<News>,
}

impl Steering {
    pub fn begin(&mut self, zero: Instant, router: &Router, recorder: &Recorder) {
        self.monitor = Some(Monitor::new(recorder));
        self.tell(News::Began { zero, amend_router: Box::new(router.amender()) });
    }

    /// Feeds the recorder, and reads it at each of the router's samples.
    pub fn record(&mut self, feed: &mut EventFeed, router: &Router, recorder: &mut Recorder) {
        let mut reviews = false;
        for record in feed.drain() {
            match (record, &mut self.monitor) {
                (Record::Queue { link: 0, at, .. }, Some(monitor)) if at > Time::ZERO => {
                    let reading = monitor.read(recorder, at);
                    self.tell(News::Reading(Box::new(reading)));
                    reviews |= at.as_nanos().is_multiple_of(Helm::REVIEW.as_nanos());
                }
                _ => super::record(record, recorder),
            }
        }
        if reviews {
            let mut warnings = router.totals().warnings();
            warnings.extend(super::missed_records(feed));
            self.tell(News::RouterWarnings(warnings));
        }
    }

    fn tell(&self, news: News) {
        // If no one listens, the run is about to be stopped.
        let _ = self.tell.send(news);
    }
}
