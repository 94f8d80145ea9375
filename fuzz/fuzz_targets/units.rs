//! Any text, as each kind of quantity. What is accepted must print as text that means the same.
#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;

use fairshare_router::link::{DelaySchedule, Loss, Schedule};
use fairshare_units::{Bytes, Duration, Fraction, InputError, QueueSize, Rate, Spec};

fn reads_back<T: FromStr<Err = InputError> + Display + Debug + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse(), Ok(value), "{text:?}");
    }
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    reads_back::<Rate>(text);
    reads_back::<Duration>(text);
    reads_back::<Bytes>(text);
    reads_back::<Fraction>(text);
    reads_back::<QueueSize>(text);
    reads_back::<Schedule>(text);
    reads_back::<DelaySchedule>(text);
    reads_back::<Spec>(text);
    if let Ok(loss) = text.parse::<Loss>() {
        assert!(loss.to_string().parse::<Loss>().is_ok(), "{text:?}");
    }
});
