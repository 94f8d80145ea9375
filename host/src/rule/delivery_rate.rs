//! Delivery rate estimation, as in draft-ietf-ccwg-bbr, "Delivery Rate Samples".

use std::collections::VecDeque;

use fairshare_units::Time;

use super::{Ack, Flight, Flow};

/// The connection's counters, now or when a packet was sent.
#[derive(Clone, Copy, Debug)]
struct Totals {
    delivered: f64,
    lost: f64,
    /// When the latest delivery was acknowledged, and when that packet was sent.
    last_ack: Time,
    last_acked_sent: Time,
}

#[derive(Clone, Copy, Debug)]
struct Departure {
    sent: Time,
    in_flight: f64,
    app_limited: bool,
    totals: Totals,
}

#[derive(Debug)]
pub(super) struct DeliveryRateEstimator {
    totals: Totals,
    /// Sorted by time. Packets that were sent at the same instant share the last one's entry.
    departures: VecDeque<Departure>,
    /// Samples are application-limited until more than this many packets have been delivered.
    app_limited_until: Option<f64>,
}

impl DeliveryRateEstimator {
    /// An overtaken packet is kept for this many RTTs, since it may yet be declared lost.
    const MEMORY_RTTS: u64 = 3;

    pub fn new() -> Self {
        let totals =
            Totals { delivered: 0.0, lost: 0.0, last_ack: Time::ZERO, last_acked_sent: Time::ZERO };
        Self { totals, departures: VecDeque::new(), app_limited_until: None }
    }

    pub fn on_sent(&mut self, now: Time, in_flight: f64) -> Flight {
        if in_flight <= 1.0 {
            // Idle time says nothing about the path.
            (self.totals.last_ack, self.totals.last_acked_sent) = (now, now);
        }
        let app_limited = self.app_limited_until.is_some();
        self.departures.pop_back_if(|last| last.sent == now);
        let departure = Departure { sent: now, in_flight, app_limited, totals: self.totals };
        self.departures.push_back(departure);
        self.flight(&departure)
    }

    pub fn on_ack(&mut self, ack: &Ack, flow: &Flow) -> Flight {
        let (Ack { now, sent, acked, .. }, Flow { min_rtt, srtt, in_flight, .. }) = (*ack, *flow);
        let departure = self.departure(sent);
        self.totals.delivered += acked;
        self.totals.last_ack = now;
        self.totals.last_acked_sent = self.totals.last_acked_sent.max(sent);
        if ack.app_limited {
            self.app_limited_until = Some(self.totals.delivered + in_flight);
        }
        self.app_limited_until.take_if(|until| self.totals.delivered > *until);
        let forgotten = sent - srtt * Self::MEMORY_RTTS;
        while self.departures.pop_front_if(|oldest| oldest.sent < forgotten).is_some() {}

        // Take the longer of the ACK and send intervals, or ACK compression would inflate the rate.
        let then = departure.totals;
        let span = (now - then.last_ack).max(sent - then.last_acked_sent);
        let mut flight = self.flight(&departure);
        if span >= min_rtt && flight.delivered > 0.0 {
            flight.rate = Some(flight.delivered / span.as_secs_f64());
        }
        flight
    }

    pub fn on_lost(&mut self, sent: Time, packets: f64) -> Flight {
        self.totals.lost += packets;
        self.flight(&self.departure(sent))
    }

    pub fn on_timeout(&mut self, in_flight: f64) {
        self.totals.lost += in_flight;
    }

    /// An unknown packet is treated as if nothing had happened since it was sent.
    fn departure(&self, sent: Time) -> Departure {
        let place = self.departures.partition_point(|departure| departure.sent < sent);
        let known = self.departures.get(place).filter(|departure| departure.sent == sent);
        known.copied().unwrap_or_else(|| {
            let totals = Totals { last_ack: sent, last_acked_sent: sent, ..self.totals };
            let in_flight = self.departures.back().map_or(1.0, |last| last.in_flight);
            Departure { sent, in_flight, app_limited: false, totals }
        })
    }

    fn flight(&self, departure: &Departure) -> Flight {
        Flight {
            sent: departure.sent,
            in_flight: departure.in_flight,
            delivered: self.totals.delivered - departure.totals.delivered,
            lost: self.totals.lost - departure.totals.lost,
            rate: None,
            app_limited: departure.app_limited,
        }
    }
}
