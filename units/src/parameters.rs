//! An algorithm's parameters: one struct gives their names, defaults, limits and help.

use crate::fraction::parse_plain;
use crate::{Bytes, Duration, Fraction, InputError, QueueSize, Rate, Spec};

/// Declares a struct of parameters, and implements [`Parameters`] and `Default` for it.
///
/// Defaults and limits are written as a user would write them, and a field's comment is its help.
///
/// ```
/// use fairshare_units::{Duration, Parameters, parameters};
///
/// parameters! {
///     struct Settings {
///         /// Packets added per RTT.
///         alpha: f64 = "1", from "0.01" to "100";
///         /// The minimum time between two cwnd reductions.
///         pause: Duration = "100ms";
///     }
/// }
///
/// let settings = Settings::read(&"mine:alpha=1/2".parse()?)?;
/// assert_eq!((settings.alpha, settings.pause), (0.5, Duration::from_millis(100)));
/// assert!(Settings::read(&"mine:alpha=0".parse()?).is_err());
/// # Ok::<(), fairshare_units::InputError>(())
/// ```
#[macro_export]
macro_rules! parameters {
    (
        $(#[$attribute:meta])*
        $visibility:vis struct $name:ident {
            $(
                $(#[doc = $help:literal])+
                $field_visibility:vis $field:ident: $type:ty = $default:literal $(, from $min:literal to $max:literal)?;
            )*
        }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Debug)]
        $visibility struct $name {
            $( $(#[doc = $help])+ $field_visibility $field: $type, )*
        }

        impl $crate::Parameters for $name {
            const LIST: &'static [$crate::Parameter] = &[$(
                $crate::Parameter::new(stringify!($field), $default, concat!($($help),+))
                    $(.within($min, $max))?,
            )*];

            fn read(spec: &$crate::Spec) -> Result<Self, $crate::InputError> {
                Self::refuse_unknown_keys(spec)?;
                Ok(Self { $( $field: $crate::read_parameter(Self::LIST, stringify!($field), spec)?, )* })
            }
        }

        impl Default for $name {
            fn default() -> Self {
                <Self as $crate::Parameters>::read(&$crate::Spec::named(stringify!($name)))
                    .expect("the defaults lie within their limits")
            }
        }
    };
}

/// A struct of parameters. Declare one with [`parameters!`].
pub trait Parameters: Sized {
    /// Each field's name, default, help and limits.
    const LIST: &'static [Parameter];

    /// The values that `spec` sets, and the defaults for the rest.
    fn read(spec: &Spec) -> Result<Self, InputError>;

    #[doc(hidden)]
    fn refuse_unknown_keys(spec: &Spec) -> Result<(), InputError> {
        let names = || Self::LIST.iter().map(|parameter| parameter.name);
        match spec.settings().find(|(key, _)| !names().any(|name| name == *key)) {
            Some((key, _)) => {
                Err(InputError::unknown("parameter", key, names()).about(spec.name()))
            }
            None => Ok(()),
        }
    }
}

/// The description of one parameter.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// The key that sets it.
    pub name: &'static str,
    /// Its value when it is not set.
    pub default: &'static str,
    /// What it means.
    pub help: &'static str,
    /// Its minimum and maximum, if it has limits.
    pub limits: Option<(&'static str, &'static str)>,
}

impl Parameter {
    #[doc(hidden)]
    pub const fn new(name: &'static str, default: &'static str, help: &'static str) -> Self {
        Self { name, default, help: help.trim_ascii(), limits: None }
    }

    #[doc(hidden)]
    pub const fn within(self, min: &'static str, max: &'static str) -> Self {
        Self { limits: Some((min, max)), ..self }
    }

    fn read<T: Value>(&self, text: &str) -> Result<T, InputError> {
        let value = T::parse(text)?;
        if let (Some((min, max)), Some(magnitude)) = (self.limits, value.magnitude())
            && (Some(magnitude) < T::parse(min)?.magnitude()
                || Some(magnitude) > T::parse(max)?.magnitude())
        {
            return Err(InputError::new(
                format!("`{text}` is out of range"),
                format!("give {min} to {max}"),
            ));
        }
        Ok(value)
    }
}

#[doc(hidden)]
pub fn read_parameter<T: Value>(
    list: &[Parameter],
    name: &str,
    spec: &Spec,
) -> Result<T, InputError> {
    let parameter =
        list.iter().find(|parameter| parameter.name == name).expect("the macro lists each field");
    let text = spec.get(name).unwrap_or(parameter.default);
    parameter.read(text).map_err(|error| error.about(format_args!("{} `{name}`", spec.name())))
}

/// A type that a parameter can have.
pub trait Value: Sized {
    /// Parses what a user wrote.
    fn parse(text: &str) -> Result<Self, InputError>;

    /// The number that is compared with the parameter's limits, if there is one.
    fn magnitude(&self) -> Option<f64> {
        None
    }
}

macro_rules! value_with_unit {
    ($($type:ty => $magnitude:expr,)*) => {$(
        impl Value for $type {
            fn parse(text: &str) -> Result<Self, InputError> {
                text.parse()
            }

            fn magnitude(&self) -> Option<f64> {
                $magnitude(*self)
            }
        }
    )*};
}

value_with_unit! {
    Duration => |duration: Duration| Some(duration.as_secs_f64()),
    Bytes => |size: Bytes| Some(size.get() as f64),
    Rate => |rate: Rate| Some(rate.bytes_per_sec()),
    Fraction => |fraction: Fraction| Some(fraction.get()),
    QueueSize => |_| None,
}

impl Value for f64 {
    fn parse(text: &str) -> Result<Self, InputError> {
        parse_plain(text)
    }

    fn magnitude(&self) -> Option<f64> {
        Some(*self)
    }
}

impl Value for u32 {
    fn parse(text: &str) -> Result<Self, InputError> {
        match parse_plain(text) {
            Ok(value) if value.fract() == 0.0 && value <= f64::from(u32::MAX) => Ok(value as u32),
            _ => Err(InputError::new(
                format!("`{}` is not a whole number from 0 to {}", text.trim(), u32::MAX),
                "write digits alone, such as `8`",
            )),
        }
    }

    fn magnitude(&self) -> Option<f64> {
        Some(f64::from(*self))
    }
}

impl Value for bool {
    fn parse(text: &str) -> Result<Self, InputError> {
        match text.trim().to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(InputError::new(
                format!("`{text}` is neither true nor false"),
                "write `true` or `false`",
            )),
        }
    }
}

impl Value for String {
    fn parse(text: &str) -> Result<Self, InputError> {
        Ok(text.trim().to_string())
    }
}

/// `auto` leaves the choice to the algorithm.
impl<T: Value> Value for Option<T> {
    fn parse(text: &str) -> Result<Self, InputError> {
        if text.trim().eq_ignore_ascii_case("auto") { Ok(None) } else { T::parse(text).map(Some) }
    }

    fn magnitude(&self) -> Option<f64> {
        self.as_ref()?.magnitude()
    }
}
