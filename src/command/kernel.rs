//! `fairshare kernel`

use anyhow::Result;
use fairshare_scenario::Catalog;
#[cfg(target_os = "linux")]
use fairshare_testbed::kernel::{self, bench};
use fairshare_units::Spec;

#[cfg(target_os = "linux")]
use crate::console;

/// Registers the congestion control algorithms with Linux's TCP, for any program to use
#[derive(clap::Args)]
#[command(after_help = "It needs root, and a build with `--features kernel`.

Examples:
  sudo fairshare kernel                # then, as any user: iperf3 -c HOST -C fs_level
  sudo fairshare kernel --rule tcp-f --rule bimodal:epsilon=0.33
  sudo fairshare kernel --bench")]
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub struct Args {
    /// A congestion control algorithm to register, as name[:key=value,...] [default: all that
    /// kernel TCP can run]
    #[arg(long, value_name = "R")]
    rule: Vec<Spec>,
    /// Seed for randomised algorithms [default: a new one each time]
    #[arg(long, value_name = "S", conflicts_with = "bench")]
    seed: Option<u64>,
    /// Measure the agent's overhead against Linux's own Reno, in a private network, and exit
    #[arg(long)]
    bench: bool,
    /// Print the benchmark's results as JSON
    #[arg(long, requires = "bench")]
    json: bool,
}

#[cfg(target_os = "linux")]
pub fn run(args: Args, catalog: &Catalog) -> Result<()> {
    let offers_all = args.rule.is_empty();
    let specs = match (offers_all, args.bench) {
        (false, _) => args.rule,
        (true, true) => vec![Spec::named("reno")],
        (true, false) => catalog.rules.entries().map(|entry| Spec::named(entry.name)).collect(),
    };
    let mut rules: Vec<_> =
        specs.iter().map(|spec| catalog.rules.choose(spec)).collect::<Result<_, _>>()?;
    rules.retain(|rule| !offers_all || fairshare_host::kernel::check(rule).is_ok());
    if args.bench {
        let [rule] = &rules[..] else {
            let cause = "the benchmark measures one rule";
            anyhow::bail!(fairshare_units::InputError::new(cause, "give --rule once"));
        };
        let (spec, cases) = (rule.spec().to_string(), bench::run(rule.clone(), console::note)?);
        let json =
            serde_json::json!({"kind": "kernel_bench", "format": 1, "rule": spec, "cases": cases});
        return console::print(if args.json { format!("{json:#}") } else { table(&cases) });
    }
    let ready = |listing: &[String]| {
        let hint =
            "Serving these until Ctrl-C. Choose one with `iperf3 -C NAME`, or TCP_CONGESTION.";
        console::print(listing.join("\n")).map(|()| console::note(hint))
    };
    let seed = args.seed.unwrap_or_else(fairshare_units::Random::fresh_seed);
    let counters = kernel::serve(rules, seed, &*console::stop_flag()?, ready, console::note)?;
    console::note(format_args!(
        "connections: {} served, {} without ECN, {} still open (these carry on as Reno)",
        counters.connections, counters.without_ecn, counters.open
    ));
    Ok(())
}

#[cfg(not(target_os = "linux"))]
pub fn run(_: Args, _: &Catalog) -> Result<()> {
    anyhow::bail!("`fairshare kernel` needs Linux; `fairshare send` runs the rules anywhere")
}

#[cfg(target_os = "linux")]
fn table(cases: &[bench::Case]) -> String {
    let rows = cases.iter().map(|case| {
        format!(
            "\n{:11} {:>6} {:7.2} {:13.2} {:6.2} {:9.0} {:12.3} {:10}",
            case.connections,
            case.limit_bps.map_or("none".into(), |bps| format!("{:.2}", bps / 1e9)),
            case.goodput_bps / 1e9,
            case.linux_reno_goodput_bps / 1e9,
            case.goodput_bps / case.linux_reno_goodput_bps,
            case.events_per_s,
            case.agent_cores,
            case.fallbacks,
        )
    });
    let heading =
        "connections  limit  Gbit/s  Linux's Reno  ratio  events/s  agent cores  fallbacks";
    std::iter::once(heading.into()).chain(rows).collect()
}
