//! Linux's congestion episodes, over QUIC.
//!
//! QUIC's own recovery period lasts one RTT (RFC 9002, section 7.3.2). Linux's lasts until all that
//! was sent before it has arrived, and no loss or mark reduces cwnd again until then. quinn does not
//! say which packets are retransmissions, but it sends lost data first, so they can be inferred.

use std::collections::VecDeque;

use fairshare_units::Time;

use crate::rule::{Prr, Sender, SignalKind};

#[derive(Default)]
pub(super) struct Recovery {
    episode: Option<Episode>,
    /// When the data that awaits retransmission was first sent.
    lost: VecDeque<Time>,
    /// In send order.
    retransmissions: VecDeque<Retransmission>,
    /// The send time of the newest packet that has been acknowledged.
    newest_acked: Time,
}

struct Episode {
    start: Time,
    /// An algorithm with per-packet events sets its own cwnd in recovery.
    prr: Option<Prr>,
    /// How many of the packets from before the start are lost, and have not arrived since.
    unrepaired: usize,
    /// Whether a packet that was sent during the episode was marked.
    has_later_mark: bool,
}

struct Retransmission {
    sent: Time,
    first_sent: Time,
}

/// What one ACK frame, or a loss timer, has revealed.
pub(super) struct Signals {
    pub now: Time,
    pub delivered: u32,
    /// When the newest lost packet was sent, and how many were lost.
    pub loss: Option<(Time, u32)>,
    /// When the newest packet was sent, if the frame reports marks.
    pub mark: Option<Time>,
    /// The packets that are still in flight.
    pub pipe: u32,
}

impl Recovery {
    /// The maximum number of packets in flight, if PRR overrides cwnd.
    pub fn limit(&self) -> Option<u32> {
        Some(self.episode.as_ref()?.prr.as_ref()?.limit())
    }

    /// Whether the episode goes on after the packets acknowledged so far.
    pub fn continues(&self) -> bool {
        self.episode
            .as_ref()
            .is_some_and(|episode| episode.unrepaired > 0 || self.newest_acked < episode.start)
    }

    pub fn on_sent(&mut self, sent: Time) {
        if let Some(Episode { prr: Some(prr), .. }) = &mut self.episode {
            prr.on_sent();
        }
        if let Some(first_sent) = self.lost.pop_front() {
            self.retransmissions.push_back(Retransmission { sent, first_sent });
        }
    }

    pub fn on_acked(&mut self, sent: Time) {
        self.newest_acked = self.newest_acked.max(sent);
        if let Ok(index) = self.retransmissions.binary_search_by_key(&sent, |packet| packet.sent)
            && let Some(repaired) = self.retransmissions.remove(index)
            && let Some(episode) = &mut self.episode
        {
            episode.unrepaired -= usize::from(repaired.first_sent < episode.start);
        }
    }

    pub fn on_signals(&mut self, sender: &mut Sender, signals: &Signals) {
        let Signals { now, delivered, loss, mut mark, pipe } = *signals;
        let flight = pipe + delivered + loss.map_or(0, |(_, packets)| packets);
        let mut lost_since = loss.map(|(sent, _)| sent);
        if let Some((sent, packets)) = loss {
            self.note_loss(sent, packets);
        }
        if !self.continues()
            && let Some(ended) = self.episode.take()
        {
            mark = if ended.has_later_mark { Some(now) } else { mark };
            lost_since = (self.unrepaired() > 0).then_some(now);
        }
        if let Some(sent) = lost_since.filter(|_| self.episode.is_none()) {
            sender.on_signal(now, sent, SignalKind::Loss);
            self.begin(sender, now, flight);
        }
        match (mark, &mut self.episode) {
            (Some(sent), _) if sender.needs().every_packet => {
                sender.on_signal(now, sent, SignalKind::Mark)
            }
            (Some(sent), Some(episode)) => episode.has_later_mark |= sent >= episode.start,
            (Some(sent), None) if sender.reacts_to(now, sent, SignalKind::Mark) => {
                self.begin(sender, now, flight)
            }
            _ => {}
        }
        if let Some(Episode { prr: Some(prr), start, unrepaired, .. }) = &mut self.episode {
            let is_safe = loss.is_none() && (*unrepaired == 0 || self.newest_acked >= *start);
            prr.update(delivered, is_safe, pipe, sender.in_flight_limit() as u32);
        }
    }

    /// Persistent congestion is QUIC's counterpart of an RTO.
    pub fn on_persistent_congestion(&mut self, sender: &mut Sender, now: Time) {
        match std::mem::take(self).episode {
            Some(_) => sender.on_timeout_in_recovery(now),
            None => sender.on_timeout(now),
        }
    }

    fn note_loss(&mut self, newest: Time, packets: u32) {
        let mut originals = packets as usize;
        while let Some(again) = self.retransmissions.pop_front_if(|packet| packet.sent <= newest) {
            self.lost.push_front(again.first_sent);
            originals = originals.saturating_sub(1);
        }
        self.lost.extend(std::iter::repeat_n(newest, originals));
        if let Some(episode) = self.episode.as_mut().filter(|episode| newest < episode.start) {
            episode.unrepaired += originals;
        }
    }

    fn unrepaired(&self) -> usize {
        self.lost.len() + self.retransmissions.len()
    }

    fn begin(&mut self, sender: &Sender, start: Time, flight: u32) {
        let prr = (!sender.needs().every_packet).then(|| Prr::new(flight));
        self.episode =
            Some(Episode { start, prr, unrepaired: self.unrepaired(), has_later_mark: false });
    }
}
