//! Reading tables, and the output of `ping`.

use fairshare_units::{Duration, Fraction, InputError, Rate, Time};
use proptest::prelude::*;

use super::quantity::Quantity;
use super::source::{ReadOptions, Source};
use crate::link::{Measured, Trace};

fn source(text: &str, options: &str) -> Result<Source, InputError> {
    Ok(Source { options: ReadOptions::parse(options)?, ..Source::new("f", text) })
}

pub fn table<T: Quantity>(text: &str, options: &str) -> Result<Measured<T>, InputError> {
    Measured::read(&source(text, options)?)
}

/// Each value and how long it lasts, with equal neighbours merged: `3Mbit 500ms, 1Mbit 1s`.
#[track_caller]
fn steps<T: Quantity + std::fmt::Debug>(text: &str, options: &str) -> String {
    let measured = table::<T>(text, options).unwrap_or_else(|error| panic!("{text}\n{error}"));
    assert_eq!(Measured::parse("saved", &measured.to_string()).as_ref(), Ok(&measured));
    let spans: Vec<_> = measured.spans().collect();
    let describe = |equal: &[(T, Duration)]| {
        format!("{} {}", equal[0].0, equal.iter().fold(Duration::ZERO, |sum, span| sum + span.1))
    };
    spans.chunk_by(|a, b| a.0 == b.0).map(describe).collect::<Vec<_>>().join(", ")
}

/// Each case has a text, its options, and the parts that its error must name, separated by `|`.
#[track_caller]
fn assert_refused<T: Quantity + std::fmt::Debug>(cases: &[(&str, &str, &str)]) {
    for (text, options, parts) in cases {
        let error = table::<T>(text, options).expect_err(text).to_string();
        assert!(parts.split('|').all(|part| error.contains(part)), "{text}\n{error}");
    }
}

#[test]
fn a_table_may_be_written_in_many_ways() {
    for (text, options) in [
        ("time,rate\n0s,3Mbit\n500ms,1.5Mbit\n", ""),
        ("0 3\n0.5\t1.5", "unit=Mbit"),
        ("3\n1.5\n\n", "unit=Mbit,every=500ms"),
        ("# time rate_kbps\n0 3000\n# a comment\n.5 1500\n", ""),
        ("# time_ms rate_mbit\n# by the lab\n# second drive\n0 3\n500 1.5\n", ""),
        ("A drive\n\nTime (ms);Rate [Mbit/s];\n0;3;\n;;\n500;1,5;\n", ""),
        ("2029-11-30 \"north route\ntime_s,4G rate (Mbit/s)\n0,3\n0.5,1.5\n", ""),
        ("Run,7\ntime,rate\nms,Mbit/s\n0,3\n500,1.5\n", ""),
        ("\"bytes_per_second\",\"timestamp\"\n\"375000\",1700000000.1\n187500,1700000000.6\n", ""),
        ("time/ms\tlink rate/kbps\n0\t3e3\n500\t1.5e3\n", ""),
        ("time_ms\tmbit\n0\t\t3\n500\t\t1.5\n", ""),
        ("Time (s)  Rate (kBit/s)\n  0   3000\n0.5   1500\n", ""),
        ("elapsedMs,linkRateKbps\n0,3000\n500,1500\n", ""),
        ("A drive,,\ncell,time,rate\n,ms,Mbit/s\n7,0,3\n7,500,1.5\n", ""),
        ("North route\n# time_ms mbit\n0 3\n500 1.5\n", ""),
        ("Rate in Mbit/s\n3\n1.5\n", "every=500ms"),
        ("0,0 3,0\n0,5 1,5\n", "unit=Mbit"),
        ("time;mbit\n0;3,000\n0,5;1,5\n", ""),
        ("0 3 Mbit/s\n500 1500 kbit/s\n", "time=ms"),
    ] {
        assert_eq!(steps::<Rate>(text, options), "3Mbit 500ms, 1.5Mbit 500ms", "{text}");
    }
}

