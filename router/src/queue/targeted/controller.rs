//! The slow path: every 4 ms it reads counters, and sets what each packet is compared with.
//!
//! All products and quotients are here, so that a switch can leave them to its control plane.
//!
//! The *round* is the service, in bytes, of a flow that always has debt. It advances by
//! `speed / flows` of what the link sends, so a change of the link's rate needs no control. `flows`
//! is measured as the service of all flows over that of the round, and `speed` follows the queue.

use super::settings::FixedSettings;

pub(in crate::queue) const TICK_US: u64 = 1 << 12;
/// The time that a control plane needs to read the counters and write the thresholds.
const LATENCY_US: u64 = 1 << 11;
/// A longer pause counts as this long.
const MAX_TICK_US: u64 = 1 << 22;
/// Of a rate in bytes per microsecond.
pub(super) const RATE_BITS: u32 = 16;
/// Of `flows`, `load` and `speed`.
pub(super) const RATIO_BITS: u32 = 12;
pub(in crate::queue) const ONE: u64 = 1 << RATIO_BITS;
/// Of `1 / flows`.
const SHARE_BITS: u32 = 28;
/// The rate is averaged over `2^RATE_SHIFT` microseconds, and the queue over `2^LOAD_SHIFT`.
const RATE_SHIFT: u32 = 16;
const LOAD_SHIFT: u32 = 13;
/// A count of the flows lasts this long, and until the round has advanced by this many packets.
const COUNT_US: u64 = 1 << 14;
const COUNT_PACKETS: u64 = 8;
/// Among many flows the round is slow, so this time and this many packets on the link also do.
const LONG_COUNT_US: u64 = 1 << 17;
const LONG_COUNT_PACKETS: u64 = 64;
/// The round runs fast only this soon after some flow was a full `burst` ahead.
const AHEAD_US: u64 = 20_000;
/// A queue of more targets than this has no further effect.
const MAX_LOAD: u64 = 17 * ONE;
/// Keeps every sum of thresholds and debts within 32 bits.
const MAX_BYTES: u64 = 1 << 30;

/// What the fast path counts for the controller, modulo 2^32.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::queue) struct Counters {
    /// The bytes admitted.
    pub admitted: u32,
    /// The service, in bytes, that the round gave all flows.
    pub served: u32,
    /// The packets that found a debt above `light`, and above `ahead`.
    pub heavy: u32,
    pub ahead: u32,
}

/// What the fast path compares with, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::queue) struct Thresholds {
    /// Modulo 2^32.
    pub round: u32,
    /// What the express queue may have sent so far: a quarter of the link. Modulo 2^32.
    pub budget: u32,
    /// No flow is signalled below this queue length.
    pub congested: u32,
    /// A debt up to this counts as served at once, since a short flow may never come back.
    pub light: u32,
    /// The debt from which a flow is signalled: `ahead`, or less while the queue is long.
    pub signal: u32,
    pub ahead: u32,
    /// Debt grows no further than this.
    pub ceiling: u32,
    /// How far a drop raises a flow's bar above its debt.
    pub drop_step: u32,
    /// The overdraft from which ECN-capable packets are dropped.
    pub overdraft: u32,
    /// Drops raise it by another quarter, so that a flow that ignores marks stays overdrawn.
    pub max_overdraft: u32,
    /// How far the express queue may run ahead of its budget.
    pub express: u32,
}

#[derive(Debug, Default)]
pub(in crate::queue) struct Controller {
    /// The latest, which take effect at `effective_us`.
    pub thresholds: Thresholds,
    previous: Thresholds,
    effective_us: u64,
    /// The link's rate.
    pub rate: u64,
    /// The link's rate over the fair rate.
    pub flows: u64,
    /// The target queue, in bytes.
    pub target: u64,
    /// The average queue over the target.
    pub load: u64,
    /// `speed / flows`.
    share: u64,
    /// With `SHARE_BITS` fractional bits.
    round: u64,
    budget: u32,
    departed: u32,
    was_busy: bool,
    /// The count of packets that were ahead, and when it last rose.
    ahead: u32,
    ahead_us: u64,
    updated_us: u64,
    count_start_us: u64,
    count_start_round: u32,
    count_start: Counters,
    count_capacity: u64,
}

/// The quotient as the P4 program's long division gives it: saturated at 32 bits.
fn divide(dividend: u64, divisor: u64) -> u64 {
    dividend.checked_div(divisor).unwrap_or(u64::MAX).min(u32::MAX.into())
}

/// An exponentially weighted moving average over `2^shift` microseconds. No sample counts for more
/// than half.
fn average(old: u64, sample: u64, elapsed_us: u64, shift: u32) -> u64 {
    let weight = elapsed_us.min(1 << (shift - 1));
    (old * ((1 << shift) - weight) + sample * weight) >> shift
}

impl Controller {
    pub fn new(settings: &FixedSettings) -> Self {
        Self { rate: settings.rate.into(), flows: ONE, ..Self::default() }
    }

    /// The first packet needs thresholds, however early it comes.
    #[inline]
    pub fn is_due(&self, now_us: u64) -> bool {
        now_us >= self.updated_us + TICK_US || self.target == 0
    }

    #[inline]
    pub fn thresholds_at(&self, now_us: u64) -> &Thresholds {
        if now_us >= self.effective_us { &self.thresholds } else { &self.previous }
    }

