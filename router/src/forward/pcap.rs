//! Writes captured frames as a pcap file.

use std::io::{BufWriter, Write};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::Result;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};

use super::FrameFeed;

/// Writes the frames of `feed` until the router stops. `zero` is the wall-clock time of the
/// router's time zero.
pub fn write_pcap(feed: &mut FrameFeed, zero: SystemTime, out: impl Write) -> Result<()> {
    let zero = zero.duration_since(UNIX_EPOCH).unwrap_or_default();
    let header = PcapHeader {
        snaplen: 1 << 18,
        ts_resolution: PcapTsResolution::NanoSecond,
        ..PcapHeader::default()
    };
    let mut file = PcapWriter::with_header(BufWriter::with_capacity(1 << 18, out), header)?;
    loop {
        let (is_last, mut written) = (feed.is_finished(), Ok(0));
        feed.drain(|captured| {
            if written.is_ok() {
                let date = zero + Duration::from_nanos(captured.at.as_nanos());
                let packet = PcapPacket::new(date, captured.frame.len() as u32, captured.frame);
                written = packet
                    .map_err(anyhow::Error::from)
                    .and_then(|packet| Ok(file.write_packet(&packet)?));
            }
        });
        written?;
        file.flush()?;
        if is_last {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}