#[test]
fn a_column_is_chosen_by_its_header_or_by_the_user() {
    for (text, options) in [
        (",seconds,rate_mbit\n0,0,3\n1,0.5,1.5\n", ""),
        ("Lfd;Zeit (ms);Rate (Mbit/s)\n1;0;3\n2;500;1,5\n", ""),
        ("n,start_ms,end_ms,bits_per_second\n1,0,500,3000000\n2,500,1000,1500000\n", ""),
        ("n,epoch,cell,down_mbit\n1,1800000000,4,3\n2,1800000000.5,4,1.5\n", ""),
        ("city,band,time,note,lte_mbit\nx,n78,0,\"a, b\",3\ny,n78,0.5,,1.5\n", ""),
        ("t,up_mbit,down_mbit\n0,9,3\n0.5,9,1.5\n", "column=down_mbit"),
        ("n,when,mbit\n1,0,3\n2,500,1.5\n", "time_column=when,time=ms"),
        ("1 0 3\n2 0.5 1.5\n", "time_column=2,column=3,unit=Mbit"),
        ("0 9 3\n0.5 8 1.5\n", "column=3,unit=Mbit"),
        ("# up down\n9 3\n9 1.5\n", "column=down,unit=Mbit,every=500ms"),
    ] {
        assert_eq!(steps::<Rate>(text, options), "3Mbit 500ms, 1.5Mbit 500ms", "{text}");
    }
    let with_jitter = "time,jitter_ms,latency\n0,2,40\n1,3,60\n";
    assert_eq!(steps::<Duration>(with_jitter, "unit=ms"), "40ms 1s, 60ms 1s");
    assert_refused::<Duration>(&[(with_jitter, "", "`40`|`latency`|unit=ms`")]);
    assert_eq!(steps::<Fraction>("t,cpu,loss %\n0,9,2.9\n1,9,0\n", ""), "2.9% 1s, 0% 1s");
}

#[test]
fn an_ambiguous_column_lists_the_choices() {
    assert_refused::<Rate>(&[
        (
            "t,down,up_mbit\n0,30,2\n",
            "",
            "f:1:|1 `t`|2 `down`|3 `up_mbit`|`f:column=down`|`f:column=up_mbit`",
        ),
        ("t,abwaerts,upload_mbit\n0,30,2\n", "", "column="),
        ("t,lte,overhead_kbit\n0,30,2\n", "", "column="),
        ("t,frame_rate,lte\n0,30,2\n", "unit=Mbit", "column="),
        ("0 3 4\n", "unit=Mbit", "`f:unit=Mbit,column=NAME`"),
        ("row,mbit\n1,3\n2,4\n", "", "`f:time_column=NAME`|`f:every=1s`"),
        ("1 0.0 3\n2 0.1 2\n", "column=3,unit=Mbit", "time_column=1`|time_column=2`"),
        ("time_tx,time_rx,mbit\n0,1,3\n", "", "`f:time_column=time_tx`|`f:time_column=time_rx`"),
        ("t,mbit,mbit\n0,1,2\n", "column=mbit", "`f:column=2`|`f:column=3`"),
        ("t,mbit\n0,1\n", "column=3", "`3`|1 `t`|2 `mbit`"),
        ("t,mbit\n0,1\n", "column=t,time_column=1", "`column`|`time_column`"),
        ("t,mbit\n0,1\n", "time_column=t,every=1s", "`time_column=t`"),
        ("3.5\n2\n", "", "`f:unit=Mbit,every=1s`"),
    ]);
}

