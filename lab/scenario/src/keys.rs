//! The keys of a scenario. A file's lines and a sweep's values both come through here.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::LazyLock;

use fairshare_router::link::split_layout;
use fairshare_units::{Duration, InputError, Spec, Value};

use super::commands;
use super::kind::Kind;
use super::limits::{self, within};
use super::link::{FILE, KEYS, is_built_in, parse_queues};
use super::network::{is_same_name, parse_name};
use super::{
    FORMAT, FlowGroup, LinkNames, NamedLink, Route, Scenario, Setup, TcpSettings, TimeRange,
    Transport,
};

const TOP: &[&str] = &[
    "format",
    "description",
    "duration",
    "slot",
    "periods",
    "transport",
    "recovery",
    "open_ended",
    "expect",
];
pub(crate) const TABLES: &[&str] = &["link", "flow", "setup"];
static LINK: LazyLock<Vec<&str>> =
    LazyLock::new(|| KEYS.iter().map(|key| key.name).chain(["name"]).collect());
const FLOW: &[&str] = &[
    "rtt",
    "start",
    "count",
    "stop",
    "pause",
    "size",
    "weight",
    "rule",
    "ecn",
    "pacing",
    "constant",
    "arrivals",
    "name",
    "path",
    "back",
    "initial_window",
    "threshold",
    "min_rto",
    "ack_every",
    "ping",
    "run",
    "far",
    "download",
];
const SETUP: &[&str] = &["queue", "rule", "name"];
pub(crate) const KEY_FORM: &str =
    "write it like `duration`, `link.rate`, `link.core.rate` or `flow.2.rtt`";

/// The error for a `key` that is not among the `known` ones; it may belong in another table.
pub(crate) fn unknown_key(key: &str, known: &[&str]) -> InputError {
    let homes = [
        (FLOW, "under `[[flow]]`"),
        (SETUP, "under `[[setup]]`"),
        (&LINK, "under `[link]`"),
        (TOP, "above the first table"),
    ];
    match homes.iter().find(|(keys, _)| keys.contains(&key)) {
        Some((_, home)) => {
            InputError::new(format!("`{key}` does not belong here"), format!("move it {home}"))
        }
        None => InputError::unknown("key", key, known.iter().copied()),
    }
}

/// Leaves out of the advice "write `a` or `b`" what the key would refuse in its turn.
pub(crate) fn keep_usable_advice(
    error: InputError,
    mut accepts: impl FnMut(&str) -> bool,
) -> InputError {
    let forms = error.fix().strip_prefix("write `").and_then(|forms| forms.strip_suffix('`'));
    let usable: Vec<&str> =
        forms.iter().flat_map(|forms| forms.split("` or `")).filter(|form| accepts(form)).collect();
    if usable.is_empty() || error.location().is_some() {
        return error;
    }
    InputError::new(error.cause(), format!("write `{}`", usable.join("` or `")))
}

/// The error for a key of `--set` or `--vary` that lacks its table, or has the wrong one.
pub(crate) fn misplaced(parts: &[&str]) -> Option<InputError> {
    let homes = [("setup.", SETUP), ("link.", &LINK), ("flow.", FLOW), ("", TOP)];
    let (name, tables) = parts.split_last()?;
    let table = tables.first().map_or_else(String::new, |table| format!("{table}."));
    let homes = || homes.iter().filter(|(_, keys)| keys.contains(name)).map(|(home, _)| *home);
    if tables.is_empty() && TABLES.contains(name) {
        return Some(InputError::new("this is a table", KEY_FORM));
    }
    let home = homes().next().filter(|_| homes().all(|home| home != table))?;
    Some(InputError::new("unknown key", format!("write `{home}{name}`")))
}

