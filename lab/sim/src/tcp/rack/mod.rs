//! Loss recovery as in today's TCP: RACK with tail-loss probes. Section numbers are RFC 8985's.

mod reduction;
mod reordering;
mod timeout;

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use fairshare_host::rule::{Feedback, SignalKind};
use fairshare_units::{Duration, Time};

use super::receipts::Receipt;
use super::receiver::ACK_DELAY;
use super::scoreboard::{ACKS_BEYOND_A_LOSS, Delivery, Scoreboard, Transmission};
use super::sender::{Connection, LossRecovery};
use reduction::Reduction;
use reordering::ReorderingWindow;
use timeout::Timeout;

/// A recovery. It lasts until all that was sent before it is acknowledged.
struct Episode {
    ends_at_segment: u64,
    cause: Cause,
}

enum Cause {
    /// A rule that follows every packet sets its own window, and has no reduction.
    Loss(Option<Reduction>),
    /// With the time of the first timeout that no acknowledgement has followed.
    Timeout(Time),
}

/// A tail-loss probe that has not been answered.
struct Probe {
    segment: u64,
    /// When the packet that it repeats was sent, unless it carries new data.
    original: Option<Time>,
}

/// What the receipts of one acknowledgement come to.
struct AckTotals {
    /// When the newest of the packets was sent.
    sent: Time,
    delivered: u32,
    marked: u32,
    /// When the newest of the marked ones was sent.
    latest_mark: Option<Time>,
}

pub(super) struct Rack {
    /// `RACK.xmit_ts`: when the newest packet that has arrived was sent.
    newest_arrived: Time,
    /// `RACK.rtt`.
    rtt: Duration,
    reordering: ReorderingWindow,
    timeout: Timeout,
    ack_every: u32,
    episode: Option<Episode>,
    limit: Option<u32>,
    /// What the latest recovery took for lost and has not seen arrive, in the order of sending.
    given_up: VecDeque<Transmission>,
    /// Whether the rule's last cut was for `given_up` alone.
    may_undo: bool,
    probe: Option<Probe>,
    /// `PTO`, or `Duration::MAX` while no probe may be sent.
    probe_wait: Duration,
    ack_delay_ends: Time,
    /// The three timers of section 8.
    timeout_at: Time,
    probe_at: Time,
    reordering_ends: Time,
}

impl Rack {
    pub fn new(
        handshake_rtt: Duration,
        timeouts: RangeInclusive<Duration>,
        ack_every: u32,
    ) -> Self {
        Self {
            newest_arrived: Time::ZERO,
            rtt: Duration::ZERO,
            reordering: ReorderingWindow::default(),
            timeout: Timeout::new(handshake_rtt, timeouts),
            ack_every,
            episode: None,
            limit: None,
            given_up: VecDeque::new(),
            may_undo: false,
            probe: None,
            probe_wait: handshake_rtt * 2,
            ack_delay_ends: Time::NEVER,
            timeout_at: Time::NEVER,
            probe_at: Time::NEVER,
            reordering_ends: Time::NEVER,
        }
    }

    /// Also says whether it was its acknowledgement's last.
    #[inline(always)]
    fn take_receipt(&mut self, connection: &mut Connection, now: Time) -> (AckTotals, bool) {
        let (receipt @ Receipt { segment, sent, marked }, is_last) = connection.receipts.take();
        let delivery = connection.scoreboard.acknowledge(segment, sent);
        if delivery != Delivery::Original || self.probe.is_some() {
            self.on_unusual(connection, now, receipt, delivery);
        }
        self.newest_arrived = self.newest_arrived.max(sent);
        let is_new = delivery != Delivery::Duplicate;
        let (delivered, latest_mark) = (is_new.into(), marked.then_some(sent));
        (AckTotals { sent, delivered, marked: (is_new && marked).into(), latest_mark }, is_last)
    }

