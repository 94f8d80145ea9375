mod labels;

use fairshare_host::rule::{Ack, Flow, Response, Rule, Signal};
use fairshare_units::{Spec, parameters};

use super::*;
use crate::runner::Simulator;

parameters! {
    struct Steady {
        /// The window.
        packets: f64 = "4", from "2" to "100";
    }
}

impl Rule for Steady {
    fn grow(&mut self, flow: &mut Flow, _: &Ack) {
        flow.window = self.packets;
    }

    fn on_signal(&mut self, _: &mut Flow, _: &Signal) -> Response {
        Response::Reacted
    }
}

#[test]
fn a_parameter_varies_in_a_rule_with_an_underscore_in_its_name() {
    let mut catalog = Catalog::built_in();
    catalog.rules.add("my_rule", "Never moves", |rule: &Steady, _| Ok(Box::new(rule.clone())));
    let mut scenario = Scenario::built_in("equal-rtt").unwrap();
    scenario.cross(&[Spec::named("red")], &[Spec::named("my_rule")]);
    let vary = vec!["rule.packets=5,9".parse().unwrap()];
    let design = Design::new(scenario, &catalog, Arc::new(Simulator), vary, (1, 1), Shard::WHOLE);
    assert_eq!(design.unwrap().plan(1).unwrap().rules, "my-rule:packets=9");
}
