//! The rate cap: an estimate of the fair rate, which a PI controller adjusts to hold the queue at
//! its target.
//!
//! It is stored as a *spacing*, the time between full-sized packets at that rate, to avoid
//! division.

use super::{FRAC_BITS, FixedSettings};
use crate::queue::fixed::mul_shift;

const ONE: u64 = 1 << FRAC_BITS;
/// The cap is at least one packet per second.
pub(super) const MAX_SPACING: u64 = 1_000_000_000 << FRAC_BITS;
/// The cap may reach `2^HEADROOM_SHIFT` times the link's initial rate, since a link may speed up.
const HEADROOM_SHIFT: u32 = 6;
const UPDATE_US: u64 = 1 << 10;
/// The queue is averaged over `2^AVERAGE_SHIFT` microseconds.
const AVERAGE_SHIFT: u32 = 13;
/// The integral gain: 0.3 per second, expressed per microsecond with 32 fractional bits.
const GAIN: u64 = 1288;
/// The cap rises only this soon after it limited a flow. Otherwise it would rise without bound.
const LIMITED_US: u64 = 20_000;

#[derive(Debug)]
pub(super) struct Cap {
    pub spacing: u64,
    pub average: u64,
    /// The integral term: the spacing without the response to the current queue.
    base: u64,
    updated_us: u64,
    limited_until_us: u64,
}

impl Cap {
    pub fn new(settings: &FixedSettings) -> Self {
        let spacing = settings.link_spacing;
        Self { spacing, average: 0, base: spacing, updated_us: 0, limited_until_us: 0 }
    }

    pub fn on_flow_limited(&mut self, now_us: u64) {
        self.limited_until_us = now_us + LIMITED_US;
    }

    /// The spacing for a packet that finds a queue of `queue` packets.
    #[inline]
    pub fn spacing_ns(&mut self, settings: &FixedSettings, now_us: u64, queue: u64) -> u64 {
        if now_us >= self.updated_us + UPDATE_US {
            self.update(settings, now_us, queue);
        }
        self.spacing >> FRAC_BITS
    }

    fn update(&mut self, settings: &FixedSettings, now_us: u64, queue: u64) {
        let elapsed = (now_us - self.updated_us).min(1 << AVERAGE_SHIFT);
        self.updated_us = now_us;
        let kept = self.average * ((1 << AVERAGE_SHIFT) - elapsed);
        self.average = (kept + (queue << FRAC_BITS) * elapsed) >> AVERAGE_SHIFT;

        // load = average / target; excess = min((load − 1) / 4, 4); shortfall = 1 − load.
        // The excess is scaled down, because a queue can be many targets too long but only one
        // too short.
        let load = mul_shift(self.average, settings.per_target, 32);
        let excess = (load.saturating_sub(ONE) >> 2).min(4 * ONE);
        let shortfall = if now_us < self.limited_until_us { ONE.saturating_sub(load) } else { 0 };
        // base ← base · (1 + 0.3 · elapsed · (excess − shortfall))
        let change = mul_shift(self.base, (excess + shortfall) * elapsed * GAIN, 32 + FRAC_BITS);
        self.base = if excess > 0 {
            (self.base + change).min(MAX_SPACING)
        } else {
            (self.base - change).max(settings.link_spacing >> HEADROOM_SHIFT)
        };
        // spacing = base · (1 + excess / 2)
        self.spacing = self.base + mul_shift(self.base, excess, FRAC_BITS + 1);
    }
}
