//! A link with its queue discipline resolved and its buffer sized.

use fairshare_router::link::{Changes, Link, LinkSettings};
use fairshare_router::queue::{Bottleneck, Discipline, QueueChoice};
use fairshare_units::{Code, Diagnostic, InputError, Spec, Time};

use crate::catalog::Catalog;
use crate::network::ResolvedPath;
use crate::scenario::Scenario;
use crate::setup::Setup;

#[derive(Clone, Debug)]
pub struct PlannedLink {
    pub name: String,
    /// Its `delay` is already part of each flow's RTT.
    pub settings: LinkSettings,
    pub bottleneck: Bottleneck,
    pub queue: QueueChoice,
    /// The disciplines that replace it, in order of time.
    pub queue_changes: Vec<(Time, QueueChoice)>,
}

impl PlannedLink {
    /// A link with its own queue discipline, or else that of `setup`, and its warnings. An error
    /// comes with the key that it refers to.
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
            settings.check_queue(&*built).map_err(|error| ("queue", error))?;
            let mut own = settings.warnings(&bottleneck, &*built);
            own.retain(|warning| !warnings.contains(warning));
            warnings.extend(own);
            Ok(queue)
        };
        let queue = choose(first)?;
        settings.check_policer().map_err(|error| ("police", error))?;
        let changes = changes.iter().map(|(at, spec)| choose(spec).map(|queue| (*at, queue)));
        let queue_changes = changes.collect::<Result<_, _>>()?;
        Ok((Self { name: name.into(), settings, bottleneck, queue, queue_changes }, warnings))
    }

    /// The links of a scenario under the set-up with index `setup`, and all their warnings.
    pub(crate) fn all(
        scenario: &Scenario,
        resolved_paths: &[ResolvedPath],
        setup: usize,
        catalog: &Catalog,
    ) -> Result<(Vec<Self>, Vec<Diagnostic>), InputError> {
        let chosen = &scenario.setups[setup];
        let in_setup = |error| scenario.locate(&format!("setup.{}.queue", setup + 1), error);
        // An invalid queue is rejected even if no link uses it.
        for queue in chosen.queue_changes.iter().map(|(_, queue)| queue).chain([&chosen.queue]) {
            catalog.queues.choose(queue).map_err(in_setup)?;
        }
        let (mut links, mut warnings) = (Vec::new(), Vec::new());
        for (index, bottleneck) in scenario.bottlenecks(resolved_paths)?.into_iter().enumerate() {
            let link = &scenario.links[index];
            let locate = |(key, error)| match scenario.about_link(index, key, error) {
                error if key == "queue" && link.settings.queue.is_none() => in_setup(error),
                error => error,
            };
            let (planned, own) =
                Self::new(link.name(), link.settings.clone(), bottleneck, chosen, catalog)
                    .map_err(locate)?;
            warnings.extend(own.into_iter().map(|warning| scenario.on_link(index, warning)));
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

    /// The changes that make a running link behave like this one from `at` on.
    pub fn changes_from(&self, at: Time) -> Changes {
        let later = self.queue_changes.iter().filter(|(start, _)| *start >= at);
        let built = later.map(|(start, queue)| (*start, self.build_queue(queue), self.bottleneck));
        Changes::new(at, &self.settings, built)
    }

    /// Its initial queue discipline, and those that replace it.
    pub fn queues(&self) -> impl Iterator<Item = &QueueChoice> {
        [&self.queue].into_iter().chain(self.queue_changes.iter().map(|(_, queue)| queue))
    }

    /// A warning that applies only if L4S flows cross it.
    pub(crate) fn l4s_warning(&self) -> Option<Diagnostic> {
        let text = self.queues().find_map(|queue| self.build_queue(queue).l4s_warning())?;
        Some(Code::QueueUnsuited.with(text))
    }

    /// Its queue, or its queues: `red+egcn@10s`.
    pub fn queue_label(&self) -> String {
        let change =
            |(at, queue): &(Time, QueueChoice)| format!("+{}@{}", queue.spec(), *at - Time::ZERO);
        self.queue.spec().to_string() + &self.queue_changes.iter().map(change).collect::<String>()
    }

    fn build_queue(&self, queue: &QueueChoice) -> Box<dyn Discipline> {
        queue.build(&self.bottleneck).expect("it was built once when the plan was made")
    }
}
