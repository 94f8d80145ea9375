//! The parameters of algorithms that a sweep varies: `rule.alpha` in every algorithm that has it,
//! or `rule.aimd.alpha` in one.

use std::collections::BTreeMap;

use fairshare_scenario::{Catalog, Scenario};
use fairshare_units::{Entry, InputError, Spec};

use crate::sweep::vary::Vary;

/// Queue disciplines, or congestion control algorithms.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Family {
    Queue,
    Rule,
}

impl Family {
    pub const ALL: [Self; 2] = [Self::Queue, Self::Rule];

    fn noun(self) -> &'static str {
        match self {
            Self::Queue => "queue",
            Self::Rule => "rule",
        }
    }

    /// Whether any link or flow takes its algorithm of this family from the set-up.
    pub fn uses_setup(self, scenario: &Scenario) -> bool {
        match self {
            Self::Queue => scenario.uses_setup_queue(),
            Self::Rule => scenario.uses_setup_rule(),
        }
    }

    fn entry(self, catalog: &Catalog, name: &str) -> Option<Entry> {
        match self {
            Self::Queue => catalog.queues.entry(name).copied(),
            Self::Rule => catalog.rules.entry(name).copied(),
        }
    }

    /// The algorithms that links or flows name, and those of the set-ups if `with_setups`.
    fn specs(self, scenario: &mut Scenario, with_setups: bool) -> Vec<&mut Spec> {
        let setups = scenario.setups.iter_mut().filter(|_| with_setups);
        match self {
            Self::Queue => {
                let of_links = scenario.links.iter_mut().flat_map(|link| link.queues_mut());
                setups.flat_map(|setup| setup.queues_mut()).chain(of_links).collect()
            }
            Self::Rule => {
                let of_flows = scenario.flows.iter_mut().filter_map(|group| group.rule.as_mut());
                setups.map(|setup| &mut setup.rule).chain(of_flows).collect()
            }
        }
    }
}

pub(super) fn is_parameter(key: &str) -> bool {
    VariedParameter::parse(0, key).is_some()
}

struct VariedParameter {
    /// Its index among the varied keys.
    axis: usize,
    key: String,
    family: Family,
    /// `None` for every algorithm that has the parameter.
    algorithm: Option<String>,
    name: String,
}

impl VariedParameter {
    fn parse(axis: usize, key: &str) -> Option<Self> {
        let (noun, rest) = key.split_once('.')?;
        let family = Family::ALL.into_iter().find(|family| family.noun() == noun)?;
        let (algorithm, name) = match rest.rsplit_once('.') {
            Some((algorithm, name)) => (Some(algorithm.into()), name),
            None => (None, rest),
        };
        Some(Self { axis, key: key.into(), family, algorithm, name: name.into() })
    }

    fn is_for(&self, entry: &Entry, catalog: &Catalog) -> bool {
        self.algorithm.as_ref().is_none_or(|algorithm| {
            self.family.entry(catalog, algorithm).is_some_and(|named| named.name == entry.name)
        })
    }
}

pub(super) struct VariedParameters<'a> {
    catalog: &'a Catalog,
    /// Those for one algorithm come first, since they take precedence.
    parameters: Vec<VariedParameter>,
    /// The algorithms used at the points so far.
    in_use: BTreeMap<(Family, &'static str), Entry>,
}

impl<'a> VariedParameters<'a> {
    pub fn new(vary: &[Vary], catalog: &'a Catalog) -> Self {
        let keys = vary.iter().map(Vary::key).enumerate();
        let mut parameters: Vec<_> =
            keys.filter_map(|(axis, key)| VariedParameter::parse(axis, key)).collect();
        parameters.sort_by_key(|parameter| parameter.algorithm.is_none());
        Self { catalog, parameters, in_use: BTreeMap::new() }
    }

