//! What to send, and when: the part of a sender that is the same for every way of finding losses.

use fairshare_host::rule::Sender;
use fairshare_scenario::Recovery;
use fairshare_scenario::plan::PlannedFlow;
use fairshare_units::{Duration, Time};

use super::classic::Classic;
use super::rack::Rack;
use super::receipts::Receipts;
use super::scoreboard::{Scoreboard, Transmission};

/// Linux's `TCP_RTO_MIN`.
const DEFAULT_MIN_RTO: Duration = Duration::from_millis(200);
/// RFC 6298's ceiling. An outage swells the smoothed RTT, and doubling that would outlast a run.
const MOST_TIMEOUT: Duration = Duration::from_secs(60);

/// A way to find losses, and to tell the rule of them.
pub(super) trait LossRecovery {
    /// Takes at least one receipt of the acknowledgement that has arrived.
    fn on_ack(&mut self, connection: &mut Connection, now: Time);

    fn on_sent(&mut self, connection: &mut Connection, packet: Transmission);

    /// When [`LossRecovery::on_deadline`] is due.
    fn deadline(&self) -> Time;

    fn on_deadline(&mut self, connection: &mut Connection, now: Time);

    /// How many packets may be in flight, if that is not the rule's window.
    fn limit(&self) -> Option<u32>;
}

pub(super) struct Connection {
    pub sender: Sender,
    pub receipts: Receipts,
    pub scoreboard: Scoreboard,
    /// The next packet leaves whatever the window and the pace.
    pub send_at_once: bool,
    pub next_paced: Time,
    /// How many segments the application has in all.
    segments: u64,
    paused: bool,
    always_paced: bool,
    retransmits: u64,
}

enum AnyRecovery {
    Rack(Rack),
    Classic(Classic),
}

pub(crate) struct TcpSender {
    connection: Connection,
    recovery: AnyRecovery,
}

impl TcpSender {
    /// `handshake_rtt` is the round trip that a handshake would have measured.
    pub fn new(
        sender: Sender,
        segments: u64,
        flow: &PlannedFlow,
        recovery: Recovery,
        handshake_rtt: Duration,
    ) -> Self {
        let least = flow.tcp.min_rto.unwrap_or(DEFAULT_MIN_RTO);
        let timeouts = least..=MOST_TIMEOUT.max(flow.rtt * 3).max(least);
        let recovery = match recovery {
            Recovery::Rack => {
                let ack_every = flow.tcp.ack_every.unwrap_or(1);
                AnyRecovery::Rack(Rack::new(handshake_rtt, timeouts, ack_every))
            }
            Recovery::Classic => AnyRecovery::Classic(Classic::new(flow.rtt, timeouts)),
        };
        let connection = Connection {
            sender,
            receipts: Receipts::new(),
            scoreboard: Scoreboard::default(),
            send_at_once: false,
            next_paced: Time::ZERO,
            segments,
            paused: false,
            always_paced: flow.pacing,
            retransmits: 0,
        };
        Self { connection, recovery }
    }

    pub fn sender(&self) -> &Sender {
        &self.connection.sender
    }

    #[inline]
    pub fn receipts(&mut self) -> &mut Receipts {
        &mut self.connection.receipts
    }

    /// How many packets have reached the receiver.
    pub fn arrivals(&self) -> u64 {
        self.connection.receipts.count()
    }

    pub fn retransmits(&self) -> u64 {
        self.connection.retransmits
    }

    pub fn is_done(&self) -> bool {
        self.connection.is_done()
    }

    /// Does all that is due from `now` until `until`, handing `send` each segment with its time, and
    /// says when more will be. While `paused`, the application has no new data.
    #[inline]
    pub fn run(
        &mut self,
        now: Time,
        until: Time,
        paused: bool,
        send: impl FnMut(Time, u64),
    ) -> Time {
        self.connection.paused = paused;
        match &mut self.recovery {
            AnyRecovery::Rack(rack) => self.connection.run(rack, now, until, send),
            AnyRecovery::Classic(classic) => self.connection.run(classic, now, until, send),
        }
    }

    /// What is wrong with a sender that will next run at `due`, if anything is.
    pub fn fault(&self, due: Time) -> Option<&'static str> {
        let Connection { sender, receipts, scoreboard, .. } = &self.connection;
        #[cfg(test)]
        assert!(scoreboard.is_sound());
        let deadline = match &self.recovery {
            AnyRecovery::Rack(rack) => rack.deadline(),
            AnyRecovery::Classic(classic) => classic.deadline(),
        };
        if (scoreboard.is_outstanding() || scoreboard.pipe() > 0) && deadline == Time::NEVER {
            Some("has data outstanding and no timer")
        } else if due == Time::NEVER || due > deadline.min(receipts.next_ack()).min(sender.timer())
        {
            Some("will not wake in time")
        } else {
            None
        }
    }
}

impl Connection {
    #[inline]
    pub fn has_new_data(&self) -> bool {
        !self.paused && self.scoreboard.segments_sent() < self.segments
    }

    #[inline]
    fn is_done(&self) -> bool {
        self.scoreboard.first_unacknowledged() == self.segments
    }

    #[inline(always)]
    fn run(
        &mut self,
        recovery: &mut impl LossRecovery,
        mut now: Time,
        until: Time,
        mut send: impl FnMut(Time, u64),
    ) -> Time {
        let mut timers = self.timers(recovery);
        while now < until && !self.is_done() {
            while self.receipts.next_ack() <= now {
                recovery.on_ack(self, now);
            }
            if timers <= now {
                std::hint::cold_path();
                while recovery.deadline() <= now {
                    recovery.on_deadline(self, now);
                }
                self.sender.on_timer(now);
            }
            let mut next = self.receipts.next_ack();
            while self.has_room(recovery) && (self.scoreboard.has_repeat() || self.has_new_data()) {
                if !std::mem::take(&mut self.send_at_once) && self.next_paced > now {
                    next = next.min(self.next_paced);
                    break;
                }
                send(now, self.transmit(recovery, now));
            }
            timers = self.timers(recovery);
            now = next.min(timers);
        }
        now
    }

    #[inline(always)]
    fn timers(&self, recovery: &impl LossRecovery) -> Time {
        if self.sender.needs().every_packet {
            std::hint::cold_path();
            return recovery.deadline().min(self.sender.timer());
        }
        recovery.deadline()
    }

    #[inline(always)]
    fn has_room(&self, recovery: &impl LossRecovery) -> bool {
        let limit = recovery.limit().map_or_else(|| self.sender.in_flight_limit(), f64::from);
        f64::from(self.scoreboard.pipe()) + 1.0 <= limit || self.send_at_once
    }

    #[inline(always)]
    fn transmit(&mut self, recovery: &mut impl LossRecovery, now: Time) -> u64 {
        let packet = self.scoreboard.send(now);
        self.retransmits += u64::from(packet.is_repeat());
        recovery.on_sent(self, packet);
        let every_packet = self.sender.needs().every_packet;
        if every_packet {
            self.sender.on_sent(now, self.scoreboard.pipe().into());
        }
        if let Some(packets_per_second) = self.sender.pacing_rate(self.always_paced) {
            let mut gap = Duration::from_secs_f64(1.0 / packets_per_second);
            // Only a rule that follows every packet may send less than one in a round trip.
            if !every_packet {
                gap = gap.min(self.sender.flow().srtt);
            }
            self.next_paced = now + gap;
        }
        packet.segment()
    }
}
