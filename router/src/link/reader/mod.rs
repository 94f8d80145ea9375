//! Reads a time series from a user's file: a table, or the output of `ping` or `iperf3 -J`.
//!
//! An ambiguous file is rejected, with the option that would resolve it. A wrong guess would give
//! results that look right.

mod cells;
mod columns;
mod header;
mod iperf;
mod ping;
mod quantity;
mod samples;
mod source;
mod table;
mod timestamp;

use fairshare_units::InputError;

pub(super) use header::Header;
pub(super) use quantity::Quantity;
pub(super) use samples::Samples;
pub use source::split_layout;
pub(super) use source::{Source, is_comment};

pub(super) fn read<T: Quantity>(source: &Source) -> Result<Samples<T>, InputError> {
    if iperf::is_report(source) {
        iperf::read(source)
    } else if ping::is_log(source) {
        ping::read(source)
    } else {
        cells::read_table(source)
    }
}

#[cfg(test)]
pub(super) mod tests;