    #[inline(never)]
    fn take_further_receipts(
        &mut self,
        connection: &mut Connection,
        now: Time,
        mut totals: AckTotals,
    ) -> AckTotals {
        loop {
            let (next, is_last) = self.take_receipt(connection, now);
            totals.sent = totals.sent.max(next.sent);
            totals.delivered += next.delivered;
            totals.marked += next.marked;
            totals.latest_mark = totals.latest_mark.max(next.latest_mark);
            if is_last {
                return totals;
            }
        }
    }

    /// Takes a receipt that answers a probe, or did not come in its turn.
    #[cold]
    fn on_unusual(
        &mut self,
        connection: &mut Connection,
        now: Time,
        receipt: Receipt,
        delivery: Delivery,
    ) {
        // Section 7.4: a probe that arrives before its original has repaired a loss.
        if let Some(probe) = self.probe.take_if(|probe| probe.segment == receipt.segment)
            && let Some(original) = probe.original.filter(|original| *original < receipt.sent)
        {
            connection.sender.on_lost(now, original, 1.0, connection.scoreboard.pipe().into());
            connection.sender.on_signal(now, original, SignalKind::Loss);
            self.may_undo = false;
        }
        match (delivery, &self.episode) {
            (Delivery::Original | Delivery::Repeat, _) => {}
            (Delivery::Reordered, _) => self.reordering.seen = true,
            (Delivery::Unexpected, Some(Episode { cause: Cause::Timeout(at), .. }))
                if self.newest_arrived < *at && receipt.sent < *at =>
            {
                self.undo_timeout(connection, now, receipt);
            }
            (Delivery::Unexpected | Delivery::Duplicate, _) => {
                self.withdraw_loss(connection, now, receipt);
            }
        }
    }

    /// A packet from before the timeout came first, so the path was only slow (RFC 3522, section
    /// 3.2). The sender goes on where it was (RFC 4015, section 3.1).
    fn undo_timeout(&mut self, connection: &mut Connection, now: Time, receipt: Receipt) {
        let oldest = self.given_up.front().map_or(receipt.sent, |packet| packet.sent);
        connection.scoreboard.take_back(self.given_up.drain(..));
        connection.sender.undo(now);
        // The lowest segment has been repeated, so nothing else would report its loss.
        if connection.scoreboard.first_unacknowledged() < receipt.segment {
            connection.sender.on_signal(now, oldest, SignalKind::Loss);
        }
        (self.episode, self.limit) = (None, None);
    }

    /// If all that was taken for lost has arrived, the cut was needless (RFC 3708, section 3).
    fn withdraw_loss(&mut self, connection: &mut Connection, now: Time, receipt: Receipt) {
        let order = (receipt.sent, receipt.segment);
        let Ok(place) = self.given_up.binary_search_by_key(&order, Transmission::order) else {
            return;
        };
        self.given_up.remove(place);
        self.reordering.on_needless_loss(now, receipt.sent);
        if self.given_up.is_empty() && std::mem::take(&mut self.may_undo) {
            connection.sender.undo(now);
            (self.episode, self.limit) = (None, None);
        }
    }

    /// Ends a recovery that is over, finds losses, and says how much may be sent for `delivered`.
    #[cold]
    fn recover(&mut self, connection: &mut Connection, now: Time, delivered: u32) {
        let first_unacknowledged = connection.scoreboard.first_unacknowledged();
        if self.episode.take_if(|it| first_unacknowledged >= it.ends_at_segment).is_some() {
            self.reordering.on_recovered();
            connection.scoreboard.trim();
            connection.receipts.trim();
        }
        self.find_losses(connection, now, delivered);
        let (pipe, window) = (connection.scoreboard.pipe(), connection.sender.in_flight_limit());
        self.limit = self.reduction().map(|it| it.limit(delivered, pipe, window as u32));
    }

