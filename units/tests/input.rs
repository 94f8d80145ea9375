//! Quantities as people write them.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use fairshare_units::{
    Bytes, Duration, Fraction, InputError, Parameters, QueueSize, Random, Rate, Registry, Spec,
    parameters, read_text,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[track_caller]
fn all_read_as<T: FromStr<Err = InputError> + PartialEq + Debug>(expected: T, spellings: &str) {
    for spelling in spellings.split('|') {
        assert_eq!(spelling.parse::<T>().as_ref(), Ok(&expected), "{spelling}");
    }
}

/// The error for `text` must contain each part of `named`, which are separated by `|`.
#[track_caller]
fn refused<T: FromStr<Err = InputError> + Debug>(text: &str, named: &str) {
    let error = text.parse::<T>().unwrap_err().to_string();
    assert!(named.split('|').all(|part| error.contains(part)), "{text}: {error}");
}

fn round_trips<T: FromStr<Err = InputError> + Display + PartialEq + Debug>(value: T) {
    assert_eq!(value.to_string().parse(), Ok(value));
}

#[test]
fn usual_spellings_agree() {
    all_read_as(
        Rate::from_bps(20_000_000),
        "20Mbit|20 Mbps|20mbit/s|20M| 20 MBIT |20MBPS|20Mb/s|0.02Gbit|20_000kbit|2e7bit|20 megabits per second|2.5Mbyte/s",
    );
    all_read_as(Rate::from_bps(14_700_000), "14.7M|14700kbps");
    all_read_as(
        Duration::from_millis(50),
        "50ms|50 ms|0.05s|.05 sec|50MS|50000us|50000µs|50\u{a0}msec|5e-2s",
    );
    all_read_as(Duration::from_secs(90), "1.5min|90 seconds|0.025h");
    all_read_as(Bytes::new(5_000_000), "5MB|5mb|5M|5000 kB|40Mbit|5 megabytes");
    all_read_as(Bytes::new(2048), "2KiB|2048B|2048 bytes");
    all_read_as(Fraction::new(0.125), "0.125|12.5%|12.5 %|1/8|1 / 8");
    all_read_as(QueueSize::Packets(100.0), "100p|100 packets|100PKTS");
    all_read_as(QueueSize::Bdp(0.5), "0.5bdp|0.5 BDP|0.5x BDP");
    all_read_as(QueueSize::Time(Duration::from_millis(50)), "50ms");
    all_read_as(QueueSize::Bytes(Bytes::new(125_000)), "125kB");
}

#[test]
fn a_fraction_and_its_percentage_are_the_same_number() {
    for per_mille in (1..1000).filter(|per_mille| per_mille % 10 != 0) {
        let percentage = format!("{}.{}%", per_mille / 10, per_mille % 10);
        let fraction: Fraction = format!("0.{per_mille:03}").parse().unwrap();
        assert_eq!(fraction.to_string(), percentage);
        assert_eq!(percentage.parse(), Ok(fraction));
    }
    for (value, percentage) in [(0.0, "0%"), (0.5, "50%"), (1.0, "100%"), (1e-9, "0.0000001%")] {
        assert_eq!(Fraction::new(value).to_string(), percentage);
    }
    all_read_as(Fraction::new(0.029), "2.9%|29e-1 percent|0.029E2%");
}

#[test]
fn what_is_ambiguous_is_refused_with_the_fix() {
    for rate in ["20MB", "20mb", "20MB/s", "20MBps"] {
        refused::<Rate>(rate, "`20Mbit`|`160Mbit`");
    }
    refused::<Rate>("20", "`20Mbit`");
    refused::<Rate>("2500000", "`2.5Mbit`");
    refused::<Rate>("64000", "`64kbit`|`64Mbit`");
    refused::<Duration>("1min30s", "`1min30s`");
    refused::<Duration>("2days", "`days`|`min`|`h`");
    refused::<Rate>("20ms", "`ms`|`Mbit`");
    refused::<Rate>("1,500kbit", "`1,500kbit`");
    refused::<Duration>("50", "`50ms`|`50s`");
    refused::<Duration>("5m", "`5ms`|`5min`");
    refused::<Duration>("-5ms", "`-5ms`");
    refused::<Duration>("1e30s", "`1e30s`");
    refused::<Duration>("NaN", "`NaN`");
    refused::<QueueSize>("100", "`100p`");
    refused::<Fraction>("5", "`5`|100%");
    refused::<Fraction>("1/0", "`1/0`");
    refused::<Spec>("egcn:hold", "`hold`");
    refused::<Spec>("egcn:hold=1s,HOLD=2s", "`HOLD`");
}

#[test]
fn rates_sizes_and_times_combine() {
    let rate = Rate::from_bps(20_000_000);
    assert_eq!(rate.bytes_in(Duration::from_millis(50)), Bytes::new(125_000));
    assert_eq!(Rate::from_bps(0).time_to_send(Bytes::new(1)), Duration::MAX);
    assert_eq!(
        format!("{} {}", Rate::from_bps(14_700_000), Duration::from_micros(1_050)),
        "14.7Mbit 1.05ms"
    );
}

