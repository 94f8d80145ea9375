//! From TOML to a scenario, remembering the line of each key for errors.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use fairshare_router::link::Capacity;
use fairshare_units::{Duration, InputError};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::keys::keep_usable_advice;
use super::link::REAL_PACKET;
use super::{FlowGroup, LinkSettings, NamedLink, Recovery, Scenario, Setup, Transport, limits};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Run,
    /// The user's own traffic crosses its links, for as long as the user likes.
    Network,
}

/// The file that a scenario came from, and where each key's value stands in it.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    file: String,
    text: Arc<str>,
    spans: BTreeMap<String, Range<usize>>,
}

impl Origin {
    pub fn locate(&self, key: &str, error: InputError) -> InputError {
        match self.spans.get(key) {
            Some(span) => self.at(span.clone(), error),
            None => error,
        }
    }

    /// Forgets the lines of the keys that start with `prefix`, whose values now come from elsewhere.
    pub fn forget(&mut self, prefix: &str) {
        self.spans.retain(|key, _| !key.starts_with(prefix));
    }

    pub fn forget_key(&mut self, key: &str) {
        self.spans.remove(key);
    }

    /// The keys that a person wrote. A saved scenario spells out its defaults, and so has none.
    fn given_keys(&self) -> BTreeSet<String> {
        let always_saved = ["format", "slot", "periods", "transport"];
        let is_saved = always_saved.iter().all(|key| self.spans.contains_key(*key));
        if is_saved { BTreeSet::new() } else { self.spans.keys().cloned().collect() }
    }

    fn at(&self, span: Range<usize>, error: InputError) -> InputError {
        error.at(&self.file, &self.text, span)
    }

    fn missing(&self, table: &str, cause: &str, fix: &str) -> InputError {
        match self.spans.get(table) {
            Some(span) => self.at(span.clone(), InputError::new(cause, fix)),
            None => InputError::new(cause, fix).about(&self.file),
        }
    }

    /// A value as its text, whatever its TOML type: `count = 3` and `count = "3"` are the same.
    fn text_of(&self, value: &Spanned<DeValue>) -> String {
        match value.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Array(items) => {
                items.iter().map(|item| self.text_of(item)).collect::<Vec<_>>().join(", ")
            }
            _ => self.text.get(value.span()).unwrap_or_default().to_string(),
        }
    }

    /// Hands each of `lines` to `set`, and notes its place under `prefix`.
    fn read<'a>(
        &mut self,
        prefix: &str,
        lines: impl IntoIterator<Item = Line<'a>>,
        mut set: impl FnMut(&str, &str) -> Result<(), InputError>,
    ) -> Result<(), InputError> {
        for Line { key, key_span, value } in lines {
            if self.spans.insert(format!("{prefix}{key}"), value.span()).is_some() {
                return Err(self.at(
                    key_span,
                    InputError::new(format!("`{key}` is set twice"), "keep one of them"),
                ));
            }
            let span = key_span.start.min(value.span().start)..key_span.end.max(value.span().end);
            if ["run", "far"].contains(&&*key) && value.get_ref().is_array() {
                let fix = format!("write it as one text, like `{key} = \"iperf3 -s\"`");
                return Err(self.at(span, InputError::new("a command is not a list", fix)));
            }
            set(&key, &self.text_of(value)).map_err(|error| {
                let error = keep_usable_advice(error, |text| set(&key, text).is_ok());
                let names_key = error.cause().contains(&format!("`{key}`"));
                self.at(span, if names_key { error } else { error.about(&key) })
            })?;
        }
        Ok(())
    }

    fn syntax_error(&self, error: &toml::de::Error) -> InputError {
        let span = error.span().unwrap_or_default();
        let line_start = self
            .text
            .get(..span.start)
            .and_then(|before| before.rfind('\n'))
            .map_or(0, |end| end + 1);
        let line = self.text[line_start..].lines().next().unwrap_or_default();
        let line = line.split('#').next().unwrap_or_default();
        let fix = if !error.message().contains("duplicate") {
            requoted(line).map_or_else(
                || {
                    "write each line as `key = \"value\"`, `[link]`, `[[flow]]` or `[[setup]]`"
                        .into()
                },
                |line| format!("write `{line}`"),
            )
        } else {
            match line.trim().trim_matches(['[', ']']).to_lowercase().as_str() {
                table @ ("link" | "flow" | "setup") => {
                    format!("write each of them as `[[{table}]]`")
                }
                _ => {
                    "keep one of them, or start another table, such as `[[flow]]`, above it".into()
                }
            }
        };
        self.at(span, InputError::new(format!("this is not valid TOML: {}", error.message()), fix))
    }
}

