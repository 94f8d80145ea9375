//! A `[[setup]]` table.

use fairshare_units::{Spec, Time};

/// The algorithms under test: the default queue discipline of the links, and the default congestion
/// control algorithm of the flows.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    pub name: Option<String>,
    pub queue: Spec,
    /// The disciplines that replace it, in order of time.
    pub queue_changes: Vec<(Time, Spec)>,
    pub rule: Spec,
}

impl Setup {
    pub fn new(queue: Spec, rule: Spec) -> Self {
        Self { name: None, queue, queue_changes: Vec::new(), rule }
    }

    pub(crate) fn unset() -> Self {
        Self::new(Spec::named("droptail"), Spec::named("reno"))
    }

    /// Its initial queue discipline, and those that replace it.
    pub fn queues_mut(&mut self) -> impl Iterator<Item = &mut Spec> {
        [&mut self.queue].into_iter().chain(self.queue_changes.iter_mut().map(|(_, queue)| queue))
    }

    /// The set-ups of a scenario that lists none.
    pub(crate) fn defaults() -> Vec<Self> {
        [
            ("droptail", "reno"),
            ("red", "reno"),
            ("egcn", "reno"),
            ("egcn", "tcp-fs"),
            ("egcn", "tcp-f"),
            ("egcn", "level"),
            ("targeted", "reno"),
        ]
        .map(|(queue, rule)| Self::new(Spec::named(queue), Spec::named(rule)))
        .into()
    }
}
