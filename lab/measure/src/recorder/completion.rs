//! The distribution of flow completion times (FCT).
//!
//! The slowest transfers are the likeliest to be unfinished when a run ends, so leaving them out
//! would flatter it. All that is known of such a transfer is that its FCT exceeds its age, and the
//! Kaplan-Meier estimator uses just that: it passes its weight on to the transfers that are older.

use crate::recording::Completion;

/// A transfer's FCT in seconds, or its age if it did not finish.
pub(super) struct Transfer {
    pub seconds: f64,
    pub finished: bool,
}

pub(super) fn completion_times(mut transfers: Vec<Transfer>) -> Option<Completion> {
    transfers.sort_by(|a, b| a.seconds.total_cmp(&b.seconds).then(b.finished.cmp(&a.finished)));
    let (count, oldest) = (transfers.len() as f64, transfers.last()?.seconds);
    let (mut weight, mut weight_so_far, mut weighted_sum) = (1.0, 0.0, 0.0);
    let mut cdf = Vec::new();
    for (transfer, older) in transfers.iter().zip((0..transfers.len()).rev()) {
        if transfer.finished {
            weight_so_far += weight;
            weighted_sum += weight * transfer.seconds;
            cdf.push((transfer.seconds, weight_so_far / count));
        } else if older > 0 {
            weight += weight / older as f64;
        }
    }
    let quantile = |fraction: f64| {
        cdf.iter().find(|(_, reached)| *reached >= fraction - 1e-12).map(|(seconds, _)| *seconds)
    };
    let p99 = quantile(0.99);
    Some(Completion {
        finished: cdf.len() as u64,
        unfinished: (transfers.len() - cdf.len()) as u64,
        // Up to 1% may lie beyond all that finished. They count with the greatest age.
        mean: p99.map(|_| (weighted_sum + (count - weight_so_far) * oldest) / count),
        p50: quantile(0.5),
        p95: quantile(0.95),
        p99,
    })
}
