//! The `--out` folder. Rows go to disk as they come, so memory does not grow with time.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use fairshare_lab::results::Folder;
use fairshare_units::InputError;

use super::flow::Row;

const SUMMARY: &str = "summary.json";
const FLOWS: &str = "flows.csv";
const GAUGES: &str = "gauges.csv";

pub struct Files {
    folder: Folder,
    /// Opened with the first row, so that a failure to connect leaves earlier results as they were.
    series: Option<Series>,
}

struct Series {
    flows: BufWriter<File>,
    gauges: BufWriter<File>,
}

impl Files {
    pub fn claim(out: &Path, overwrite: bool) -> Result<Self> {
        let folder = Folder::claim(Some(out), "send", overwrite)?;
        if !overwrite && out.join(GAUGES).exists() {
            let cause = format!("{} already holds {GAUGES}", out.display());
            bail!(InputError::new(cause, "give another folder to --out, or add --overwrite"));
        }
        Ok(Self { folder, series: None })
    }

    pub fn record(&mut self, row: &Row) -> Result<()> {
        let written = match &mut self.series {
            Some(series) => series.write(row),
            empty => Series::create(self.folder.path())
                .and_then(|series| empty.insert(series).write(row)),
        };
        written.with_context(|| self.failure())
    }

    pub fn finish(mut self, summary: &str) -> Result<()> {
        let flushed = self.series.as_mut().map_or(Ok(()), Series::flush);
        self.folder.write_file(SUMMARY, format!("{summary}\n"))?;
        flushed.with_context(|| self.failure())
    }

    fn failure(&self) -> String {
        format!("cannot write the results to `{}`", self.folder.path().display())
    }
}

impl Series {
    fn create(dir: &Path) -> io::Result<Self> {
        let create = |name: &str, header: &str| {
            let mut file = BufWriter::new(File::create(dir.join(name))?);
            writeln!(file, "{header}").map(|()| file)
        };
        Ok(Self {
            flows: create(
                FLOWS,
                "time_s,flow,window_packets,rtt_ms,min_rtt_ms,throughput_bps,marks,retransmits",
            )?,
            gauges: create(GAUGES, "time_s,flow,gauge,value")?,
        })
    }

    fn write(&mut self, row: &Row) -> io::Result<()> {
        let (time, flow, state) = (row.time.as_secs_f64(), row.flow, &row.sample.flow);
        writeln!(
            self.flows,
            "{time:.4},{flow},{:.3},{:.3},{:.3},{:.0},{},{}",
            state.window,
            state.srtt.as_millis_f64(),
            state.min_rtt.as_millis_f64(),
            row.throughput,
            row.totals.marks,
            row.sample.retransmits,
        )?;
        for (gauge, value) in &row.sample.gauges {
            writeln!(self.gauges, "{time:.4},{flow},{gauge},{value}")?;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.flows.flush().and(self.gauges.flush())
    }
}
