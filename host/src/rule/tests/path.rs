//! A packet-level model of one flow over one queue, without retransmissions. A test can change the
//! path as it runs.

use std::collections::VecDeque;

use super::*;

pub(super) struct Path {
    pub flow: Driver,
    /// Packets per second.
    pub rate: f64,
    pub rtt: Duration,
    pub buffer: f64,
    /// Every packet whose number is a multiple of this is lost.
    pub lose_every: u64,
    /// A token bucket's rate and size.
    pub policer: Option<(f64, f64)>,
    /// ACKs arrive together at this interval.
    pub ack_aggregation: Duration,
    /// The packets per second that the application writes.
    pub app_rate: f64,
    pub sent: u64,
    pub lost: u64,
    pub delivered: u64,
    tokens: f64,
    last_sent: Time,
    next_paced: Time,
    link_free: Time,
    /// When each packet was sent, and when it is acknowledged.
    outstanding: VecDeque<(Time, Option<Time>)>,
}

impl Path {
    /// 1,000 packets/s and 50 ms, for a BDP of 50 packets, with a deep buffer.
    pub fn new(rule: &str) -> Self {
        Self::with(Driver::new(rule, &FlowSetup::default()))
    }

    pub fn with(flow: Driver) -> Self {
        Self {
            flow,
            rate: 1000.0,
            rtt: Duration::from_millis(49),
            buffer: 1e4,
            lose_every: u64::MAX,
            policer: None,
            ack_aggregation: Duration::from_nanos(1),
            app_rate: f64::INFINITY,
            sent: 0,
            lost: 0,
            delivered: 0,
            tokens: f64::INFINITY,
            last_sent: Time::ZERO,
            next_paced: Time::ZERO,
            link_free: Time::ZERO,
            outstanding: VecDeque::new(),
        }
    }

    pub fn in_flight(&self) -> f64 {
        self.outstanding.len() as f64
    }

    pub fn gauge(&self, name: &str) -> f64 {
        self.flow.gauge(name).unwrap_or(f64::INFINITY)
    }

    /// Changes the rate for the packets that are queued already, too.
    pub fn set_rate(&mut self, rate: f64) {
        let stretch =
            |time: Time, from: Time| time.min(from) + (time - from).mul_f64(self.rate / rate);
        let now = self.flow.now;
        for acked in self.outstanding.iter_mut().filter_map(|(_, acked)| acked.as_mut()) {
            *acked = stretch(*acked, now + self.rtt);
        }
        (self.link_free, self.rate) = (stretch(self.link_free, now), rate);
    }

    /// Runs until `condition` holds, and returns the seconds that it took.
    #[track_caller]
    pub fn until(&mut self, mut condition: impl FnMut(&Self) -> bool) -> f64 {
        let start = self.flow.now;
        while !condition(self) {
            assert!(self.flow.now - start < Duration::from_secs(60), "it never happened");
            self.step();
        }
        (self.flow.now - start).as_secs_f64()
    }

    /// Runs for `seconds`, and returns the packets delivered per second.
    pub fn run(&mut self, seconds: f64) -> f64 {
        let (end, before) = (self.flow.now + Duration::from_secs_f64(seconds), self.delivered);
        self.until(|path| path.flow.now >= end);
        (self.delivered - before) as f64 / seconds
    }

    fn step(&mut self) {
        let sender = &self.flow.sender;
        let next_ack = self.outstanding.iter().find_map(|(_, acked)| *acked).unwrap_or(Time::NEVER);
        let written = self.last_sent + Duration::from_secs_f64(1.0 / self.app_rate);
        let has_room = self.in_flight() + 1.0 <= sender.in_flight_limit();
        let next_send = if has_room { self.next_paced.max(written) } else { Time::NEVER };
        let (timer, silence) = (sender.timer(), self.flow.now + Duration::from_secs(1));
        let now = next_ack.min(next_send).min(timer).min(silence).max(self.flow.now);
        self.flow.now = now;
        if next_ack <= now {
            self.acknowledge(has_room && written > self.next_paced);
        } else if timer <= now {
            self.flow.sender.on_timer(now);
        } else if next_send <= now {
            self.send();
        } else if next_ack == Time::NEVER && !has_room {
            self.outstanding.clear();
            self.flow.sender.on_timeout(now);
        }
    }

    fn send(&mut self) {
        let now = self.flow.now;
        if let Some((rate, size)) = self.policer {
            self.tokens = (self.tokens + rate * (now - self.last_sent).as_secs_f64()).min(size);
        }
        (self.sent, self.last_sent) = (self.sent + 1, now);
        let passes = self.tokens >= 1.0
            && (self.link_free - now).as_secs_f64() * self.rate < self.buffer
            && !self.sent.is_multiple_of(self.lose_every);
        let acked = passes.then(|| {
            self.tokens -= 1.0;
            self.link_free = self.link_free.max(now) + Duration::from_secs_f64(1.0 / self.rate);
            let back = (self.link_free + self.rtt).as_nanos();
            Time::from_nanos(back.next_multiple_of(self.ack_aggregation.as_nanos()))
        });
        self.outstanding.push_back((now, acked));
        let in_flight = self.in_flight();
        self.flow.sender.on_sent(now, in_flight);
        let pace = self.flow.sender.pacing_rate(false);
        self.next_paced = now + pace.map_or(Duration::ZERO, |p| Duration::from_secs_f64(1.0 / p));
    }

    fn acknowledge(&mut self, app_limited: bool) {
        let now = self.flow.now;
        while let Some((sent, acked)) = self.outstanding.pop_front() {
            let in_flight = self.in_flight();
            if acked.is_some() {
                self.delivered += 1;
                let feedback = Feedback { app_limited, in_flight, ..Feedback::new(now, sent) };
                return self.flow.sender.on_ack(feedback);
            }
            self.lost += 1;
            self.flow.sender.on_lost(now, sent, 1.0, in_flight);
            self.flow.sender.on_signal(now, sent, SignalKind::Loss);
        }
    }
}