#[test]
fn an_ambiguous_unit_names_the_option() {
    assert_refused::<Rate>(&[
        ("0 3\n1 2\n", "", "f:1:|`3`|column 2|unit=Mbit`"),
        ("time,MB/s\n0,3\n", "", "`f:unit=Mbit`"),
        ("time,rate (100 kbit/s)\n0,3\n", "", "f:unit="),
        ("0 3\n100 2\n", "unit=Mbit", "`f:unit=Mbit,time=ms`"),
        ("time_ticks,mbit\n0,3\n1,2\n", "", "`f:time=ms`"),
        ("time,mbit\n1800000000000,3\n1800000000001,2\n", "", "`f:time=ms`"),
        ("# The time is in ms.\n0 3\n1 2\n", "unit=Mbit", "time=ms`"),
        ("time,mbit\n47000.5,3\n47000.500012,2\n", "", "`f:time=s`"),
        ("0;3,000\n", "unit=kbit", "`3,000`"),
        ("0;1.200\n1;2,5\n", "unit=kbit", "f:1:|`1.200`"),
        ("0,3e7\n", "unit=Mbit", "30000Gbit|1000Gbit"),
        ("0,3\n", "unit=ms", "`ms`"),
    ]);
    for header in ["rtt_min", "rtt (\u{fffd}s)", "us_west_rtt", "Mbit/s", "mbit_s", "kB/s"] {
        assert_refused::<Duration>(&[(&format!("t,{header}\n0,5\n"), "", "f:unit=")]);
    }
    assert_refused::<Fraction>(&[("0 0.5\n", "", "`f:unit=%`")]);
}

#[test]
fn a_wrong_line_is_named() {
    assert_refused::<Rate>(&[
        ("0,3\n1,2,5\n", "unit=Mbit", "f:2:|3 columns"),
        ("0,3\n1,2\n2,4\n3", "unit=Mbit", "f:4:|1 columns"),
        ("1,3\n0,2\n", "unit=Mbit", "f:2:|column 1"),
        ("t,mbit\n0,fast\n1,2\n", "", "f:2:|`fast`"),
        ("time,mbit\n#REF!,3\n1,2\n", "", "f:2:|`#REF!`"),
        ("t,cell,mbit\nsoon,7,3\n1,7,2\n", "", "f:2:|`soon`"),
        ("t,way,mbit\n0,up,1\n0,down,9\n1,up,1\n1,down,8\n", "", "f:2:|`f:every=1s`"),
        ("3\n\n2\n", "unit=Mbit,every=1s", "f:2:|`NaN`"),
        ("time,mbit\n01/02/2031 10:00:00,3\n", "", "f:2:|`01/02/2031 10:00:00`"),
        ("time,mbit\n1:59:58,3\n1:59:59,3\n3:00:00,2\n", "", "f:4:|3601s"),
    ]);
}

#[test]
fn a_missing_sample_keeps_its_place() {
    for mark in ["\"\"", "NaN", "-", "#N/A"] {
        let text = format!("rtt_ms\n{mark}\n12\n{mark}\n14\n{mark}\n");
        assert_eq!(steps::<Duration>(&text, "every=1s"), "12ms 3s, 14ms 2s");
    }
    assert_eq!(steps::<Duration>("to,t,rtt_ms\na,0,\na,1,14\n", ""), "14ms 2s");
    assert_eq!(steps::<Duration>("t,rtt_ms\n0,12\n1,\n2,14\n", ""), "12ms 2s, 14ms 1s");
}

#[test]
fn samples_with_one_time_share_its_interval() {
    assert_eq!(
        steps::<Rate>("7 1\n8 2\n8 3\n9 4\n10 5\n10 6\n", "unit=Mbit"),
        "1Mbit 1s, 2Mbit 500ms, 3Mbit 500ms, 4Mbit 1s, 5Mbit 500ms, 6Mbit 500ms"
    );
}

