//! Any text, as each kind of quantity. What is accepted must print as text that means the same.
#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;

use fairshare_router::link::{Loss, Schedule};
use fairshare_units::{Bytes, Duration, Fraction, InputError, QueueSize, Rate, Spec};

fn round_trips<T: FromStr<Err = InputError> + Display + Debug + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse(), Ok(value), "{text:?}");
    }
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    round_trips::<Rate>(text);
    round_trips::<Duration>(text);
    round_trips::<Bytes>(text);
    round_trips::<Fraction>(text);
    round_trips::<QueueSize>(text);
    round_trips::<Schedule<Rate>>(text);
    round_trips::<Schedule<Duration>>(text);
    round_trips::<Spec>(text);
    if let Ok(loss) = text.parse::<Loss>() {
        assert!(loss.to_string().parse::<Loss>().is_ok(), "{text:?}");
    }
});
