//! `fairshare evaluate`

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, ensure};
use fairshare_measure::Control;
use fairshare_measure::results::{Shard, listed};
use fairshare_scenario::Catalog;
use fairshare_study::evaluate::{Evaluation, Options, Subject};
use fairshare_study::runner::{self, Runner};
use fairshare_units::{Rate, Spec};

use crate::console;
use crate::failure::Unmet;

/// Evaluates a congestion control algorithm by RFC 9743, or an AQM by RFC 7928, with a verdict for each section
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("subject").required(true))]
#[command(after_help = "Examples:
  fairshare evaluate --rule bbr
  fairshare evaluate --queue codel:target=10ms --json
  fairshare evaluate --quick --far 'iperf3 -s' --run 'iperf3 -c $FAIRSHARE_FAR -t 0 -C bbr'

Give the same command again to resume an evaluation that was stopped.")]
pub struct Args {
    /// A congestion control algorithm, as name[:key=value,...]
    #[arg(long, value_name = "R", group = "subject")]
    rule: Option<Spec>,

    /// An AQM or other queue discipline, as name[:key=value,...]
    #[arg(long, value_name = "Q", group = "subject")]
    queue: Option<Spec>,

    /// A shell command that sends to $FAIRSHARE_FAR, until it is stopped or for $FAIRSHARE_SECONDS
    #[arg(long, value_name = "CMD", group = "subject")]
    run: Option<String>,

    /// A shell command for the far end, such as a server
    #[arg(long, value_name = "CMD", conflicts_with_all = ["rule", "queue"])]
    far: Option<String>,

    /// The data comes from the far end
    #[arg(long, conflicts_with_all = ["rule", "queue"])]
    download: bool,

    /// Where to run [default: sim, or veth for what only runs live]
    #[arg(long, value_name = "sim|veth", value_parser = runner::named)]
    on: Option<Arc<dyn Runner>>,

    /// One seed and fewer cases; live, this takes under five minutes on two cores
    #[arg(long)]
    quick: bool,

    /// How many seeds to run [default: 10 simulated, 3 live, 1 with --quick]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100))]
    seeds: Option<u32>,

    /// The link rate; other rates and loads scale with it [default: 10Mbit, or less for a program that cannot fill that]
    #[arg(long, value_name = "RATE")]
    rate: Option<Rate>,

    /// The maximum number of concurrent live runs [default: what the cores can carry]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    at_once: Option<u16>,

    /// Does only every Nth run, from the Ith; `fairshare report` merges the shards
    #[arg(long, value_name = "I/N", requires = "out", conflicts_with = "strict")]
    shard: Option<Shard>,
    /// The algorithm's name in the report
    #[arg(long, value_name = "TEXT", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    name: Option<String>,

    /// An earlier evaluation with the same --on, --rate and --seeds; shows each metric's change from it
    #[arg(long, value_name = "DIR", conflicts_with = "shard")]
    baseline: Option<PathBuf>,

    /// Exits with status 3 if a check fails
    #[arg(long)]
    strict: bool,

    /// The directory for the results [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Starts afresh, replacing any results in --out
    #[arg(long)]
    overwrite: bool,

    /// Prints summary.json instead of the table
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, catalog: &Catalog) -> Result<()> {
    let subject = args.subject();
    let options = Options {
        is_quick: args.quick,
        seeds: args.seeds,
        rate: args.rate,
        at_once: args.at_once.map(usize::from),
        name: args.name,
        shard: args.shard.unwrap_or(Shard::WHOLE),
        ..Options::on(args.on.map_or_else(|| subject.default_runner(), Ok)?)
    };
    options.runner.prepare()?;
    let mut evaluation = Evaluation::new(subject.clone(), options.clone(), catalog)?;
    let stop = console::stop_flag()?;
    if let Some(rate) = evaluation.rate_to_congest(&Control { stop: &stop, progress: &|_| () })? {
        console::note(format_args!(
            "The program cannot fill the default link, so it gets --rate {rate}."
        ));
        evaluation = Evaluation::new(subject, Options { rate: Some(rate), ..options }, catalog)?;
    }
    if let Some(baseline) = &args.baseline {
        evaluation.compare_with(baseline)?;
    }
    let directory = evaluation.claim_directory(args.out.as_deref(), args.overwrite)?;

    let (all, pending) = evaluation.counts();
    let runs = match all - pending {
        0 => format!("{all} runs"),
        kept => format!("{pending} runs to add to the {kept} in {}", directory.path().display()),
    };
    console::note(format_args!("Evaluating {}: {runs}.", evaluation.name()));
    if let Some((time, at_once)) = evaluation.forecast() {
        let minutes = (time.as_secs_f64() / 60.0).ceil();
        let shorter = if args.quick { "" } else { " --quick is shorter." };
        console::note(format_args!(
            "This will take about {minutes} min, with {at_once} at once.{shorter} After Ctrl-C, the \
             same command resumes."
        ));
    }
    let ran = console::with_progress(evaluation.pending_time(), &stop, |control| {
        evaluation.run(control, Some(&directory))
    });

    // The verdicts are shown even if the directory cannot be written, so that a long run is not lost.
    let written = evaluation.write(&directory);
    let left = evaluation.counts().1;
    if args.json {
        console::print(evaluation.json())?;
    } else if left < all || ran.is_ok() {
        console::print_page(&evaluation.brief_page())?;
    }
    written?;
    console::saved(directory.path());
    ran?;
    ensure!(
        left == 0,
        "{left} of {all} runs did not finish; give the same command again to resume"
    );
    let failures = if args.strict { evaluation.failures() } else { Vec::new() };
    ensure!(failures.is_empty(), Unmet(format!("it fails on {}", listed(&failures))));
    Ok(())
}

impl Args {
    fn subject(&self) -> Subject {
        let (rule, queue) = (self.rule.clone(), self.queue.clone());
        let (far, download) = (self.far.clone(), self.download);
        let program = self.run.clone().map(|run| Subject::Program { run, far, download });
        rule.map(Subject::Rule)
            .or(queue.map(Subject::Queue))
            .or(program)
            .expect("clap requires one")
    }
}
