//! Loss recovery as in the papers' time: three duplicate acknowledgements, or a timeout (RFC 5681
//! and RFC 6675).

use std::ops::RangeInclusive;

use fairshare_host::rule::{Feedback, SignalKind};
use fairshare_units::{Duration, Time};

use super::scoreboard::{ACKS_BEYOND_A_LOSS, Delivery, Transmission};
use super::sender::{Connection, LossRecovery};

/// RFC 6298, section 2.1.
const FIRST_TIMEOUT: Duration = Duration::from_secs(1);
const MOST_BACK_OFF: u64 = 64;

pub(super) struct Classic {
    base_rtt: Duration,
    timeouts: RangeInclusive<Duration>,
    deadline: Time,
    back_off: u64,
    /// Until all below this is acknowledged, further losses belong to one recovery.
    recovery_point: u64,
    /// After a timeout one packet goes out alone (RFC 5681's loss window).
    probing: bool,
}

impl Classic {
    pub fn new(base_rtt: Duration, timeouts: RangeInclusive<Duration>) -> Self {
        let deadline = Time::NEVER;
        Self { base_rtt, timeouts, deadline, back_off: 1, recovery_point: 0, probing: false }
    }

    /// With a sample from every packet, RFC 6298's variance term shrinks to nothing, and a fast
    /// retransmission would time out. A second round trip takes its place.
    #[inline]
    fn timeout(&self, connection: &Connection) -> Duration {
        let estimate = match connection.sender.flow().srtt {
            Duration::ZERO => (self.base_rtt * 3).max(FIRST_TIMEOUT),
            srtt => srtt * 2,
        };
        (estimate.max(*self.timeouts.start()) * self.back_off).min(*self.timeouts.end())
    }

    #[cold]
    fn find_losses(&mut self, connection: &mut Connection, now: Time) {
        let Connection { sender, scoreboard, send_at_once, .. } = connection;
        while let Some(loss) =
            scoreboard.next_loss(|packet, acks| packet.is_repeat() || acks >= ACKS_BEYOND_A_LOSS)
        {
            sender.on_lost(now, loss.sent, 1.0, scoreboard.pipe().into());
            if loss.is_repeat() {
                scoreboard.strand(loss.segment());
                continue;
            }
            if scoreboard.first_unacknowledged() >= self.recovery_point {
                self.recovery_point = scoreboard.segments_sent();
                sender.on_signal(now, loss.sent, SignalKind::Loss);
            }
            *send_at_once |= loss.segment() == scoreboard.first_unacknowledged();
        }
    }
}

impl LossRecovery for Classic {
    #[inline(always)]
    fn on_ack(&mut self, connection: &mut Connection, now: Time) {
        let (receipt, _) = connection.receipts.take();
        let app_limited = !connection.has_new_data();
        let Connection { sender, scoreboard, .. } = connection;
        let before = scoreboard.first_unacknowledged();
        let delivery = scoreboard.acknowledge(receipt.segment, receipt.sent);
        let advanced = scoreboard.first_unacknowledged() > before;
        let unambiguous = delivery == Delivery::Original;
        let was_probe = std::mem::take(&mut self.probing);
        // RFC 5681: a duplicate acknowledgement frees room in the window, but does not grow it. Nor
        // does a fast retransmission. A probe only brings one packet up to the least window.
        let grows = advanced && !was_probe && (unambiguous || sender.flow().in_slow_start());
        let every_packet = sender.needs().every_packet;
        if advanced || every_packet {
            let mut feedback = Feedback::new(now, receipt.sent);
            let counts = if every_packet { delivery != Delivery::Duplicate } else { grows };
            feedback.acked = f64::from(counts);
            feedback.marked = f64::from(counts && receipt.marked);
            feedback.app_limited = app_limited;
            feedback.in_gap = every_packet && !grows;
            feedback.in_flight = scoreboard.pipe().into();
            sender.on_ack(feedback);
        }
        if receipt.marked {
            sender.on_signal(now, receipt.sent, SignalKind::Mark);
        }
        if scoreboard.latest_overtaken().is_some() {
            self.find_losses(connection, now);
        }
        if advanced {
            // Karn's algorithm: only a segment that was sent once ends the back-off.
            if unambiguous {
                self.back_off = 1;
            }
            let is_outstanding = connection.scoreboard.is_outstanding();
            self.deadline =
                if is_outstanding { now + self.timeout(connection) } else { Time::NEVER };
        }
    }

    #[inline(always)]
    fn on_sent(&mut self, connection: &mut Connection, packet: Transmission) {
        if self.deadline == Time::NEVER
            || packet.segment() == connection.scoreboard.first_unacknowledged()
        {
            self.deadline = packet.sent + self.timeout(connection);
        }
    }

    #[inline]
    fn deadline(&self) -> Time {
        self.deadline
    }

    #[cold]
    fn on_deadline(&mut self, connection: &mut Connection, now: Time) {
        connection.sender.on_timeout(now);
        connection.scoreboard.give_up_until(now, |_| ());
        connection.next_paced = now;
        self.recovery_point = connection.scoreboard.segments_sent();
        self.back_off = (self.back_off * 2).min(MOST_BACK_OFF);
        self.deadline = Time::NEVER;
        self.probing = true;
    }

    #[inline]
    fn limit(&self) -> Option<u32> {
        self.probing.then_some(1)
    }
}