parameters! {
    struct Example {
        /// How much.
        alpha: f64 = "1", from "1/8" to "4";
        /// How long.
        hold_time: Option<Duration> = "auto", from "1ms" to "1s";
    }
}

#[test]
fn an_algorithm_replaces_one_whose_name_is_spelled_otherwise_and_has_one_name() {
    let mut registry = Registry::<(), u8>::new("rule");
    registry.add("my-rule", "First", |_: &Example, ()| Ok(1));
    registry.add("My_Rule", "Second", |_: &Example, ()| Ok(2));
    let choice = registry.choose(&Spec::named("my_rule")).unwrap();
    assert_eq!(choice.build(&()), Ok(2));
    assert!(registry.entries().map(|entry| entry.name).eq([choice.spec().name()]));
}

#[test]
fn a_registry_checks_names_keys_and_limits() {
    let mut registry = Registry::<f64, f64>::new("rule");
    registry.add("my-rule", "Scales", |example: &Example, context| Ok(example.alpha * context));
    let choose =
        |text: &str| registry.choose(&text.parse().unwrap()).map_err(|error| error.to_string());

    let choice = choose(" My_Rule: ALPHA = 1/4 ").unwrap();
    assert_eq!(choice.build(&8.0), Ok(2.0));
    assert_eq!(choice.spec().to_string(), "my-rule:alpha=1/4");
    assert_eq!(choice.full_spec().to_string(), "my-rule:alpha=1/4,hold_time=auto");
    assert!(choose("my-rule:hold-time=1s").is_ok());
    assert!(choose("my-rul").unwrap_err().contains("`my-rule`"));
    assert!(choose("my-rule:alhpa=1").unwrap_err().contains("`alpha`"));
    assert!(choose("my-rule:alpha=0.1").unwrap_err().contains("1/8 to 4"));
    assert!(choose("my-rule:hold_time=2s").unwrap_err().contains("1ms to 1s"));
    assert_eq!(Example::LIST[0].help, "How much.");
    assert_eq!(Example::default().hold_time, None);
}

#[test]
fn text_files_read_alike_however_they_were_saved() {
    let directory = tempfile::tempdir().unwrap();
    let read = |bytes: &[u8]| {
        std::fs::write(directory.path().join("file"), bytes).unwrap();
        read_text(&directory.path().join("file"), "trace")
    };
    let saved: [&[u8]; 4] = [
        "1µ\n2".as_bytes(),
        "\u{feff}1µ\r\n2".as_bytes(),
        b"\xff\xfe1\0\xb5\0\r\0\n\x002\0",
        b"\xfe\xff\x001\0\xb5\0\n\x002",
    ];
    saved.into_iter().for_each(|bytes| assert_eq!(read(bytes).unwrap(), "1µ\n2"));
    // One byte of Windows-1252 leaves the UTF-8 on other lines alone.
    assert_eq!(read(b"# caf\xe9\r500\xc2\xb5s").unwrap(), "# caf\u{fffd}\n500µs");
    assert!(read(b"\x7fELF\0\0").unwrap_err().cause().contains("not text"));
}

#[test]
fn random_numbers_depend_on_seed_and_purpose_and_have_their_means() {
    let first = |seed, purpose| Random::new(seed, purpose).bits();
    assert_eq!(first(1, "a"), first(1, "a"));
    assert!(first(1, "a") != first(2, "a") && first(1, "a") != first(1, "b"));
    let mut random = Random::new(7, "means");
    let mut mean =
        |draw: fn(&mut Random) -> f64| (0..100_000).map(|_| draw(&mut random)).sum::<f64>() / 1e5;
    assert!((mean(Random::uniform) - 0.5).abs() < 0.005);
    assert!((mean(Random::exponential) - 1.0).abs() < 0.015);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

    #[test]
    fn what_is_printed_round_trips(value in 0..1u64 << 50, shift in 0..50, part in 0.0..=1.0) {
        round_trips(Duration::from_nanos(value >> shift));
        round_trips(Rate::from_bps(value >> shift));
        round_trips(Bytes::new(value >> shift));
        round_trips(Fraction::new(part));
    }

    #[test]
    fn any_text_gives_a_value_or_an_error_with_a_fix(text in "[-+0-9.,_eE]{0,6}[ /%:=a-zA-Zµ€]{0,6}") {
        let errors = [
            text.parse::<Duration>().err(),
            text.parse::<Rate>().err(),
            text.parse::<Bytes>().err(),
            text.parse::<Fraction>().err(),
            text.parse::<QueueSize>().err(),
            text.parse::<Spec>().err(),
        ];
        prop_assert!(errors.iter().flatten().all(|error| !error.fix().is_empty()));
    }
}
