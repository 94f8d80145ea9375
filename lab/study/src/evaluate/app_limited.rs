//! Finds a link that an application-limited program, such as a video call, can congest.

use anyhow::Result;
use fairshare_measure::Control;
use fairshare_measure::recording::Run;
use fairshare_router::queue::Bottleneck;
use fairshare_units::{Duration, QueueSize, Rate};

use super::Evaluation;
use super::execute::SMOKE_TEST;
use super::senders::MIN_UTILIZATION;

/// Long enough for a call to reach its highest bitrate.
const RAMP_UP: Duration = Duration::from_secs(24);
/// Few, so that a repeated or resumed evaluation chooses the same one.
const RATES_BPS: [u64; 3] = [5_000_000, 2_000_000, 1_000_000];

impl Evaluation {
    /// A lower link rate for a program that leaves the default link idle though it loses no packet.
    /// It runs the program alone to find out, which takes long only if that is slow at first.
    pub fn rate_to_congest(&mut self, control: &Control) -> Result<Option<Rate>> {
        if !self.subject.is_program() || self.options.rate.is_some() {
            return Ok(None);
        }
        let (mut alone, mut sent_bps) = (self.jobs[0].task(&self.jobs[0].plans[0]), 0.0);
        // Slow start or a burst would overflow the buffer, and then loss might be what limits it.
        let link = &mut alone.plan.links[0];
        let Bottleneck { rate, packet, longest_rtt, .. } = link.bottleneck;
        link.settings.buffer = Some(QueueSize::Unlimited);
        link.bottleneck = Bottleneck::new(rate, link.settings.buffer, packet, longest_rtt)?;
        let idle_below = MIN_UTILIZATION * self.options.link_rate().bps() as f64;
        for span in [SMOKE_TEST, RAMP_UP] {
            let run = self.run_briefly(&alone, span, control, None)?;
            match run.as_ref().and_then(lossless_rate_bps) {
                Some(bps) if bps < idle_below && !control.is_stopped() => sent_bps = bps,
                _ => return Ok(None),
            }
        }
        Ok(link_filled_by(sent_bps))
    }
}

/// The throughput in the last third of a run in which a program kept going and lost nothing.
fn lossless_rate_bps(run: &Run) -> Option<f64> {
    let summary = &run.summary;
    let is_clean =
        summary.drops == 0 && summary.programs.iter().all(|program| program.ended_s.is_none());
    let steps = &run.series.as_ref().filter(|_| is_clean)?.links[0].throughput_bps;
    let last = Vec::from_iter(steps.iter().skip(steps.len() * 2 / 3).flatten());
    (!last.is_empty())
        .then(|| last.iter().map(|&&bps| f64::from(bps)).sum::<f64>() / last.len() as f64)
}

fn link_filled_by(sent_bps: f64) -> Option<Rate> {
    let [.., lowest] = RATES_BPS;
    let filled = RATES_BPS.into_iter().find(|&rate| rate as f64 <= sent_bps);
    filled.or((sent_bps >= MIN_UTILIZATION * lowest as f64).then_some(lowest)).map(Rate::from_bps)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_gets_a_link_below_its_bitrate_if_there_is_one() {
        let links =
            [6.5e6, 2.5e6, 1.9e6, 0.8e6, 64e3].map(|bps| link_filled_by(bps).map(Rate::bps));
        assert_eq!(
            links,
            [Some(5_000_000), Some(2_000_000), Some(1_000_000), Some(1_000_000), None]
        );
    }
}
