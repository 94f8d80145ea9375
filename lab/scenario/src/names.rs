//! What a set-up is called. A name must never speak of an algorithm that does not run.

use std::collections::{HashMap, HashSet};

use fairshare_units::{Spec, Time};

use super::{FlowGroup, NamedLink, Scenario, Setup};
use crate::catalog::{Catalog, FlowRule};
use crate::kind::Kind;

/// Stands for the rule where no flow follows one.
const CONSTANT: &str = "constant";
const PING: &str = "ping";
const PROGRAM: &str = "program";

#[doc(hidden)]
impl Scenario {
    /// Whether any flow follows the set-up's rule.
    pub fn uses_setup_rule(&self) -> bool {
        self.groups_of(Kind::Ruled).any(|group| group.rule.is_none())
    }

    /// Whether any link has the set-up's queue.
    pub fn uses_setup_queue(&self) -> bool {
        self.links.iter().any(|link| link.settings.queue.is_none())
    }

    /// The rules that flows follow under `setup`, each as `spell` writes it: `level+reno`. The
    /// set-up's own comes first.
    pub fn rules_label(&self, setup: &Setup, spell: impl Fn(&Spec) -> String) -> String {
        let own = self.groups_of(Kind::Ruled).filter_map(|group| group.rule.as_ref());
        let rules = self.uses_setup_rule().then_some(&setup.rule).into_iter().chain(own);
        let programs = self.groups_of(Kind::Program).map(|_| PROGRAM.into());
        match join_distinct(rules.map(spell).chain(programs)) {
            label if !label.is_empty() => label,
            _ if self.flows.iter().all(|group| group.kind() == Kind::Probe) => PING.into(),
            _ => CONSTANT.into(),
        }
    }

    /// Likewise for the queues of the links: `egcn+droptail`, or `red+egcn@10s` if one changes.
    pub fn queues_label(&self, setup: &Setup, spell: impl Fn(&Spec) -> String) -> String {
        let links = self.links.iter().map(|link| &link.settings);
        let own = links.filter_map(|link| Some((link.queue.as_ref()?, &link.queue_changes)));
        let of_setup = self.uses_setup_queue().then_some((&setup.queue, &setup.queue_changes));
        join_distinct(of_setup.into_iter().chain(own).flat_map(|(first, changes)| {
            let changes = changes.iter().filter(|(at, _)| *at < Time::after(self.duration));
            let changes = changes.map(|(at, it)| format!("{}@{}", spell(it), *at - Time::ZERO));
            [spell(first)].into_iter().chain(changes)
        }))
    }

    /// The scenario with each of `settings` that may change which algorithms run, one at a time.
    /// The other keys have their first values meanwhile, so each variant is one that a sweep runs.
    pub fn variants<'a>(&self, settings: impl Iterator<Item = (&'a str, &'a str)>) -> Vec<Self> {
        let is_queue = |key: &str| key.starts_with("link.") && key.ends_with(".queue");
        let settings: Vec<_> = settings
            .filter(|(key, _)| key.starts_with("flow.") || *key == "duration" || is_queue(key))
            .collect();
        let mut firsts = settings.clone();
        firsts.dedup_by_key(|(key, _)| *key);
        let variant = |&(varied, value): &(&str, &str)| {
            let mut variant = self.clone();
            let values =
                firsts.iter().map(|&(key, first)| (key, if key == varied { value } else { first }));
            variant.set_all(values).ok()?;
            Some(variant)
        };
        let variants: Vec<Self> = settings.iter().filter_map(variant).collect();
        if variants.is_empty() { vec![self.clone()] } else { variants }
    }

    /// Those that have flows in the run.
    fn groups_of(&self, kind: Kind) -> impl Iterator<Item = &FlowGroup> {
        self.flows.iter().filter(move |group| {
            group.kind() == kind && group.count > 0 && group.start.from < self.duration
        })
    }

    /// Forgets each name that only lists algorithms, as those in a saved scenario do, so that it is
    /// made anew from what runs. The defaults that saving spelled out go too, to keep it short.
    pub fn forget_generated_names(&mut self, catalog: &Catalog) {
        let full_queue = |spec: &Spec| Some(catalog.queues.choose(spec).ok()?.full_spec());
        let full_rule = |spec: &Spec| Some(FlowRule::choose(catalog, spec).ok()?.full_spec());
        let (mut named_queues, mut named_rules) = (Spellings::new(), Spellings::new());
        let mut has_generated_names = false;
        for setup in &mut self.setups {
            let name = setup.name.as_deref().unwrap_or_default();
            let Some((queues, rules)) = algorithms_in(name, full_queue, full_rule) else {
                continue;
            };
            (setup.name, has_generated_names) = (None, true);
            setup.queues_mut().for_each(|queue| shorten(queue, &queues, full_queue));
            shorten(&mut setup.rule, &rules, full_rule);
            named_queues.extend(queues);
            named_rules.extend(rules);
        }
        if has_generated_names {
            let own = self.flows.iter_mut().filter_map(|group| group.rule.as_mut());
            own.for_each(|rule| shorten(rule, &named_rules, full_rule));
            let own = self.links.iter_mut().flat_map(NamedLink::queues_mut);
            own.for_each(|queue| shorten(queue, &named_queues, full_queue));
        }
    }

    /// Adds to each name that a person chose the algorithms that differ from those `before`.
    pub fn note_changes_in_names(&mut self, before: &Self) {
        for (index, old) in before.setups.iter().enumerate() {
            let new = &self.setups[index];
            let Some(name) = new.name.as_ref().filter(|_| new.name == old.name) else { continue };
            let algorithms = |scenario: &Self, setup: &Setup| {
                [
                    scenario.queues_label(setup, Spec::to_string),
                    scenario.rules_label(setup, Spec::to_string),
                ]
            };
            let pairs = algorithms(self, new).into_iter().zip(algorithms(before, old));
            let changed: Vec<_> =
                pairs.filter(|(new, old)| new != old).map(|pair| pair.0).collect();
            if !changed.is_empty() {
                self.setups[index].name = Some(format!("{name} (with {})", changed.join("/")));
            }
        }
    }
}