    /// `queue` is the current queue length in bytes.
    pub fn update(
        &mut self,
        settings: &FixedSettings,
        counters: Counters,
        now_us: u64,
        queue: u32,
    ) {
        let elapsed_us = (now_us - self.updated_us).clamp(1, MAX_TICK_US);
        // A control plane has a timer, and would have begun when the update was due.
        let due_us = self.updated_us + TICK_US;
        self.effective_us = if self.target == 0 { 0 } else { due_us + LATENCY_US };
        (self.previous, self.updated_us) = (self.thresholds, now_us);
        if std::mem::replace(&mut self.ahead, counters.ahead) != counters.ahead {
            self.ahead_us = due_us;
        }
        let capacity = self.measure_link(counters, elapsed_us, queue);
        self.round = self.round.wrapping_add(capacity * self.share);
        self.budget = self.budget.wrapping_add((capacity >> 2) as u32);
        self.count_capacity += capacity;
        self.count_flows(settings, counters, now_us);

        let timed = (self.rate * u64::from(settings.target_us)) >> RATE_BITS;
        let for_flows = (self.flows * u64::from(settings.flow_target)) >> RATIO_BITS;
        self.target = timed
            .min(settings.max_target.into())
            .max(for_flows.min(settings.max_flow_target.into()))
            .max(settings.min_target.into());
        let load = divide(u64::from(queue) << RATIO_BITS, self.target);
        self.load = average(self.load, load, elapsed_us, LOAD_SHIFT);
        let excess = self.load.min(MAX_LOAD).saturating_sub(ONE);

        // While no flow is far ahead, a slower round lifts all debts until the fastest is. So there
        // is always a flow to signal at once when a queue forms.
        let speed = if now_us < self.ahead_us + AHEAD_US {
            ONE + (ONE.saturating_sub(self.load) >> 1) - (excess >> 5)
        } else {
            ONE - (ONE >> 3) - (excess >> 5)
        };
        let fair_share = divide(ONE << SHARE_BITS, self.flows);
        self.share = (fair_share * speed) >> RATIO_BITS;
        self.set_thresholds(settings, (self.rate * fair_share) >> SHARE_BITS, excess);
    }

    /// Updates the rate. Returns the bytes that the link could have sent since the last update.
    fn measure_link(&mut self, counters: Counters, elapsed_us: u64, queue: u32) -> u64 {
        // Packets that entered the queue by another way can make this negative for a while.
        let sent =
            (counters.admitted.wrapping_sub(queue).wrapping_sub(self.departed) as i32).max(0);
        self.departed = self.departed.wrapping_add(sent as u32);
        let (sent, expected) = (sent as u64, (self.rate * elapsed_us) >> RATE_BITS);
        let was_busy = std::mem::replace(&mut self.was_busy, queue > 0);
        // A link that fell idle shows only that its rate is at least what it sent.
        if sent <= expected && !(was_busy && queue > 0) {
            return expected.min(MAX_BYTES);
        }
        let sample = divide(sent << RATE_BITS, elapsed_us);
        self.rate = average(self.rate, sample, elapsed_us, RATE_SHIFT).max(1);
        sent
    }

    fn count_flows(&mut self, settings: &FixedSettings, counters: Counters, now_us: u64) {
        let round = (self.round >> SHARE_BITS) as u32;
        let advance = u64::from(round.wrapping_sub(self.count_start_round));
        let (elapsed_us, packet) = (now_us - self.count_start_us, u64::from(settings.packet));
        let is_usual = elapsed_us >= COUNT_US && advance >= COUNT_PACKETS * packet;
        let is_long =
            elapsed_us >= LONG_COUNT_US && self.count_capacity >= LONG_COUNT_PACKETS * packet;
        if advance == 0 || !(is_usual || is_long) {
            return;
        }
        let served = counters.served.wrapping_sub(self.count_start.served);
        let counted = divide(u64::from(served) << RATIO_BITS, advance);
        if counted > self.flows {
            // The fair rate stays above a packet in 2^20 µs, so that it can soon recover.
            let max = divide(self.rate << (20 - RATE_BITS + RATIO_BITS), packet).max(ONE);
            self.flows = ((self.flows + counted) >> 1).min(max);
        } else if counters.heavy != self.count_start.heavy {
            // The share grows only if some flow uses it, and over a short count by at most a
            // seventh, since a sender that has just backed off will soon want its share again.
            self.flows = match is_usual {
                true => (3 * self.flows + counted.max(self.flows >> 1).max(ONE)) >> 2,
                false => (self.flows + counted.max(ONE)) >> 1,
            };
        }
        (self.count_start_us, self.count_start_round, self.count_capacity) = (now_us, round, 0);
        self.count_start = counters;
    }

    /// Each debt has some packets added, which matter when the `fair_rate` is low.
    fn set_thresholds(&mut self, settings: &FixedSettings, fair_rate: u64, excess: u64) {
        let packet = u64::from(settings.packet);
        let bytes_in = |micros: u32| ((fair_rate * u64::from(micros)) >> RATE_BITS).min(MAX_BYTES);
        let burst = bytes_in(settings.burst_us);
        // burst / (1 + 3/8 · excess)
        let lowered = divide(burst << RATIO_BITS, ONE + ((3 * excess) >> 3));
        let overdraft = (bytes_in(settings.limit_us) + 32 * packet) as u32;
        self.thresholds = Thresholds {
            round: (self.round >> SHARE_BITS) as u32,
            budget: self.budget,
            congested: (self.target - (self.target >> 2)) as u32,
            light: ((burst >> 2) + 2 * packet) as u32,
            signal: (lowered + 3 * packet) as u32,
            ahead: (burst + 3 * packet) as u32,
            ceiling: (burst + 8 * packet) as u32,
            drop_step: ((burst >> 2) + 3 * packet) as u32,
            overdraft,
            max_overdraft: overdraft + overdraft / 4,
            express: (((self.rate * TICK_US) >> (RATE_BITS + 3)) + packet) as u32,
        };
    }
}
