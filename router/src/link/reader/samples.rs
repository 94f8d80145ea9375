//! What every reader produces.

use fairshare_units::Duration;

/// Values with their start times. Times increase from zero, and stay below `end`.
pub struct Samples<T> {
    pub steps: Vec<(Duration, T)>,
    pub end: Duration,
}

impl<T: Copy> Samples<T> {
    /// Needs at least one sample, in order of time. Samples with the same time, as from a coarse
    /// clock, share its interval evenly. The last interval is as long as the one before it.
    pub fn new(samples: &[(Duration, T)]) -> Self {
        let origin = samples[0].0;
        let groups: Vec<_> = samples.chunk_by(|a, b| a.0 == b.0).collect();
        let (mut steps, mut interval) = (Vec::new(), Duration::from_secs(1));
        for (index, group) in groups.iter().enumerate() {
            if let Some(next) = groups.get(index + 1) {
                interval = next[0].0 - group[0].0;
            }
            for (position, &(time, value)) in group.iter().enumerate() {
                let offset = interval * position as u64 / group.len() as u64;
                steps.push((time - origin + Duration::from_micros(offset.as_micros()), value));
            }
        }
        steps.dedup_by_key(|(start, _)| *start);
        Self { steps, end: samples[samples.len() - 1].0 - origin + interval }
    }
}
