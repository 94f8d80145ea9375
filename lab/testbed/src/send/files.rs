//! The `--out` directory. Rows are written as they come, so memory does not grow with time.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use fairshare_measure::results::{FLOWS_FILE, GAUGES_FILE, ResultDirectory, SUMMARY_FILE};

use super::sample::Sample;

pub struct Files {
    directory: ResultDirectory,
    /// Opened at the first row, so that a failure to connect leaves earlier results intact.
    series: Option<Series>,
}

struct Series {
    flows: Table,
    gauges: Table,
}

/// Rows are buffered and written whole, so that even `kill -9` truncates none.
struct Table {
    file: File,
    rows: csv::Writer<Vec<u8>>,
}

impl Files {
    pub fn claim(out: &Path, overwrite: bool) -> Result<Self> {
        let directory = ResultDirectory::claim(Some(out), "send", overwrite)?;
        directory.manifest()?.check_replaceable(GAUGES_FILE)?;
        Ok(Self { directory, series: None })
    }

    pub fn record(&mut self, row: &Sample) -> Result<()> {
        let written = match &mut self.series {
            Some(series) => series.write(row),
            empty => empty.insert(Series::create(&self.directory)?).write(row),
        };
        written.with_context(|| self.failure())
    }

    pub fn flush(&mut self) -> Result<()> {
        self.series.as_mut().map_or(Ok(()), Series::flush).with_context(|| self.failure())
    }

    pub fn finish(mut self, summary: &str) -> Result<()> {
        let flushed = self.flush();
        if self.series.is_none() {
            self.directory.clear()?;
        }
        self.directory.write_file(SUMMARY_FILE, format!("{summary}\n"))?;
        flushed
    }

    fn failure(&self) -> String {
        format!("cannot write the results to `{}`", self.directory.path().display())
    }
}

impl Series {
    fn create(directory: &ResultDirectory) -> Result<Self> {
        directory.clear()?;
        let create = |name: &str, header: &str| {
            directory.write_file(name, format!("{header}\n"))?;
            let rows = csv::Writer::from_writer(Vec::new());
            directory.append_to(name).map(|file| Table { file, rows })
        };
        Ok(Self {
            flows: create(
                FLOWS_FILE,
                "time_s,flow,window_packets,rtt_ms,min_rtt_ms,throughput_bps,marks,retransmits",
            )?,
            gauges: create(GAUGES_FILE, "time_s,flow,gauge,value")?,
        })
    }

    fn write(&mut self, row: &Sample) -> io::Result<()> {
        let (time, state) = (format!("{:.4}", row.time.as_secs_f64()), &row.sample.flow);
        let [window, rtt, min_rtt] =
            [state.window, state.srtt.as_millis_f64(), state.min_rtt.as_millis_f64()]
                .map(|value| format!("{value:.3}"));
        let (bps, marks, lost) =
            (format!("{:.0}", row.throughput), row.totals.marks, row.sample.retransmits);
        self.flows.rows.serialize((&time, row.flow, window, rtt, min_rtt, bps, marks, lost))?;
        for (gauge, value) in &row.sample.gauges {
            self.gauges.rows.serialize((&time, row.flow, gauge, value.to_string()))?;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        for Table { file, rows } in [&mut self.flows, &mut self.gauges] {
            let whole = std::mem::replace(rows, csv::Writer::from_writer(Vec::new()));
            file.write_all(&whole.into_inner().map_err(|error| error.into_error())?)?;
        }
        Ok(())
    }
}
