//! The time that a flow's packets spend outside links: half a round trip after the links of its
//! path, and the rest after those of its way back.

use fairshare_router::link::Delay;
use fairshare_scenario::plan::{Plan, PlannedFlow};
use fairshare_units::{Duration, Random, Time};

pub(crate) struct PathDelay<'a> {
    out: Delay,
    back: Delay,
    changes: &'a [(Time, Duration)],
}

impl<'a> PathDelay<'a> {
    pub fn new(flow: &'a PlannedFlow, plan: &Plan) -> Self {
        let mut path = Self {
            out: Delay::new(Duration::ZERO, plan.jitter_of(&flow.path)),
            back: Delay::new(Duration::ZERO, plan.jitter_of(&flow.back) + flow.noise(&plan.links)),
            changes: &flow.rtt_changes,
        };
        path.set_rtt(flow.rtt);
        path
    }

    /// Takes up the changes of route until `now`.
    #[inline]
    pub fn advance(&mut self, now: Time) {
        while let [(moment, rtt), later @ ..] = self.changes
            && *moment <= now
        {
            self.set_rtt(*rtt);
            self.changes = later;
        }
    }

    /// When a packet that left its last link at `departed` reaches the receiver.
    #[inline]
    pub fn at_receiver(&mut self, departed: Time, random: &mut Random) -> Time {
        self.out.arrival(departed, random)
    }

    /// The same for an acknowledgement and the sender.
    #[inline]
    pub fn at_sender(&mut self, departed: Time, random: &mut Random) -> Time {
        self.back.arrival(departed, random)
    }

    fn set_rtt(&mut self, rtt: Duration) {
        self.out.set_fixed(rtt / 2);
        self.back.set_fixed(rtt - rtt / 2);
    }
}