impl Scenario {
    /// The index of each `table` in which `key` is to be set: all, or the one at `place`.
    pub(crate) fn select(
        &self,
        table: &str,
        place: Option<&str>,
        key: &str,
    ) -> Result<Vec<usize>, InputError> {
        let names: Vec<_> = match table {
            "link" => self.links.iter().map(|link| Some(link.name())).collect(),
            "flow" => self.flows.iter().map(|group| group.name.as_deref()).collect(),
            _ => self.setups.iter().map(|setup| setup.name.as_deref()).collect(),
        };
        let mut all: Vec<usize> = (0..names.len()).collect();
        let one = place.map(|place| find_table(table, names.into_iter(), place)).transpose()?;
        // A network has one size of packet.
        if let Some(index) = one.filter(|_| key != "packet") {
            return Ok(vec![index]);
        }
        let is_meant = |index: &usize| match (self.flows[*index].kind(), key) {
            (kind, "ping") => kind == Kind::Probe,
            (kind, "run") => kind == Kind::Program,
            // More flows are more load, and one probe is enough to watch it.
            (Kind::Probe, "count") => false,
            (kind, key) => kind.takes(key),
        };
        if table == "flow" && all.iter().any(is_meant) {
            all.retain(is_meant);
        }
        Ok(all)
    }

    /// Adds the expectations in `text`, which has commas between them.
    #[doc(hidden)]
    pub fn add_expectations(&mut self, text: &str) {
        let each = text.split(',').map(str::trim).filter(|it| !it.is_empty());
        self.expect.extend(each.map(String::from));
        self.origin.forget_key("expect");
    }

    pub(crate) fn set_top(&mut self, key: &str, text: &str) -> Result<(), InputError> {
        match key {
            "format" if u32::parse(text)? > FORMAT => {
                return Err(InputError::new(
                    format!("this program reads format {FORMAT}, not {text}"),
                    "upgrade fairshare",
                ));
            }
            "format" => {}
            "description" => self.description = text.trim().into(),
            "duration" => self.duration = within(text.parse()?, limits::DURATION)?,
            "slot" => self.slot = within(text.parse()?, limits::DURATION)?,
            "periods" => self.periods = parse_periods(text)?,
            "transport" => self.transport = text.parse()?,
            "recovery" => self.recovery = text.parse()?,
            "expect" => {
                self.expect.clear();
                self.add_expectations(text);
            }
            "open_ended" => self.open_ended = bool::parse(text)?,
            "link" => {
                return Err(InputError::new(
                    "the link is a table",
                    "write `[link]`, with `rate` below it",
                ));
            }
            "flow" | "setup" => {
                return Err(InputError::new(
                    "this is a table",
                    format!("write `[[{key}]]` above its keys"),
                ));
            }
            _ => return Err(unknown_key(key, &[TOP, TABLES].concat())),
        }
        Ok(())
    }
}

/// The index of the table whose name or number is `wanted`.
pub(crate) fn find_table<'a>(
    noun: &str,
    names: impl ExactSizeIterator<Item = Option<&'a str>> + Clone,
    wanted: &str,
) -> Result<usize, InputError> {
    let (count, number) = (names.len(), wanted.parse::<usize>().ok());
    let found = match number {
        Some(number) => number.checked_sub(1).filter(|index| *index < count),
        None => names.clone().position(|name| name.is_some_and(|it| is_same_name(it, wanted))),
    };
    found.ok_or_else(|| match number.is_none() && names.clone().any(|name| name.is_some()) {
        true => InputError::unknown(noun, wanted, names.flatten()),
        false => InputError::new(
            format!("there is no such `[[{noun}]]`"),
            format!("number them from 1 to {count}"),
        ),
    })
}

fn parse_periods(text: &str) -> Result<Vec<Duration>, InputError> {
    let words = text.split(',').filter(|word| !word.trim().is_empty());
    let mut periods = words.map(str::parse).collect::<Result<Vec<Duration>, _>>()?;
    periods.sort();
    periods.dedup();
    within(periods.len(), 0..=limits::PERIODS)?;
    Ok(periods)
}