    /// For each varied parameter of the algorithm `name`, the key that decides it.
    fn of(&self, family: Family, name: &str) -> Vec<&VariedParameter> {
        let Some(entry) = family.entry(self.catalog, name) else { return Vec::new() };
        let winner = |name: &str| {
            self.parameters.iter().find(|varied| {
                varied.family == family
                    && varied.name == name
                    && varied.is_for(&entry, self.catalog)
            })
        };
        entry.parameters.iter().filter_map(|parameter| winner(parameter.name)).collect()
    }

    /// `spec` with `*` for each value that is varied.
    pub fn starred(&self, family: Family, spec: &Spec) -> Spec {
        let mut starred = spec.clone();
        for varied in self.of(family, spec.name()) {
            // Move it to the end, so that specs which differ only in this value get the same label.
            starred.unset(&varied.name);
            starred.set(&varied.name, "*");
        }
        starred
    }

    /// Removes the scenario's own values of the varied parameters.
    pub fn clear(&self, scenario: &mut Scenario) {
        for family in Family::ALL {
            for spec in family.specs(scenario, true) {
                self.of(family, spec.name()).iter().for_each(|varied| spec.unset(&varied.name));
            }
        }
    }

    /// Gives a [cleared](Self::clear) scenario the `values` of one point, one for each key of the sweep.
    pub fn set(&mut self, scenario: &mut Scenario, values: &[String]) -> Result<(), InputError> {
        for family in Family::ALL {
            for spec in family.specs(scenario, family.uses_setup(scenario)) {
                for varied in self.of(family, spec.name()) {
                    if spec.get(&varied.name).is_some() {
                        return Err(InputError::new(
                            format!(
                                "`{}` replaces a value in `{spec}`, which is varied too",
                                varied.key
                            ),
                            format!("give `{}` in one of the two", varied.name),
                        ));
                    }
                    spec.set(&varied.name, &values[varied.axis]);
                }
                if let Some(entry) = family.entry(self.catalog, spec.name()) {
                    self.in_use.insert((family, entry.name), entry);
                }
            }
        }
        Ok(())
    }

    /// An algorithm that lacks a varied parameter is a baseline, but some algorithm must have it.
    pub fn check_each_was_used(&self) -> Result<(), InputError> {
        self.parameters.iter().try_for_each(|varied| {
            self.check_was_used(varied).map_err(|error| error.about(&varied.key))
        })
    }

    fn check_was_used(&self, varied: &VariedParameter) -> Result<(), InputError> {
        let family = varied.family;
        let in_use = self.in_use.iter().filter(|((other, _), _)| *other == family);
        let in_use: Vec<&Entry> = in_use.map(|(_, entry)| entry).collect();
        let meant: Vec<_> =
            in_use.iter().filter(|entry| varied.is_for(entry, self.catalog)).collect();
        if let Some(algorithm) = varied.algorithm.as_ref().filter(|_| meant.is_empty()) {
            let names: Vec<_> = in_use.iter().map(|entry| entry.name).collect();
            return Err(InputError::new(
                format!("no run has the {} `{algorithm}`", family.noun()),
                format!("add it with `--{}`, or name one of: {}", family.noun(), names.join(", ")),
            ));
        }
        let winners = meant.iter().flat_map(|entry| self.of(family, entry.name));
        let winners: Vec<_> = winners.filter(|winner| winner.name == varied.name).collect();
        if winners.iter().any(|winner| winner.axis == varied.axis) {
            return Ok(());
        } else if let Some(winner) = winners.first() {
            let cause = format!("`{}` replaces it, so varying it changes no run", winner.key);
            return Err(InputError::new(cause, "vary one of them"));
        }
        let parameters = meant.iter().flat_map(|entry| entry.parameters);
        let mut known: Vec<&str> = parameters.map(|parameter| parameter.name).collect();
        known.sort_unstable();
        known.dedup();
        Err(InputError::unknown("parameter", &varied.name, known))
    }
}