    /// Section 6.2, step 5.
    fn find_losses(&mut self, connection: &mut Connection, now: Time, delivered: u32) {
        let flight = connection.scoreboard.pipe() + delivered;
        let patience = self.patience(connection);
        while let Some(loss) =
            connection.scoreboard.next_loss(|packet, _| packet.sent + patience <= now)
        {
            let Connection { sender, scoreboard, send_at_once, .. } = connection;
            let cuts_before = sender.epochs();
            sender.on_lost(now, loss.sent, 1.0, scoreboard.pipe().into());
            // Section 9.3: the loss of a packet that was sent after a cut calls for another.
            sender.on_signal(now, loss.sent, SignalKind::Loss);
            let has_cut = sender.epochs() > cuts_before;
            if has_cut || self.episode.is_none() {
                let reduction = (!sender.needs().every_packet).then(|| Reduction::new(flight));
                *send_at_once = reduction.is_none();
                self.begin(scoreboard.segments_sent(), Cause::Loss(reduction));
                self.given_up.clear();
                super::trim(&mut self.given_up);
                self.may_undo = has_cut;
            }
            self.given_up.push_back(loss);
        }
        let latest = connection.scoreboard.latest_overtaken();
        self.reordering_ends = latest.map_or(Time::NEVER, |sent| sent + patience);
    }

    /// How long after it was sent an overtaken packet is lost.
    fn patience(&self, connection: &Connection) -> Duration {
        let beyond_gap = connection.scoreboard.acknowledged().beyond_gap();
        let is_sure = self.episode.is_some() || beyond_gap >= ACKS_BEYOND_A_LOSS;
        self.rtt + self.reordering.width(connection.sender.flow(), is_sure)
    }

    fn begin(&mut self, ends_at_segment: u64, cause: Cause) {
        self.episode = Some(Episode { ends_at_segment, cause });
        (self.probe, self.probe_wait, self.probe_at) = (None, Duration::MAX, Time::NEVER);
    }

    #[inline]
    fn reduction(&mut self) -> Option<&mut Reduction> {
        match &mut self.episode.as_mut()?.cause {
            Cause::Loss(reduction) => reduction.as_mut(),
            Cause::Timeout(_) => None,
        }
    }

    /// Section 7.2: when a probe is due, a lone packet's acknowledgement may yet be delayed.
    fn allow_for_ack_delay(&mut self, connection: &Connection, now: Time) -> bool {
        let allows = connection.scoreboard.pipe() < self.ack_every && now != self.ack_delay_ends;
        if allows && now < self.timeout_at {
            self.ack_delay_ends = now + ACK_DELAY;
            self.probe_at = self.ack_delay_ends;
            return true;
        }
        false
    }

    /// Section 7.3: new data if there is any, and otherwise the last segment again.
    fn send_probe(&mut self, connection: &mut Connection, now: Time) {
        let next = connection.scoreboard.segments_sent();
        self.probe = Some(if connection.has_new_data() {
            Probe { segment: next, original: None }
        } else {
            let original = connection.scoreboard.give_up(next - 1).map(|packet| packet.sent);
            Probe { segment: next - 1, original }
        });
        connection.send_at_once = true;
        (self.probe_wait, self.probe_at) = (Duration::MAX, Time::NEVER);
        self.timeout_at = now + self.timeout.interval();
    }

    /// Section 6.3. One packet goes out alone (RFC 5681's loss window).
    fn time_out(&mut self, connection: &mut Connection, now: Time) {
        let first = match self.episode {
            Some(Episode { cause: Cause::Timeout(at), .. }) if self.newest_arrived < at => at,
            _ => {
                self.given_up.clear();
                now
            }
        };
        self.begin(connection.scoreboard.segments_sent(), Cause::Timeout(first));
        let patience = self.patience(connection);
        let Connection { sender, scoreboard, send_at_once, .. } = connection;
        scoreboard.give_up_until(now - patience, |loss| self.given_up.push_back(loss));
        self.given_up.extend(scoreboard.give_up(scoreboard.first_unacknowledged()));
        self.given_up.make_contiguous().sort_unstable_by_key(Transmission::order);
        sender.on_timeout(now);
        self.timeout.back_off();
        (*send_at_once, self.limit, self.may_undo) = (true, Some(1), false);
        (self.timeout_at, self.reordering_ends) = (Time::NEVER, Time::NEVER);
    }
}