#[test]
fn times_may_be_dates() {
    for (first, second) in [
        ("2028-02-28 23:59:59", "2028-02-29 00:00:01"),
        ("2029-12-31T23:59:59.25Z", "2030-01-01T00:00:01.250000000Z"),
        ("2030-03-31T01:59:59+01:00", "2030-03-31T03:00:01+0200"),
        ("2030-01-01T05:29:59-00:30", "2030-01-01T06:00:01+00"),
        ("2030.06.30_23.59.59", "2030.07.01_00.00.01"),
        ("2030/06/30 12:00:00.5 CDT", "2030/06/30 12:00:02.5 CDT"),
        ("30.06.2030 23:59:59", "01.07.2030 00:00:01"),
        ("23:59:59", "00:00:01"),
    ] {
        let text = format!("timestamp,mbit\n{first},4\n{second},8\n");
        assert_eq!(steps::<Rate>(&text, ""), "4Mbit 2s, 8Mbit 2s", "{first}");
    }
    let spaced = "2030-06-30 12:00:00 4\n2030-06-30 12:00:02 8\n";
    assert_eq!(steps::<Rate>(spaced, "unit=Mbit"), "4Mbit 2s, 8Mbit 2s");
}

#[test]
fn whole_numbers_under_a_comment_about_rates_are_ambiguous() {
    let mean = |text, options| Trace::read(&source(text, options)?).map(|trace| trace.mean_rate());
    let text = "# throughput in kbps\n600\n600\n";
    let error = mean(text, "").unwrap_err();
    assert!(error.fix().contains("`f:unit=Mbit,every=1s`") && error.fix().contains("`f:time=ms`"));
    assert_eq!(mean(text, "unit=kbit,every=1s"), Ok(Rate::from_bps(600_000)));
    assert_eq!(mean(text, "time=ms"), Ok(Rate::from_bps(40_000)));
    assert_eq!(mean("# on the tram\n600\n600\n", ""), Ok(Rate::from_bps(40_000)));
}

fn reply(sequence: u32, rtt_millis: u32) -> String {
    format!("64 bytes from 198.51.100.1: icmp_seq={sequence} ttl=60 time={rtt_millis}.0 ms\n")
}

#[test]
fn ping_places_each_rtt_at_the_time_of_its_probe() {
    // The third probe is lost, and the fourth is answered twice and after the fifth.
    let replies = [reply(1, 10), reply(2, 20), reply(5, 50), reply(4, 300), reply(4, 310)].concat();
    let summary = "5 packets transmitted, 4 received, +1 duplicates, 20% packet loss, time 800ms\n";
    let expected = "10ms 200ms, 20ms 400ms, 300ms 200ms, 50ms 200ms";
    assert_eq!(steps::<Duration>(&format!("PING host\n{replies}\n{summary}"), ""), expected);
    assert_eq!(steps::<Duration>(&replies, "every=200ms"), expected);

    let stamped = format!("[1800000000.010] {}[1800000000.590] {}", reply(1, 10), reply(2, 90));
    assert_eq!(steps::<Duration>(&stamped, ""), "10ms 500ms, 90ms 500ms");
    assert_eq!(steps::<Duration>(&(reply(65_535, 1) + &reply(0, 2)), "every=1s"), "1ms 1s, 2ms 1s");

    assert_refused::<Duration>(&[
        (&replies, "", "`f:every=1s`"),
        (&format!("{replies}PING host\n{replies}"), "every=1s", "f:6:"),
        ("From 198.51.100.1 icmp_seq=1 Destination Host Unreachable\n", "", "no reply"),
    ]);
    assert_refused::<Rate>(&[(&replies, "", "`delay_trace`")]);
}

proptest! {
    #![proptest_config(crate::seeded(4096))]

    #[test]
    fn no_table_makes_the_reader_panic_and_each_reads_back(
        text in "([0-9]{1,12}|[0-9]|[.,;:\"\t\r\n #é(/-]|\n|ms|e9|time|%|NaN|23:59:59| seq=1 time=){0,14}",
        options in "|unit=ms|unit=us,every=1s|unit=ns,column=2,time=ms|unit=ms,time_column=2",
    ) {
        if let Ok(delays) = table::<Duration>(&text, &options) {
            prop_assert!(delays.at(Time::NEVER) <= Duration::MAX_VALUE);
            prop_assert_eq!(Measured::parse("f", &delays.to_string()), Ok(delays));
        }
    }
}
