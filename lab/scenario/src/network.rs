//! A scenario's links, and the paths of its flows through them.

use std::collections::HashSet;
use std::fmt;
use std::str::FromStr;

use fairshare_router::link::{DelaySchedule, steps};
use fairshare_router::queue::Bottleneck;
use fairshare_units::{Diagnostic, Duration, InputError};

use crate::{FlowGroup, LinkSettings, Scenario};

/// One `[[link]]` table.
#[derive(Clone, Debug)]
pub struct NamedLink {
    /// Only a single link may lack one.
    pub name: Option<String>,
    pub settings: LinkSettings,
}

impl NamedLink {
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("link")
    }
}

/// The name of a link or of a group of flows. It must be able to stand in a path and in a key.
pub(crate) fn parse_name(text: &str) -> Result<String, InputError> {
    const MOST_LETTERS: usize = 60;
    let name = text.trim();
    let fault = match name.chars().find(|it| ".,;=[]\"'".contains(*it) || it.is_control()) {
        Some(sign) => format!("a name cannot have `{}` in it", sign.escape_default()),
        None if name.is_empty() => "the name is empty".into(),
        None if name.parse::<usize>().is_ok() => format!("`{name}` would be taken for a number"),
        None if name.chars().count() > MOST_LETTERS => {
            format!("the name is past the limit of {MOST_LETTERS} letters")
        }
        None => return Ok(name.into()),
    };
    Err(InputError::new(fault, "give a word or two, such as `core` or `video-2`"))
}

/// Letter case does not matter, and nor does the choice of `-` or `_`.
pub fn is_same_name(a: &str, b: &str) -> bool {
    plain_letters(a).eq(plain_letters(b))
}

fn plain_letters(name: &str) -> impl Iterator<Item = char> {
    name.chars().flat_map(char::to_lowercase).map(|letter| if letter == '_' { '-' } else { letter })
}

/// Names of links, in the order in which they are crossed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LinkNames(pub Vec<String>);

impl FromStr for LinkNames {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let is_trimming = |letter: char| letter.is_whitespace() || "[]\"'".contains(letter);
        let mut names: Vec<String> = Vec::new();
        for name in text.split(',').map(|it| it.trim_matches(is_trimming)) {
            if names.iter().any(|other| is_same_name(other, name)) {
                let fix = "name it once; to cross such a link again, add another `[[link]]`";
                return Err(InputError::new(format!("the link `{name}` is there twice"), fix));
            }
            names.extend((!name.is_empty()).then(|| name.into()));
        }
        Ok(Self(names))
    }
}

impl fmt::Display for LinkNames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        toml::Value::from(self.0.clone()).fmt(f)
    }
}

/// The links that a flow's data and its acknowledgements cross, as indices.
pub(crate) struct Crossing {
    pub path: Vec<usize>,
    pub back: Vec<usize>,
}

impl Crossing {
    pub fn links(&self) -> impl Iterator<Item = usize> {
        self.path.iter().chain(&self.back).copied()
    }
}

impl Scenario {
    /// What each `[[flow]]` table crosses. It fails unless links and paths make a network.
    pub(crate) fn crossings(&self) -> Result<Vec<Crossing>, InputError> {
        self.check_names()?;
        let crossings = (1..).zip(&self.flows).map(|(number, group)| self.crossing(number, group));
        let crossings = crossings.collect::<Result<Vec<_>, _>>()?;
        let mut is_crossed = vec![false; self.links.len()];
        crossings.iter().flat_map(Crossing::links).for_each(|link| is_crossed[link] = true);
        let Some(unused) = is_crossed.iter().position(|it| !it) else { return Ok(crossings) };
        let error = InputError::new(
            format!("no flow crosses the link `{}`", self.links[unused].name()),
            "add it to a flow's `path` or `back`, or remove it",
        );
        Err(self.locate(&format!("link.{}", unused + 1), error))
    }

