//! One time step of all set-ups, in the form that the page plots.

use std::collections::BTreeMap;

use fairshare_measure::{FlowReading, Reading};
use fairshare_units::Duration;
use serde::Serialize;

/// The interval at which the runs are read.
pub const STEP: Duration = Duration::from_millis(50);
/// More lines could not be told apart. The metrics include every flow.
pub const MAX_PLOTTED_FLOWS: usize = 100;

#[derive(Serialize)]
pub struct Frame {
    pub number: u64,
    /// The end of the step.
    time_s: f64,
    setups: Vec<Setup>,
}

#[derive(Serialize)]
struct Setup {
    fairness: Option<f64>,
    links: Vec<Link>,
    /// Each flow's number, throughput and fair share in bit/s, marks and drops.
    flows: Vec<[u64; 5]>,
}

#[derive(Serialize)]
struct Link {
    throughput_bps: u64,
    capacity_bps: Option<u64>,
    queue_delay_ms: Option<f32>,
}

impl Frame {
    /// Flows to which `number_of` gives the same number are added up.
    pub fn new(readings: &[Reading], number_of: impl Fn(usize) -> usize) -> Self {
        let whole = |bps: f64| bps.round() as u64;
        let setup = |reading: &Reading| {
            let mut flows = BTreeMap::new();
            for &FlowReading { flow, throughput_bps, fair_share_bps, marks, drops } in
                &reading.flows
            {
                let number = number_of(flow) as u64;
                let sums = &mut flows.entry(number).or_insert([number, 0, 0, 0, 0])[1..];
                let parts = [whole(throughput_bps), whole(fair_share_bps), marks, drops];
                sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
            }
            let links = reading.links.iter().map(|link| Link {
                throughput_bps: whole(link.throughput_bps),
                capacity_bps: link.capacity_bps.map(whole),
                queue_delay_ms: link.mean_queue_delay_ms.map(|delay| delay as f32),
            });
            let flows = flows.into_values().take(MAX_PLOTTED_FLOWS).collect();
            Setup { fairness: reading.fairness, links: links.collect(), flows }
        };
        let (at, setups) = (readings[0].at, readings.iter().map(setup).collect());
        Self { number: at.as_nanos() / STEP.as_nanos(), time_s: at.as_secs_f64(), setups }
    }

    pub fn is_full(&self) -> bool {
        self.setups.iter().any(|setup| setup.flows.len() == MAX_PLOTTED_FLOWS)
    }
}