impl LossRecovery for Rack {
    #[inline(always)]
    fn on_ack(&mut self, connection: &mut Connection, now: Time) {
        let before = connection.scoreboard.first_unacknowledged();
        let (mut ack, is_whole) = self.take_receipt(connection, now);
        if !is_whole {
            ack = self.take_further_receipts(connection, now, ack);
        }

        let mut feedback = Feedback::new(now, ack.sent);
        (feedback.acked, feedback.marked) = (ack.delivered.into(), ack.marked.into());
        feedback.in_flight = connection.scoreboard.pipe().into();
        feedback.app_limited = !connection.has_new_data();
        // After a timeout, the first answer only brings one packet up to the least window.
        feedback.in_gap = self.limit.is_some() && self.reduction().is_none();
        connection.sender.on_ack(feedback);
        if let Some(sent) = ack.latest_mark {
            connection.sender.on_signal(now, sent, SignalKind::Mark);
            self.may_undo = false;
        }
        // Section 6.2, steps 1 and 2.
        self.rtt = now - ack.sent;
        let srtt = connection.sender.flow().srtt;
        self.timeout.measure(self.rtt, srtt);

        // Section 7.2.
        self.probe_wait = srtt + srtt;
        self.reordering_ends = Time::NEVER;
        let is_troubled = |rack: &Self, scoreboard: &Scoreboard| {
            rack.episode.is_some() || rack.probe.is_some() || scoreboard.acknowledged().has_gap()
        };
        if is_troubled(self, &connection.scoreboard)
            || connection.scoreboard.latest_overtaken().is_some()
        {
            self.recover(connection, now, ack.delivered);
            if is_troubled(self, &connection.scoreboard) {
                (self.probe_wait, self.probe_at) = (Duration::MAX, Time::NEVER);
            }
        }
        // RFC 6298, sections 5.2 and 5.3.
        if !connection.scoreboard.is_outstanding() {
            (self.timeout_at, self.probe_at) = (Time::NEVER, Time::NEVER);
        } else if connection.scoreboard.first_unacknowledged() > before {
            self.timeout_at = now + self.timeout.interval();
            self.probe_at = now + self.probe_wait;
        }
    }

    #[inline(always)]
    fn on_sent(&mut self, connection: &mut Connection, packet: Transmission) {
        let now = packet.sent;
        if packet.segment() == connection.scoreboard.first_unacknowledged() {
            std::hint::cold_path();
            // RFC 5681, section 4.1. All has arrived, so the newest arrival is the last one sent.
            if !packet.is_repeat() && packet.segment() > 0 {
                connection.sender.on_idle(now, now - self.newest_arrived, self.timeout.interval());
            }
            self.timeout_at = now + self.timeout.interval();
        }
        if let Some(reduction) = self.reduction() {
            reduction.sent += 1;
        } else if !packet.is_repeat() {
            self.probe_at = now + self.probe_wait;
        }
    }

    #[inline]
    fn deadline(&self) -> Time {
        self.timeout_at.min(self.probe_at).min(self.reordering_ends)
    }

    #[cold]
    fn on_deadline(&mut self, connection: &mut Connection, now: Time) {
        if self.reordering_ends <= now {
            self.recover(connection, now, 0);
        } else if self.probe_at == Time::NEVER {
            self.time_out(connection, now);
        } else if !self.allow_for_ack_delay(connection, now) {
            self.send_probe(connection, now);
        }
    }

    #[inline]
    fn limit(&self) -> Option<u32> {
        self.limit
    }
}
