//! Gives a scenario file of an earlier format or version the meaning that it had when it was written.

use fairshare_units::Spec;

use crate::scenario::Scenario;
use crate::transport::Recovery;

pub(crate) fn upgrade(scenario: &mut Scenario, format: u32) {
    // Format 1 had no `recovery` key, and only the classic behaviour.
    if format == 1 && !scenario.origin.has("recovery") {
        scenario.recovery = Recovery::Classic;
    }
    // Up to version 0.2.0, `aimd-fc` was a second name of `new-aimd`.
    if format <= 2 {
        let of_flows = scenario.flows.iter_mut().filter_map(|group| group.rule.as_mut());
        for rule in scenario.setups.iter_mut().map(|setup| &mut setup.rule).chain(of_flows) {
            if rule.name().replace(['-', ' '], "") == "aimdfc" {
                let mut renamed = Spec::named("new-aimd");
                rule.settings().for_each(|(key, value)| renamed.set(key, value));
                *rule = renamed;
            }
        }
        for name in scenario.setups.iter_mut().filter_map(|setup| setup.name.as_mut()) {
            *name = name.replace("/aimd-fc", "/new-aimd").replace("+aimd-fc", "+new-aimd");
        }
    }
}
