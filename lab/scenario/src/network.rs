//! Resolves the flows' paths through a scenario's links, and sizes each link for its flows.

use std::collections::HashSet;

use fairshare_router::link::DelaySchedule;
use fairshare_router::queue::Bottleneck;
use fairshare_units::{Diagnostic, Duration, InputError};

use crate::flow::FlowGroup;
use crate::link::NamedLink;
use crate::name::{LinkNames, is_same_name, normalized};
use crate::scenario::Scenario;

/// A flow's forward and reverse paths, as indices of links.
pub(crate) struct ResolvedPath {
    pub path: Vec<usize>,
    pub back: Vec<usize>,
}

impl ResolvedPath {
    pub fn links(&self) -> impl Iterator<Item = usize> {
        self.path.iter().chain(&self.back).copied()
    }
}

impl Scenario {
    /// The paths of each `[[flow]]` table. Every link must be on one of them.
    pub(crate) fn resolved_paths(&self) -> Result<Vec<ResolvedPath>, InputError> {
        self.check_names()?;
        let resolved_paths =
            (1..).zip(&self.flows).map(|(number, group)| self.resolve_path(number, group));
        let resolved_paths = resolved_paths.collect::<Result<Vec<_>, _>>()?;
        let mut is_crossed = vec![false; self.links.len()];
        resolved_paths
            .iter()
            .flat_map(ResolvedPath::links)
            .for_each(|link| is_crossed[link] = true);
        let Some(unused) = is_crossed.iter().position(|crossed| !crossed) else {
            return Ok(resolved_paths);
        };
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
                if !seen.insert(normalized(name).collect()) {
                    let cause = format!("two {table}s are both named `{name}`");
                    let error = InputError::new(cause, "give each a name of its own");
                    return Err(self.locate(&format!("{table}.{number}.name"), error));
                }
            }
        }
        Ok(())
    }

    fn resolve_path(&self, number: usize, group: &FlowGroup) -> Result<ResolvedPath, InputError> {
        let names = || self.links.iter().map(NamedLink::name);
        let error_at = |key: &str, error: InputError| {
            self.locate(&format!("flow.{number}{key}"), error.about(group.title(number)))
        };
        let find = |key: &str, wanted: &LinkNames| {
            let index = |name: &String| {
                let found = names().position(|other| is_same_name(other, name));
                found.ok_or_else(|| error_at(key, InputError::unknown("link", name, names())))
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
                return Err(error_at(key, InputError::new("it has no `path`", fix)));
            }
        };
        Ok(ResolvedPath { path, back: find(".back", &group.back)? })
    }

    /// The sum of the delays of `links`.
    pub(crate) fn delay_of(&self, links: impl Iterator<Item = usize>) -> DelaySchedule {
        links.fold(DelaySchedule::default(), |sum, link| sum.plus(&self.links[link].settings.delay))
    }

    /// Each link as its queue discipline sees it, with the longest RTT of the flows that cross it.
    pub(crate) fn bottlenecks(
        &self,
        resolved_paths: &[ResolvedPath],
    ) -> Result<Vec<Bottleneck>, InputError> {
        // A probe adds no load, so its RTT counts only on a link that has no other flows.
        let mut longest = vec![(false, Duration::ZERO); self.links.len()];
        for (group, resolved) in self.flows.iter().zip(resolved_paths) {
            let rtt = group.rtt.first.to + self.delay_of(resolved.links()).longest();
            let ranked = (group.ping.is_none(), rtt);
            resolved.links().for_each(|link| longest[link] = ranked.max(longest[link]));
        }
        let sized = self.links.iter().zip(longest).enumerate().map(|(index, (link, (_, rtt)))| {
            link.settings.bottleneck(rtt).map_err(|error| self.about_link(index, "buffer", error))
        });
        sized.collect()
    }

    /// Adds the name of the link to `warning`, if there are several links.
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