    fn check_names(&self) -> Result<(), InputError> {
        let links: Vec<_> = self.links.iter().map(|link| link.name.as_deref()).collect();
        if let Some(index) = links.iter().position(Option::is_none).filter(|_| links.len() > 1) {
            let error = InputError::new(
                format!("there are {} links, and link {} has no name", links.len(), index + 1),
                "give each a `name`, such as \"core\", and each flow a `path` of those names",
            );
            return Err(self.locate(&format!("link.{}", index + 1), error));
        }
        let flows = self.flows.iter().map(|group| group.name.as_deref()).collect();
        for (table, names) in [("link", links), ("flow", flows)] {
            let mut seen: HashSet<String> = HashSet::new();
            for (number, name) in (1..).zip(names) {
                let Some(name) = name else { continue };
                if !seen.insert(plain_letters(name).collect()) {
                    let cause = format!("two {table}s are both named `{name}`");
                    let error = InputError::new(cause, "give each a name of its own");
                    return Err(self.locate(&format!("{table}.{number}.name"), error));
                }
            }
        }
        Ok(())
    }

    fn crossing(&self, number: usize, group: &FlowGroup) -> Result<Crossing, InputError> {
        let names = || self.links.iter().map(NamedLink::name);
        let fault = |key: &str, error: InputError| {
            self.locate(&format!("flow.{number}{key}"), error.about(group.title(number)))
        };
        let find = |key: &str, wanted: &LinkNames| {
            let index = |name: &String| {
                let found = names().position(|other| is_same_name(other, name));
                found.ok_or_else(|| fault(key, InputError::unknown("link", name, names())))
            };
            wanted.0.iter().map(index).collect::<Result<Vec<_>, _>>()
        };
        let path = match &group.path {
            None if self.links.len() == 1 => vec![0],
            Some(path) if !path.0.is_empty() => find(".path", path)?,
            none => {
                let example = LinkNames(names().take(2).map(Into::into).collect());
                let fix = format!("list the links that it crosses, like `path = {example}`");
                let key = if none.is_some() { ".path" } else { "" };
                return Err(fault(key, InputError::new("it has no `path`", fix)));
            }
        };
        Ok(Crossing { path, back: find(".back", &group.back)? })
    }

    /// The sum of the delays of `links`.
    pub(crate) fn delay_of(&self, links: impl Iterator<Item = usize>) -> DelaySchedule {
        links.fold(DelaySchedule::default(), |sum, link| {
            steps::sum(sum.steps(), self.links[link].settings.delay.steps()).into()
        })
    }

    /// Each link as its queue sees it, with the longest round trip of the flows that cross it.
    pub(crate) fn bottlenecks(
        &self,
        crossings: &[Crossing],
    ) -> Result<Vec<Bottleneck>, InputError> {
        // A probe only watches, so its round trip counts only where no other flow's does.
        let mut longest = vec![(false, Duration::ZERO); self.links.len()];
        for (group, crossing) in self.flows.iter().zip(crossings) {
            let rtt = group.rtt.first.to + self.delay_of(crossing.links()).longest();
            let ranked = (group.ping.is_none(), rtt);
            crossing.links().for_each(|link| longest[link] = ranked.max(longest[link]));
        }
        let sized = self.links.iter().zip(longest).enumerate().map(|(index, (link, (_, rtt)))| {
            link.settings.bottleneck(rtt).map_err(|error| self.about_link(index, "buffer", error))
        });
        sized.collect()
    }

    /// A warning about the link with this `index`, which is named if there are several.
    pub(crate) fn on_link(&self, index: usize, warning: Diagnostic) -> Diagnostic {
        match &self.links[..] {
            [_] => warning,
            links => {
                warning.map_text(|text| format!("on the link `{}`, {text}", links[index].name()))
            }
        }
    }

    /// Points `error` at a key of a link, and names the link if there are several.
    pub(crate) fn about_link(&self, index: usize, key: &str, error: InputError) -> InputError {
        let error = match &self.links[..] {
            [_] => error,
            links => error.about(format_args!("link `{}`", links[index].name())),
        };
        self.locate(&format!("link.{}.{key}", index + 1), error)
    }
}