impl NamedLink {
    /// A file's path is relative to `folder`, and is added to those `read`.
    pub(crate) fn set(
        &mut self,
        name: &str,
        text: &str,
        folder: &Path,
        read: &mut Vec<PathBuf>,
    ) -> Result<(), InputError> {
        match KEYS.iter().find(|key| key.name == name) {
            Some(key) if key.value == FILE && !is_built_in(text) => {
                let path = folder.join(text.trim());
                read.push(split_layout(&path).0.into());
                (key.set)(&mut self.settings, &path.to_string_lossy())
            }
            Some(key) => (key.set)(&mut self.settings, text),
            None if name == "name" => parse_name(text).map(|name| self.name = Some(name)),
            None => Err(unknown_key(name, &LINK)),
        }
    }
}

impl FlowGroup {
    pub(crate) fn unset() -> Self {
        Self {
            name: None,
            path: None,
            back: LinkNames::default(),
            rtt: Route::default(),
            start: TimeRange::default(),
            count: 1,
            stop: None,
            pause: None,
            size: None,
            weight: 1.0,
            rule: None,
            ecn: true,
            ect1: false,
            pacing: false,
            constant: None,
            ping: None,
            run: None,
            far: None,
            download: false,
            arrivals: None,
            tcp: TcpSettings::default(),
        }
    }

    pub(crate) fn set(&mut self, key: &str, text: &str) -> Result<(), InputError> {
        match key {
            "name" => self.name = Some(parse_name(text)?),
            "path" => self.path = Some(text.parse()?),
            "back" => self.back = text.parse()?,
            "rtt" => self.rtt = text.parse()?,
            "start" => self.start = text.parse()?,
            "count" => self.count = within(u32::parse(text)?, 0..=limits::FLOWS)?,
            "stop" => self.stop = Some(text.parse()?),
            "pause" => self.pause = Some(text.parse()?),
            "size" => self.size = Some(text.parse()?),
            "weight" => self.weight = within(f64::parse(text)?, limits::WEIGHT)?,
            "rule" => self.rule = Some(text.parse()?),
            "ecn" => {
                self.ect1 = ["ect1", "ect(1)"].contains(&text.trim().to_lowercase().as_str());
                self.ecn = self.ect1 || bool::parse(text)?;
            }
            "pacing" => self.pacing = bool::parse(text)?,
            "constant" => self.constant = Some(within(text.parse()?, limits::RATE)?),
            "ping" => self.ping = Some(within(text.parse()?, limits::PING)?),
            "run" => self.run = Some(commands::parse(text)?),
            "far" => self.far = Some(commands::parse(text)?),
            "download" => self.download = bool::parse(text)?,
            "arrivals" => self.arrivals = Some(text.parse()?),
            _ if TcpSettings::KEYS.contains(&key) => self.tcp.set(key, text)?,
            _ => return Err(unknown_key(key, FLOW)),
        }
        Ok(())
    }
}

impl Setup {
    pub(crate) fn unset() -> Self {
        Self::new(Spec::named("droptail"), Spec::named("reno"))
    }

    pub(crate) fn set(&mut self, key: &str, text: &str) -> Result<(), InputError> {
        match key {
            "queue" => (self.queue, self.queue_changes) = parse_queues(text)?,
            "rule" => self.rule = text.parse()?,
            "name" => self.name = Some(text.trim().to_string()).filter(|name| !name.is_empty()),
            _ => return Err(unknown_key(key, SETUP)),
        }
        Ok(())
    }
}

impl FromStr for Transport {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        match text.trim().to_lowercase().as_str() {
            "quic" => Ok(Self::Quic),
            "tcp" => Ok(Self::Tcp),
            name => Err(InputError::unknown("transport", name, ["quic", "tcp"])),
        }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Quic => "quic",
            Self::Tcp => "tcp",
        })
    }
}
