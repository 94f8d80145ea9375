//! Names a sweep's set-ups, with `*` in place of whatever is varied.

use fairshare_scenario::{Scenario, Setup};
use fairshare_units::Spec;

use super::parameters::{Family, VariedParameters};
use crate::sweep::vary::Vary;

/// Returns the set-ups' names, after merging set-ups that differ only in what is varied.
pub(super) fn name_setups(
    scenario: &mut Scenario,
    vary: &[Vary],
    parameters: &VariedParameters,
) -> Vec<String> {
    // Removing a set-up would change which one a numbered key means.
    let is_numbered =
        vary.iter().any(|vary| vary.key.starts_with("setup.") && vary.key.split('.').count() > 2);
    let settings =
        vary.iter().flat_map(|vary| vary.values.iter().map(|value| (vary.key(), value.as_str())));
    let variants = scenario.variants(settings);
    let (mut names, mut kept) = (Vec::new(), Vec::new());
    for (number, setup) in (1..).zip(&scenario.setups) {
        let is_varied = |key: &str| {
            vary.iter().any(|vary| scenario.covers(&vary.key, &format!("setup.{number}.{key}")))
        };
        let mut starred = setup.clone();
        if is_varied("queue") {
            (starred.queue, starred.queue_changes) = (Spec::named("*"), Vec::new());
        }
        if is_varied("rule") {
            starred.rule = Spec::named("*");
        }
        let labels =
            Family::ALL.map(|family| common_label(family, &starred, &variants, parameters));
        let mut name = match &setup.name {
            None => labels.join("/"),
            Some(chosen) => {
                let before =
                    Family::ALL.map(|family| label(family, scenario, setup, Spec::to_string));
                let changed = labels.into_iter().zip(before).filter(|(now, before)| now != before);
                match changed.map(|(now, _)| now).collect::<Vec<_>>().join("/") {
                    changes if changes.is_empty() => chosen.clone(),
                    changes => format!("{chosen} (with {changes})"),
                }
            }
        };
        if setup.name.is_none() && names.contains(&name) {
            if !is_numbered {
                continue;
            }
            name += &format!(" ({number})");
        }
        names.push(name);
        kept.push(setup.clone());
    }
    scenario.setups = kept;
    names
}

/// The label of the queues or rules that `setup` has in all `variants` of the scenario.
fn common_label(
    family: Family,
    setup: &Setup,
    variants: &[Scenario],
    parameters: &VariedParameters,
) -> String {
    let spell = |spec: &Spec| parameters.starred(family, spec).to_string();
    let mut labels: Vec<_> =
        variants.iter().map(|variant| label(family, variant, setup, spell)).collect();
    labels.dedup();
    let own = match family {
        Family::Queue => &setup.queue,
        Family::Rule => &setup.rule,
    };
    match &labels[..] {
        [label] => label.clone(),
        _ if variants.iter().any(|variant| family.uses_setup(variant)) => spell(own) + "+*",
        _ => "*".into(),
    }
}

fn label(
    family: Family,
    scenario: &Scenario,
    setup: &Setup,
    spell: impl Fn(&Spec) -> String,
) -> String {
    match family {
        Family::Queue => scenario.queues_label(setup, spell),
        Family::Rule => scenario.rules_label(setup, spell),
    }
}