/// `line` with its value in quotes, if that makes it valid TOML.
fn requoted(line: &str) -> Option<String> {
    let (key, value) = line.split_once(['=', ':'])?;
    if let Some(list) = value.trim().strip_prefix('[') {
        let items = list.split([',', ']']).map(|it| it.trim_matches([' ', '"', '\'', '“', '”']));
        let items: Vec<&str> = items.filter(|item| !item.is_empty()).collect();
        let line = format!("{} = {}", key.trim(), toml::Value::from(items));
        return DeTable::parse(&line).is_ok().then_some(line.clone());
    }
    let value = value.trim_matches([' ', '\t', '"', '\'', '“', '”', ',', ';']);
    let quote = if value.contains('\\') { '\'' } else { '"' };
    let line = format!("{} = {quote}{value}{quote}", key.trim());
    (!value.is_empty() && !value.contains('[') && DeTable::parse(&line).is_ok()).then_some(line)
}

struct Line<'a> {
    /// In lower case, with `_` for `-`.
    key: String,
    key_span: Range<usize>,
    value: &'a Spanned<DeValue<'a>>,
}

/// A table's entries in the order of the file.
fn lines<'a>(table: &'a DeTable<'a>) -> Vec<Line<'a>> {
    let mut lines: Vec<Line> = table
        .iter()
        .map(|(key, value)| Line {
            key: key.get_ref().to_lowercase().replace('-', "_"),
            key_span: key.span(),
            value,
        })
        .collect();
    lines.sort_by_key(|line| line.key_span.start);
    lines
}

/// The tables in `value`, which may be one (`[flow]`) or several (`[[flow]]`).
fn tables<'a>(value: &'a Spanned<DeValue<'a>>) -> Vec<(Range<usize>, &'a DeTable<'a>)> {
    match value.get_ref() {
        DeValue::Table(table) => vec![(value.span(), table)],
        DeValue::Array(items) => items.iter().flat_map(tables).collect(),
        _ => Vec::new(),
    }
}

/// Mends what TOML refuses but people write or paste: `TRUE`, no-break spaces and Markdown's
/// fences. No byte moves, so errors still point into the original.
fn tidy_line(line: &str) -> String {
    if line.starts_with("```") {
        return line.replacen('`', "#", 1);
    }
    let is_quote = |letter| matches!(letter, '"' | '\'');
    let quoted = line.find(is_quote).zip(line.rfind(is_quote)).map_or(0..0, |(from, to)| from..to);
    let spaced = |part: &str| part.replace('\u{a0}', "  ");
    let line = spaced(&line[..quoted.start]) + &line[quoted.clone()] + &spaced(&line[quoted.end..]);
    let is_boolean = |value: &str| {
        let word = value.split('#').next().unwrap_or_default().trim();
        word.eq_ignore_ascii_case("true") || word.eq_ignore_ascii_case("false")
    };
    match line.split_once('=') {
        Some((key, value)) if is_boolean(value) => format!("{key}={}", value.to_ascii_lowercase()),
        _ => line,
    }
}

impl Scenario {
    /// Reads `text`, which came from `path`. Paths in it are relative to that file.
    #[doc(hidden)]
    pub fn parse(path: &Path, text: &str) -> Result<Self, InputError> {
        Self::read(Purpose::Run, path, text)
    }

    pub(crate) fn read(purpose: Purpose, path: &Path, text: &str) -> Result<Self, InputError> {
        let mut origin =
            Origin { file: path.display().to_string(), text: text.into(), spans: BTreeMap::new() };
        let tidy: String = text.split_inclusive('\n').map(tidy_line).collect();
        // Mending a file that is sound could change a command of several lines.
        let document = DeTable::parse(text)
            .or_else(|_| DeTable::parse(&tidy))
            .map_err(|error| origin.syntax_error(&error))?;
        let mut scenario = Self {
            name: path.file_stem().unwrap_or_default().to_string_lossy().into(),
            description: String::new(),
            duration: Duration::ZERO,
            slot: Duration::from_secs(1),
            periods: Vec::new(),
            transport: Transport::Quic,
            recovery: Recovery::default(),
            open_ended: false,
            links: Vec::new(),
            flows: Vec::new(),
            setups: Vec::new(),
            expect: Vec::new(),
            allows_run: false,
            origin: origin.clone(),
            given: BTreeSet::new(),
            files_read: Vec::new(),
        };

        let is_section = |line: &Line| {
            ["link", "flow", "setup"].contains(&line.key.as_str()) && !tables(line.value).is_empty()
        };
        let (sections, top): (Vec<Line>, Vec<Line>) =
            lines(document.get_ref()).into_iter().partition(is_section);
        // The first format knew no other recovery, and a saved scenario means the same for ever.
        if top.iter().any(|line| line.key == "format" && origin.text_of(line.value) == "1") {
            scenario.recovery = Recovery::Classic;
        }
        origin.read("", top, |key, text| scenario.set_top(key, text))?;

        let mut sections: Vec<_> = sections
            .iter()
            .flat_map(|line| tables(line.value).into_iter().map(|table| (line.key.as_str(), table)))
            .collect();
        sections.sort_by_key(|(_, (span, _))| span.start);
        let folder = path.parent().unwrap_or(Path::new(""));
        for (kind, (span, table)) in sections {
            let name = match kind {
                "link" => format!("link.{}", scenario.links.len() + 1),
                "flow" => format!("flow.{}", scenario.flows.len() + 1),
                _ => format!("setup.{}", scenario.setups.len() + 1),
            };
            origin.spans.insert(name.clone(), span);
            let (prefix, lines) = (format!("{name}."), lines(table));
            match kind {
                "link" => {
                    let mut settings = LinkSettings::default();
                    if purpose == Purpose::Network {
                        settings.packet = REAL_PACKET;
                    }
                    let link = scenario.links.push_mut(NamedLink { name: None, settings });
                    let read = &mut scenario.files_read;
                    origin.read(&prefix, lines, |key, text| link.set(key, text, folder, read))?;
                }
                "flow" => {
                    let group = scenario.flows.push_mut(FlowGroup::unset());
                    origin.read(&prefix, lines, |key, text| group.set(key, text))?;
                }
                _ => {
                    let setup = scenario.setups.push_mut(Setup::unset());
                    origin.read(&prefix, lines, |key, text| setup.set(key, text))?;
                }
            }
        }
        if scenario.setups.is_empty() {
            scenario.setups = Setup::defaults();
        }
        scenario.given = origin.given_keys();
        scenario.origin = origin;
        scenario.require_keys(purpose)?;
        scenario.share_packet()?;
        Ok(scenario)
    }

