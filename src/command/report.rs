//! `fairshare report`

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use fairshare_measure::results::sources::{self, Opened};
use fairshare_measure::results::{Folder, JOURNAL_FILE, REPORT_FILE, Results};
use fairshare_report as report;
use fairshare_study::sweep::report::whole_page;
use fairshare_study::sweep::{Grid, SweepResults};
use fairshare_units::{Diagnostic, InputError};

use crate::console;
use crate::failure::require_met;

/// Shows earlier results again, merges the shards of a sweep, or plots a router's statistics
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare report results/join
  fairshare report results/join --figures paper/figures
  fairshare report buffers/shard-* --out buffers/all
  fairshare report simulated live --out both
  fairshare report live-seed1 live-seed2 --pool --out pooled
  fairshare report stats.jsonl")]
pub struct Args {
    /// A folder from `compare` or `sweep`, a folder of such folders, or a file from --stats
    #[arg(required = true, value_name = "DIR")]
    sources: Vec<PathBuf>,

    /// The folder for the report [default: a lone DIR itself, or a new one under results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Pools the seeds of one scenario's results, in place of setting them side by side
    #[arg(long)]
    pool: bool,

    /// Also writes every plot to this folder, as an SVG file with its data as CSV
    #[arg(long, value_name = "DIR")]
    figures: Option<PathBuf>,

    /// Also prints each flow's throughput
    #[arg(long, conflicts_with = "json")]
    flows: bool,

    /// Replaces earlier results in --out, and earlier files in --figures
    #[arg(long)]
    overwrite: bool,

    /// Prints summary.json in place of the table
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    match sources::open(&args.sources, args.out.as_deref(), SweepResults::check)? {
        (Opened::Sweeps(sources), left_out) => args.report_sweep(&sources, left_out),
        (Opened::Comparisons(opened), left_out) => args.report_comparison(opened, left_out),
    }
}

impl Args {
    /// The source, if it is a lone folder whose report is to be drawn again where it is.
    fn in_place<'a>(&self, sources: &'a [PathBuf]) -> Option<&'a Path> {
        let [only] = sources else { return None };
        let is_out = self.out.as_ref().is_none_or(|out| sources::is_same(out, only));
        (only.is_dir() && is_out).then_some(only)
    }

    fn claim(&self, sources: &[PathBuf], name: &str) -> Result<Folder> {
        match (self.in_place(sources), &self.out) {
            (Some(folder), _) => Ok(Folder::lock(folder)?),
            (None, Some(out)) if sources.iter().any(|source| sources::is_same(source, out)) => {
                bail!(InputError::new(
                    format!("{} is one of the folders to be merged", out.display()),
                    "give a new folder to --out",
                ))
            }
            (None, out) => {
                let folder = Folder::claim(out.as_deref(), name, self.overwrite)?;
                for (listed, _) in folder.manifest()?.listed() {
                    let path = folder.path().join(listed);
                    if sources.iter().any(|source| sources::is_same(source, &path)) {
                        let cause =
                            format!("{} would go with the results in --out", path.display());
                        bail!(InputError::new(cause, "give a new directory to --out"));
                    }
                }
                Ok(folder)
            }
        }
    }

    // The table and the figures come first in both, so that results in a read-only folder can still be seen.

    fn report_sweep(&self, sources: &[PathBuf], left_out: Vec<Diagnostic>) -> Result<()> {
        if self.flows {
            let fix = "give `compare --flows` the values of one point, with `--set`";
            bail!(InputError::new("a sweep has no table of flows", fix));
        }
        let mut results = SweepResults::open(sources)?;
        results.notes.extend(self.lasting(sources, left_out));
        if self.in_place(sources).is_none() {
            results = results.into_whole();
        }
        let mut grid = Grid::new(results)?;
        super::sweep::show(&grid, self.json)?;
        self.save_figures(|| whole_page(&grid))?;
        let folder = self.claim(sources, grid.results.scenario())?;
        match self.in_place(sources) {
            Some(_) => grid.write_tables(&folder)?,
            None => grid.write_anew(&folder)?,
        }
        console::saved(folder.path());
        require_met(&grid.verdicts)
    }

    fn report_comparison(
        &self,
        opened: Vec<(PathBuf, Results)>,
        left_out: Vec<Diagnostic>,
    ) -> Result<()> {
        let (sources, opened): (Vec<_>, Vec<_>) = opened.into_iter().unzip();
        let labelled = sources::labels(&sources).into_iter().zip(opened).collect();
        let mut results = Results::combine(labelled, self.pool)?;
        results.diagnostics.extend(self.lasting(&sources, left_out));
        super::compare::show(&results, self.json, self.flows)?;
        self.save_figures(|| report::whole_page(&results))?;
        let folder = self.claim(&sources, &results.scenario)?;
        match self.in_place(&sources) {
            // The comparison was killed before it could write its tables.
            Some(path) if path.join(JOURNAL_FILE).exists() => {
                folder.complete(&results, report::html)?
            }
            Some(_) => folder.write_file(REPORT_FILE, report::html(&results))?,
            None => {
                folder.check_room_for(&results.files)?;
                folder.write(&results, report::html)?;
            }
        }
        console::saved(folder.path());
        super::compare::require_valid_and_met(&results)
    }

    fn save_figures(&self, page: impl FnOnce() -> report::Page) -> Result<()> {
        if let Some(folder) = &self.figures {
            let count = report::figures::save(&page(), folder, self.overwrite)?;
            console::note(format_args!("\nFigures: {count} in {}", folder.display()));
        }
        Ok(())
    }

    /// Warnings about other folders belong in a new report, but not in a folder's own.
    fn lasting(&self, sources: &[PathBuf], mut warnings: Vec<Diagnostic>) -> Vec<Diagnostic> {
        if self.in_place(sources).is_some() {
            warnings.drain(..).for_each(console::warn);
        }
        warnings
    }
}
