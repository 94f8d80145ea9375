//! A link with its queue chosen and its buffer sized.

use fairshare_router::link::{BufferCounts, Changes, Link};
use fairshare_router::queue::{Bottleneck, Discipline, QueueChoice};
use fairshare_units::{Code, Diagnostic, InputError, Spec, Time};

use crate::network::Crossing;
use crate::{Catalog, LinkSettings, Scenario, Setup};

#[derive(Clone, Debug)]
pub struct PlannedLink {
    pub name: String,
    /// Its `delay` is already part of each flow's round-trip time.
    pub settings: LinkSettings,
    pub bottleneck: Bottleneck,
    pub queue: QueueChoice,
    /// When that queue gives way to others, in rising order.
    pub queue_changes: Vec<(Time, QueueChoice)>,
}

impl PlannedLink {
    /// A link with its own queue, or else that of `setup`; and what about it is likely to mislead. An error
    /// comes with the key at fault.
    pub(crate) fn new(
        name: &str,
        settings: LinkSettings,
        bottleneck: Bottleneck,
        setup: &Setup,
        catalog: &Catalog,
    ) -> Result<(Self, Vec<Diagnostic>), (&'static str, InputError)> {
        let (first, changes) = match &settings.queue {
            Some(own) => (own, &settings.queue_changes),
            None => (&setup.queue, &setup.queue_changes),
        };
        let mut warnings: Vec<Diagnostic> = Vec::new();
        let mut choose = |spec: &Spec| {
            let queue = catalog.queues.choose(spec).map_err(|error| ("queue", error))?;
            let built = queue.build(&bottleneck).map_err(|error| ("queue", error))?;
            let cannot_count =
                settings.buffer_counts == BufferCounts::Bytes && !built.counts_bytes();
            settings
                .check(&*built)
                .map_err(|it| (if cannot_count { "queue" } else { "police" }, it))?;
            let mut own = settings.warnings(&bottleneck, &*built);
            own.retain(|text| !warnings.contains(text));
            warnings.extend(own);
            Ok(queue)
        };
        let queue = choose(first)?;
        let changes = changes.iter().map(|(at, spec)| choose(spec).map(|queue| (*at, queue)));
        let queue_changes = changes.collect::<Result<_, _>>()?;
        Ok((Self { name: name.into(), settings, bottleneck, queue, queue_changes }, warnings))
    }

    /// The links of a scenario under the set-up with index `setup`, and the warnings of them all.
    pub(crate) fn all(
        scenario: &Scenario,
        crossings: &[Crossing],
        setup: usize,
        catalog: &Catalog,
    ) -> Result<(Vec<Self>, Vec<Diagnostic>), InputError> {
        let chosen = &scenario.setups[setup];
        let in_setup = |error| scenario.locate(&format!("setup.{}.queue", setup + 1), error);
        // A wrong queue is refused even if no link has it.
        for queue in chosen.queue_changes.iter().map(|(_, queue)| queue).chain([&chosen.queue]) {
            catalog.queues.choose(queue).map_err(in_setup)?;
        }
        let (mut links, mut warnings) = (Vec::new(), Vec::new());
        for (index, bottleneck) in scenario.bottlenecks(crossings)?.into_iter().enumerate() {
            let link = &scenario.links[index];
            let locate = |(key, error)| match scenario.about_link(index, key, error) {
                error if key == "queue" && link.settings.queue.is_none() => in_setup(error),
                error => error,
            };
            let (planned, own) =
                Self::new(link.name(), link.settings.clone(), bottleneck, chosen, catalog)
                    .map_err(locate)?;
            warnings.extend(own.into_iter().map(|text| scenario.on_link(index, text)));
            links.push(planned);
        }
        Ok((links, warnings))
    }

    /// A fresh link. Its `seed` comes from `network::link_seed`.
    pub fn build(&self, seed: u64) -> Link {
        let mut link = Link::with(&self.settings, self.build_queue(&self.queue), seed);
        link.follow(self.changes_from(Time::ZERO));
        link
    }

    /// What a link that is running must know, to go on as this one would from `at`.
    pub fn changes_from(&self, at: Time) -> Changes {
        let later = self.queue_changes.iter().filter(|(begins, _)| *begins >= at);
        let built =
            later.map(|(begins, queue)| (*begins, self.build_queue(queue), self.bottleneck));
        Changes::new(at, &self.settings, built)
    }

    /// Its first queue, and those that follow.
    pub fn queues(&self) -> impl Iterator<Item = &QueueChoice> {
        [&self.queue].into_iter().chain(self.queue_changes.iter().map(|(_, queue)| queue))
    }

    /// What is likely to mislead if L4S flows cross it.
    pub(crate) fn l4s_warning(&self) -> Option<Diagnostic> {
        let text = self.queues().find_map(|queue| self.build_queue(queue).l4s_warning())?;
        Some(Code::QueueUnsuited.with(text))
    }

    /// Its queue, or its queues: `red+egcn@10s`.
    pub fn queue_label(&self) -> String {
        let change =
            |(at, it): &(Time, QueueChoice)| format!("+{}@{}", it.spec(), *at - Time::ZERO);
        self.queue.spec().to_string() + &self.queue_changes.iter().map(change).collect::<String>()
    }

    fn build_queue(&self, queue: &QueueChoice) -> Box<dyn Discipline> {
        queue.build(&self.bottleneck).expect("it was built once when the plan was made")
    }
}