    /// Gives every link the size of packet that any has.
    fn share_packet(&mut self) -> Result<(), InputError> {
        let has_own =
            |index: &usize| self.origin.spans.contains_key(&format!("link.{}.packet", index + 1));
        let mut sizes =
            (0..self.links.len()).filter(has_own).map(|it| (it, self.links[it].settings.packet));
        // Our flows then meet a program on equal terms.
        let real = self.flows.iter().any(|group| group.run.is_some()).then_some((0, REAL_PACKET));
        let Some((_, packet)) = sizes.next().or(real) else { return Ok(()) };
        if let Some((index, other)) = sizes.find(|(_, other)| *other != packet) {
            let cause =
                format!("its `packet` is {}, and another link's is {}", other.get(), packet.get());
            let error = InputError::new(cause, "a network has one size of packet: give it once");
            return Err(self.about_link(index, "packet", error));
        }
        self.links.iter_mut().for_each(|link| link.settings.packet = packet);
        Ok(())
    }

    fn require_rate(&self, number: usize, link: Option<&NamedLink>) -> Result<(), InputError> {
        let table = format!("link.{number}");
        let name = link.and_then(|link| link.name.as_ref());
        let title = name.map_or_else(|| "the link".into(), |name| format!("the link `{name}`"));
        if link.is_none_or(|link| link.settings.capacity == Capacity::Unlimited) {
            let header = if self.links.len() > 1 { "its `[[link]]`" } else { "`[link]`" };
            let fix = format!("add `rate = \"20Mbit\"` or a `trace` under {header}");
            return Err(self.origin.missing(&table, &format!("{title} has no rate"), &fix));
        }
        let keys = ["rate", "trace"].map(|key| format!("{table}.{key}"));
        if keys.iter().all(|key| self.origin.spans.contains_key(key)) {
            let cause = format!("{title} has both a rate and a trace");
            return Err(self.origin.missing(&keys[1], &cause, "keep one of them"));
        }
        Ok(())
    }

    fn require_keys(&self, purpose: Purpose) -> Result<(), InputError> {
        let origin = &self.origin;
        if self.duration == Duration::ZERO && purpose == Purpose::Run {
            return Err(origin.missing(
                "",
                "there is no `duration`",
                "add `duration = \"30s\"` at the top",
            ));
        }
        if self.links.len() > limits::LINKS {
            let cause =
                format!("{} links are past the limit of {}", self.links.len(), limits::LINKS);
            return Err(origin.missing("", &cause, "keep those that can be a bottleneck"));
        }
        for index in 0..self.links.len().max(1) {
            self.require_rate(index + 1, self.links.get(index))?;
        }
        if self.flows.is_empty() {
            return Err(origin.missing(
                "",
                "there are no flows",
                "add `[[flow]]`, with `rtt = \"50ms\"` below it",
            ));
        }
        match self.flows.iter().position(|group| group.rtt.first.to == Duration::ZERO) {
            Some(index) => Err(origin.missing(
                &format!("flow.{}", index + 1),
                "this flow has no `rtt`",
                "add `rtt = \"50ms\"`",
            )),
            None => Ok(()),
        }
    }
}
