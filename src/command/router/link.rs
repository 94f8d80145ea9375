//! The flags that describe the topology of `router` and `shell`.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use fairshare_router::forward::PortKind;
use fairshare_router::link::DelaySchedule;
use fairshare_scenario::topology::Topology;
use fairshare_scenario::{Catalog, LinkSettings, Scenario};
use fairshare_units::InputError;

use crate::command::link_flags::LinkFlags;
use crate::command::scenario_args::{UNUSED_QUEUE, set_all};

#[derive(clap::Args)]
#[command(next_help_heading = "Link (with no rate or trace, it has no limit)")]
pub struct LinkArgs {
    #[command(flatten)]
    forward: LinkFlags,
    /// One-way delay for the flows to or from a port, such as 5201=40ms; may be repeated
    #[arg(long, value_name = "PORT=DELAY", value_parser = by_port::<DelaySchedule>("40ms"))]
    delay_for: Vec<(u16, DelaySchedule)>,
    /// Seed for loss, jitter and the AQM's random choices
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How frames are read and written: pnet, batch, or auto (pnet, with batches to clear a backlog)
    #[arg(long, value_name = "KIND", default_value = "auto")]
    pub port: PortKind,
    #[command(
        flatten,
        next_help_heading = "Reverse path (by default the same delay, and no limit)"
    )]
    back: LinkFlags<true>,
    #[command(flatten)]
    network: NetworkArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "A network, instead of one link in each direction")]
struct NetworkArgs {
    /// Use the links of a scenario file or built-in scenario. Traffic gets the rtt, path and back
    /// of its first [[flow]]; links get the queue of its first set-up, or --queue
    #[arg(long, value_name = "SCENARIO", conflicts_with = "delay_for")]
    network: Option<PathBuf>,
    /// The name or number of the [[flow]] whose route traffic takes [default: the first]
    #[arg(long, value_name = "FLOW", requires = "network")]
    path: Option<String>,
    /// Route the flows to or from a port like another [[flow]], such as 5201=cross; may be repeated
    #[arg(long, value_name = "PORT=FLOW", requires = "network", value_parser = by_port::<String>("cross"))]
    path_for: Vec<(u16, String)>,
    /// Change a key of the scenario, such as link.core.rate=50Mbit
    #[arg(long, value_name = "KEY=VALUE", requires = "network")]
    set: Vec<String>,
    /// Accept a scenario that contains commands; they are not run
    #[arg(long, requires = "network")]
    allow_run: bool,
}

/// Reads `PORT=VALUE`.
fn by_port<T: FromStr<Err: ToString>>(
    example: &'static str,
) -> impl Fn(&str) -> Result<(u16, T), String> + Clone {
    move |text| {
        let parts =
            text.split_once('=').and_then(|(port, value)| Some((port.trim().parse().ok()?, value)));
        let (port, value) = parts.ok_or_else(|| {
            format!("`{text}` does not start with a port; write it like `5201={example}`")
        })?;
        Ok((port, value.parse().map_err(|error: T::Err| error.to_string())?))
    }
}

fn refuse_duplicates<T>(flag: &str, by_port: &[(u16, T)]) -> Result<(), InputError> {
    let mut seen = std::collections::BTreeSet::new();
    by_port.iter().find(|(port, _)| !seen.insert(port)).map_or(Ok(()), |(port, _)| {
        Err(InputError::new(format!("{flag} names port {port} twice"), "keep one"))
    })
}

impl LinkArgs {
    pub fn topology(&self, catalog: &Catalog) -> Result<Topology, InputError> {
        refuse_duplicates("--delay-for", &self.delay_for)?;
        refuse_duplicates("--path-for", &self.network.path_for)?;
        let mut topology = match &self.network.network {
            Some(scenario) => self.scenario_topology(scenario, catalog)?,
            None => Topology::two_way(self.two_links()?, &self.delay_for, catalog)?,
        };
        topology.seed = self.seed;
        topology.files.extend(self.forward.files().chain(self.back.files()).map(Path::to_path_buf));
        Ok(topology)
    }

    fn two_links(&self) -> Result<[LinkSettings; 2], InputError> {
        let forward = self.forward.link()?;
        let (delay, packet) = (forward.delay.clone(), forward.packet);
        Ok([forward, self.back.change(LinkSettings { delay, packet, ..LinkSettings::default() })?])
    }

    fn scenario_topology(
        &self,
        path_or_name: &Path,
        catalog: &Catalog,
    ) -> Result<Topology, InputError> {
        let forward = self.forward.0.iter().filter(|(key, _)| key.name != "queue");
        if let Some((key, value)) = forward.chain(&self.back.0).next() {
            return Err(InputError::new(
                format!("with --network, each link has a `{}` of its own", key.name),
                format!("write `--set link.NAME.{}={value}`", key.name),
            ));
        }
        let (args, LinkSettings { queue, queue_changes, .. }) =
            (&self.network, self.forward.link()?);
        let mut scenario = Scenario::open_network(path_or_name)?;
        if args.allow_run {
            scenario.allow_run();
        }
        scenario.cross(queue.as_slice(), &[]);
        if queue.is_some() {
            scenario.setups[0].queue_changes = queue_changes;
        }
        set_all(&mut scenario, &args.set)?;
        let mut topology =
            Topology::of_scenario(&scenario, args.path.as_deref(), &args.path_for, catalog)?;
        if queue.is_some() && !scenario.uses_setup_queue() {
            topology.warnings.push(UNUSED_QUEUE.diagnostic());
        }
        Ok(topology)
    }
}