impl Setup {
    /// Its first queue, and those that follow.
    pub fn queues_mut(&mut self) -> impl Iterator<Item = &mut Spec> {
        [&mut self.queue].into_iter().chain(self.queue_changes.iter_mut().map(|(_, queue)| queue))
    }
}

impl NamedLink {
    /// Likewise, if it has its own.
    pub fn queues_mut(&mut self) -> impl Iterator<Item = &mut Spec> {
        let link = &mut self.settings;
        link.queue.iter_mut().chain(link.queue_changes.iter_mut().map(|(_, queue)| queue))
    }
}

fn join_distinct(names: impl Iterator<Item = String>) -> String {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(name.clone())).collect::<Vec<_>>().join("+")
}

/// How a name spells each algorithm, by that algorithm with all its parameters.
type Spellings = HashMap<Spec, Spec>;

/// The queues and rules in a name of the form `queue/rule+rule`. A sweep writes `*` for what it
/// varies, and may add a number in brackets.
fn algorithms_in(
    name: &str,
    full_queue: impl Fn(&Spec) -> Option<Spec>,
    full_rule: impl Fn(&Spec) -> Option<Spec>,
) -> Option<(Spellings, Spellings)> {
    let numbered = name.strip_suffix(')').and_then(|name| name.rsplit_once(" ("));
    let name = numbered.filter(|(_, number)| number.parse::<u32>().is_ok()).map_or(name, |it| it.0);
    let known = |text: &str, full: &dyn Fn(&Spec) -> Option<Spec>| {
        let specs = text.split('+').filter(|part| !["*", CONSTANT, PING, PROGRAM].contains(part));
        let spelling = |part: &str| {
            let written: Spec = part.split('@').next()?.parse().ok()?;
            let mut spec = Spec::named(written.name());
            let steady = written.settings().filter(|(_, value)| *value != "*");
            steady.for_each(|(key, value)| spec.set(key, value));
            Some((full(&spec)?, spec))
        };
        specs.map(spelling).collect::<Option<_>>()
    };
    // A value such as `1/4` has a slash too.
    name.match_indices('/').find_map(|(slash, _)| {
        Some((known(&name[..slash], &full_queue)?, known(&name[slash + 1..], &full_rule)?))
    })
}

/// Writes `spec` as the one of `named` that means the same, or else without its defaults.
fn shorten(spec: &mut Spec, named: &Spellings, full: impl Fn(&Spec) -> Option<Spec>) {
    let Some(meaning) = full(spec) else { return };
    if let Some(same) = named.get(&meaning) {
        *spec = same.clone();
    } else if let Some(defaults) = full(&Spec::named(spec.name())) {
        *spec = Spec::named(meaning.name());
        let chosen = meaning.settings().filter(|(key, value)| defaults.get(key) != Some(value));
        chosen.for_each(|(key, value)| spec.set(key, value));
    }
}
