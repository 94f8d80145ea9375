//! The algorithms that a program offers.

use fairshare_host::rule::{self, RuleChoice, Rules};
use fairshare_router::queue::{self, Queues};
use fairshare_units::{InputError, Spec};

/// The queue disciplines and congestion control algorithms that scenarios and commands may name.
#[derive(Clone)]
#[non_exhaustive]
pub struct Catalog {
    /// The queue disciplines.
    pub queues: Queues,
    /// The congestion control algorithms.
    pub rules: Rules,
}

impl Catalog {
    /// The algorithms that come with fairshare.
    pub fn built_in() -> Self {
        Self { queues: queue::built_in(), rules: rule::built_in() }
    }
}

#[derive(Clone, Debug)]
pub enum FlowRule {
    Ours(RuleChoice),
    /// One of the kernel's own algorithms: `linux:cc=NAME`.
    Linux(String),
}

impl FlowRule {
    pub fn choose(catalog: &Catalog, spec: &Spec) -> Result<Self, InputError> {
        if spec.name() != "linux" || catalog.rules.entries().any(|entry| entry.name == "linux") {
            return catalog.rules.choose(spec).map(Self::Ours);
        }
        match spec.settings().collect::<Vec<_>>()[..] {
            [("cc", name)] => Ok(Self::Linux(name.to_lowercase())),
            _ => Err(InputError::new(
                format!("`{spec}` must name one congestion control algorithm"),
                "write it like `linux:cc=cubic`",
            )),
        }
    }

    pub fn spec(&self) -> Spec {
        match self {
            Self::Ours(choice) => choice.spec().clone(),
            Self::Linux(name) => {
                let mut spec = Spec::named("linux");
                spec.set("cc", name);
                spec
            }
        }
    }

    pub fn full_spec(&self) -> Spec {
        match self {
            Self::Ours(choice) => choice.full_spec(),
            Self::Linux(_) => self.spec(),
        }
    }
}
