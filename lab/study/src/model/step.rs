//! Chiu and Jain's synchronous model: whenever the link is full, every flow gets a congestion signal.

use fairshare_measure::jain;
use fairshare_units::InputError;
use serde::Serialize;

use super::fluid::{Fluid, InitialFlow};

/// Windows are fair when, divided by their weights, they are within this many packets.
const FAIR_GAP: f64 = 1.0;

/// From one signal to the next.
#[derive(Clone, Debug, Serialize)]
pub struct Cycle {
    pub round_trips: f64,
    /// The windows when the link is full.
    pub peak_windows: Vec<f64>,
    /// The windows after the signal that ends the cycle.
    pub cut_windows: Vec<f64>,
    pub mean_windows: Vec<f64>,
    /// Jain's index of `peak_windows`, each divided by its weight.
    pub jain: Option<f64>,
    /// The mean sum of the windows, over the capacity.
    pub efficiency: f64,
    /// A window's standard deviation over its mean, averaged over the flows.
    pub smoothness: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    /// After how many cycles the windows are within a packet of each other, and stay so.
    pub cycles_to_fairness: Option<usize>,
    pub round_trips_to_fairness: Option<f64>,
    #[serde(skip)]
    pub first_windows: Vec<f64>,
    pub cycles: Vec<Cycle>,
}

/// Runs `flows` for `cycles` cycles on a link that holds `capacity` packets.
pub fn run(flows: &[InitialFlow], capacity: f64, cycles: usize) -> Result<Outcome, InputError> {
    run_with_buffer(flows, capacity, 0.0, cycles)
}

/// The same with an additional queue of `buffer` packets, whose delay the senders see.
pub(crate) fn run_with_buffer(
    flows: &[InitialFlow],
    capacity: f64,
    buffer: f64,
    cycles: usize,
) -> Result<Outcome, InputError> {
    let mut link = Fluid::new(flows, capacity)?.with_buffer(buffer);
    let first_windows = link.windows();
    let load: f64 = first_windows.iter().sum();
    if load > capacity {
        return Err(InputError::new(
            format!("the windows add up to {load} packets, but the link holds only {capacity}"),
            "give smaller windows or a larger capacity",
        ));
    }
    let cycles =
        (0..cycles).map(|_| cycle(&mut link, flows, capacity)).collect::<Result<Vec<_>, _>>()?;

    let is_fair = |windows: &&Vec<f64>| {
        let shares = || weighted(windows, flows);
        shares().fold(0.0, f64::max) - shares().fold(f64::INFINITY, f64::min) <= FAIR_GAP
    };
    let starts = [&first_windows].into_iter().chain(cycles.iter().map(|cycle| &cycle.cut_windows));
    let fair_starts = starts.rev().take_while(is_fair).count();
    let cycles_to_fairness = (fair_starts > 0).then(|| cycles.len() + 1 - fair_starts);
    Ok(Outcome {
        cycles_to_fairness,
        round_trips_to_fairness: cycles_to_fairness
            .map(|count| cycles[..count].iter().fold(0.0, |sum, cycle| sum + cycle.round_trips)),
        first_windows,
        cycles,
    })
}

fn weighted<'a>(windows: &'a [f64], flows: &'a [InitialFlow]) -> impl Iterator<Item = f64> + 'a {
    windows.iter().zip(flows).map(|(window, flow)| window / flow.weight)
}

fn cycle(link: &mut Fluid, flows: &[InitialFlow], capacity: f64) -> Result<Cycle, InputError> {
    // The integrals of each window and of its square, exact for growth that is linear in a step.
    let mut integrals = vec![(0.0, 0.0); flows.len()];
    let round_trips = link.fill(|step, before, after| {
        for ((sum, squares), (from, to)) in integrals.iter_mut().zip(before.iter().zip(after)) {
            *sum += step * (from + to) / 2.0;
            *squares += step * (from * from + from * to + to * to) / 3.0;
        }
    })?;
    let peak_windows = link.windows();
    link.signal(|_| true);

    let (mean_windows, spreads): (Vec<f64>, Vec<f64>) = integrals
        .iter()
        .zip(&peak_windows)
        .map(|(&(sum, squares), &peak)| {
            if round_trips == 0.0 {
                return (peak, 0.0);
            }
            let mean = sum / round_trips;
            (mean, (squares / round_trips - mean * mean).max(0.0).sqrt() / mean)
        })
        .unzip();
    Ok(Cycle {
        round_trips,
        cut_windows: link.windows(),
        jain: jain(weighted(&peak_windows, flows)),
        efficiency: (mean_windows.iter().sum::<f64>() / capacity).min(1.0),
        smoothness: spreads.iter().sum::<f64>() / spreads.len() as f64,
        peak_windows,
        mean_windows,
    })
}
