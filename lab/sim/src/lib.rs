//! The simulator: the live router's link and disciplines, and the live senders' rules, in virtual
//! time. Only the transport is a model. The same plan always gives the same run.

mod agenda;
mod host;
mod hosts;
mod outbox;
mod path;
mod probe;
mod simulation;
mod tcp;

use fairshare_measure::Control;
use fairshare_measure::recording::Run;
use fairshare_scenario::plan::{FlowRule, Plan, Source};
use fairshare_units::InputError;

pub use simulation::Simulation;
use simulation::round_length;

/// Refuses what only a live run can do.
pub fn check(plans: &[Plan]) -> Result<(), InputError> {
    plans.iter().try_for_each(|plan| plan.refuse_programs("the simulator"))?;
    for flow in plans.iter().flat_map(|plan| &plan.flows) {
        if let Source::Rule(rule @ FlowRule::Linux(_)) = &flow.source {
            return Err(InputError::new(
                format!(
                    "`{}` is the kernel's own code, which the simulator cannot run",
                    rule.spec()
                ),
                "run it with `--on veth --transport tcp`, or choose one of our rules, such as `cubic`",
            ));
        }
    }
    Ok(())
}

/// Runs a plan that has passed `check`.
pub fn run(plan: &Plan, control: &Control) -> Run {
    let _span = tracing::info_span!("simulate", setup = plan.name, seed = plan.seed).entered();
    Simulation::new(plan, round_length(plan)).run(control)
}

#[cfg(test)]
mod amend_tests;
#[cfg(test)]
mod invariant_tests;
#[cfg(test)]
mod network_tests;
#[cfg(test)]
mod tests;
