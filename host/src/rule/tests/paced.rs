//! Per-packet events, and the algorithms `bbr` and `prague`.

use fairshare_units::parameters;

use super::path::Path;
use super::*;
use crate::rule::{Ack, Flight, Flow, Needs, Response, Rule, Signal};

parameters! {
    struct Settings {
        /// The constant cwnd.
        cwnd: f64 = "10", from "0" to "1000";
    }
}

/// Keeps the highest delivery rate, and counts the ticks of a timer of 10 ms.
#[derive(Default)]
struct RateRecorder {
    cwnd: f64,
    rate: f64,
    ticks: f64,
}

impl Rule for RateRecorder {
    fn needs(&self) -> Needs {
        Needs { every_packet: true, ..Needs::default() }
    }
    fn on_sent(&mut self, flow: &mut Flow, flight: &Flight) {
        flow.window = self.cwnd;
        flow.timer.get_or_insert(flight.sent + Duration::from_millis(10));
    }
    fn on_delivered(&mut self, _: &mut Flow, _: &Ack, flight: &Flight) {
        self.rate = self.rate.max(flight.rate.unwrap_or(0.0));
    }
    fn on_timer(&mut self, flow: &mut Flow, now: Time) {
        self.ticks += 1.0;
        flow.timer = Some(now + Duration::from_millis(10));
    }
    fn slow_start(&mut self, _: &mut Flow, _: &Ack) {}
    fn grow(&mut self, _: &mut Flow, _: &Ack) {}
    fn on_signal(&mut self, _: &mut Flow, _: &Signal) -> Response {
        Response::Reacted
    }
    fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
        report("rate", self.rate);
        report("ticks", self.ticks);
    }
}

fn rate_recorder(cwnd: f64) -> Path {
    let mut rules = built_in();
    rules.add("witness", "", |settings: &Settings, _| {
        Ok(Box::new(RateRecorder { cwnd: settings.cwnd, ..RateRecorder::default() }))
    });
    let rule = rules.choose(&format!("witness:cwnd={cwnd}").parse().unwrap()).unwrap();
    let sender = Sender::new(&rule, &FlowSetup::default()).unwrap();
    Path::with(Driver { sender, now: Time::ZERO })
}

#[test]
fn the_delivery_rate_is_limited_by_the_link_or_by_cwnd() {
    for (cwnd, rate) in [(200.0, 1000.0), (20.0, 400.0)] {
        let mut path = rate_recorder(cwnd);
        path.run(2.0);
        assert_near(path.gauge("rate"), rate);
    }
}

#[test]
fn a_cwnd_of_a_quarter_sends_one_packet_in_four_rtts_while_the_timer_runs() {
    let mut path = rate_recorder(0.25);
    assert_in(path.run(20.0), 5.0..5.1);
    assert_in(path.gauge("ticks"), 1999.0..=2000.0);
}

#[test]
fn bbr_fills_the_link_with_a_short_queue_and_enters_probe_rtt_after_ten_seconds() {
    let mut path = Path::new("bbr");
    path.run(2.0);
    assert_in(path.gauge("bandwidth_packets_per_s"), 999.0..1001.0);
    assert!(path.run(7.0) > 985.0 && path.flow.sender.flow().srtt < Duration::from_millis(70));
    assert_in(path.until(|path| path.flow.cwnd() == 4.0), 1.0..1.1);
    assert_in(path.until(|path| path.flow.cwnd() > 100.0), 0.2..0.3);
}

#[test]
fn bbr_finds_a_policer_and_then_loses_little() {
    let mut path = Path::new("bbr");
    path.policer = Some((300.0, 500.0));
    path.until(|path| (270.0..330.0).contains(&path.gauge("bandwidth_packets_per_s")));
    let lost = path.lost;
    assert!(path.run(2.0) > 270.0 && path.lost - lost < 60);
}

fn prague_round(flow: &mut Driver, rtt_ms: f64, marked_fraction: f64) {
    let cwnd = flow.cwnd();
    flow.exchange(rtt_ms, |feedback| {
        (feedback.acked, feedback.marked) = (cwnd, cwnd * marked_fraction);
    });
}

#[test]
fn prague_halves_at_its_first_mark_and_then_reduces_by_half_of_alpha() {
    let mut flow = Driver::at("prague", 100.0);
    prague_round(&mut flow, 50.0, 1.0);
    assert_near(flow.cwnd(), 50.0);
    (0..400).for_each(|_| prague_round(&mut flow, 50.0, 0.1));
    assert_near(flow.gauge("alpha").unwrap(), 0.1);
    // The reduction of 5% balances what the unmarked packets add.
    assert_near(flow.cwnd(), 0.9 / 0.95 / 0.05);
    assert_near(flow.sender.pacing_rate(false).unwrap(), flow.cwnd() / 0.05);
}

#[test]
fn prague_with_a_short_rtt_grows_as_with_its_virtual_rtt() {
    let mut flow = Driver::at("prague:rounds=10", 10.0);
    flow.rounds(9, 5.0);
    assert_near(flow.cwnd(), 19.0);
    flow.rounds(50, 5.0);
    assert_near(flow.cwnd(), 21.0);
}

#[test]
fn prague_halves_once_for_a_mark_and_a_loss_in_one_rtt() {
    let mut flow = Driver::at("prague", 100.0);
    (0..50).for_each(|_| prague_round(&mut flow, 50.0, 0.01));
    let (cwnd, sent) = (flow.cwnd(), flow.now);
    flow.exchange(50.0, |feedback| feedback.marked = 1.0);
    assert_in(flow.cwnd() / cwnd, 0.9..0.99);
    flow.sender.on_lost(flow.now, sent, 1.0, 0.0);
    assert_near(flow.cwnd(), cwnd / 2.0);
}

#[test]
fn prague_slows_down_to_ten_packets_a_second() {
    for (rule, min) in [("prague", 0.5), ("prague:least=0.1", 0.1)] {
        let mut flow = Driver::at(rule, 10.0);
        (0..20).for_each(|_| prague_round(&mut flow, 50.0, 1.0));
        assert_near(flow.cwnd(), min);
    }
}

#[test]
fn bbr_sends_pairs_at_its_pacing_rate() {
    let mut path = Path::new("bbr");
    path.run(2.0);
    let times = [0; 4].map(|_| {
        let sent = path.sent;
        path.until(|path| path.sent > sent);
        path.flow.now
    });
    let mut gaps: Vec<_> = times.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64()).collect();
    gaps.sort_by(f64::total_cmp);
    assert_near(gaps[0], 0.0);
    assert_near(gaps[2], 2.0 / path.flow.sender.flow().pace.unwrap());
}
