//! COBALT, CAKE's AQM for one flow's queue, as in Linux: CoDel for responsive flows, combined with
//! BLUE for unresponsive ones.

use fairshare_units::{Duration, Random, Time};

use crate::queue::Verdict;

const BLUE_INCREMENT: f64 = 1.0 / 256.0;
const BLUE_DECREMENT: f64 = 1.0 / 4096.0;

/// The parameters that all flows share.
#[derive(Clone, Copy, Debug)]
pub(super) struct CobaltParams {
    pub target: Duration,
    pub interval: Duration,
    /// The sojourn time above which a packet counts as above target.
    pub sojourn_threshold: Duration,
}

impl CobaltParams {
    /// On a slow link the target is raised, so that a few packets may always queue.
    pub fn new(target: Duration, interval: Duration, packet_time: Duration) -> Self {
        let raised = target.max(packet_time * 3 / 2);
        Self {
            target: raised,
            interval: (interval + (raised - target)).max(raised * 2),
            sojourn_threshold: raised.max(packet_time * 4),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Cobalt {
    /// Sets the signalling rate. Unlike CoDel's, it decays at the rate at which it grew.
    count: u32,
    dropping: bool,
    /// With a `count` of zero, this is when the flow counts as inactive.
    drop_next: Time,
    blue_prob: f64,
    blue_updated: Time,
}

impl Cobalt {
    /// Decides on a packet at dequeue.
    pub fn judge(
        &mut self,
        sojourn_time: Duration,
        now: Time,
        params: &CobaltParams,
        random: &mut Random,
    ) -> Verdict {
        let was_due = self.is_due(now);
        let is_above_target = sojourn_time > params.sojourn_threshold;
        if is_above_target && !self.dropping {
            self.drop_next = now + self.control_law(params);
        }
        self.dropping = is_above_target;
        self.count = self.count.max(is_above_target.into());

        let signals = was_due && is_above_target;
        if signals {
            self.count = self.count.saturating_add(1);
            self.drop_next += self.control_law(params);
        } else if was_due {
            while self.is_due(now) {
                self.decay(params);
            }
        }
        if self.count == 0 {
            self.drop_next = now + params.interval;
        }
        match signals {
            // BLUE is for unresponsive flows, so it always drops.
            _ if self.blue_prob > 0.0 && random.chance(self.blue_prob) => Verdict::Drop,
            true => Verdict::Mark,
            false => Verdict::Pass,
        }
    }

    /// A packet was sent. Overdue signals must not accumulate.
    pub fn on_sent(&mut self, now: Time) {
        self.drop_next = self.drop_next.max(now);
    }

    /// The buffer was full, and this flow lost a packet.
    pub fn on_overflow(&mut self, now: Time, params: &CobaltParams) {
        self.update_blue(BLUE_INCREMENT, now, params);
        (self.dropping, self.drop_next, self.count) = (true, now, self.count.max(1));
    }

    /// The flow's turn came, and its queue was empty.
    pub fn on_empty(&mut self, now: Time, params: &CobaltParams) {
        if self.blue_prob > 0.0 {
            self.update_blue(-BLUE_DECREMENT, now, params);
        }
        self.dropping = false;
        if self.is_due(now) {
            self.decay(params);
        }
    }

    pub fn has_decayed(&self, now: Time) -> bool {
        self.blue_prob == 0.0 && self.count == 0 && now >= self.drop_next
    }

    fn is_due(&self, now: Time) -> bool {
        self.count > 0 && now >= self.drop_next
    }

    fn control_law(&self, params: &CobaltParams) -> Duration {
        params.interval.mul_f64(f64::from(self.count.max(1)).sqrt().recip())
    }

    fn decay(&mut self, params: &CobaltParams) {
        self.count -= 1;
        self.drop_next += self.control_law(params);
    }

    /// BLUE's probability changes at most once per `target`.
    fn update_blue(&mut self, change: f64, now: Time, params: &CobaltParams) {
        if now - self.blue_updated > params.target {
            (self.blue_prob, self.blue_updated) = ((self.blue_prob + change).clamp(0.0, 1.0), now);
        }
    }
}
