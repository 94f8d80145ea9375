//! The drawing of a network: a column for each link, and a line for each group of flows, with a dot
//! where it crosses one. Links are not joined by nodes, so any set of paths can be drawn this way.

use std::fmt::Write;

use fairshare_measure::recording::{GroupSummary, Summary};

use crate::chart::Colour;
use crate::chart::svg::{WIDEST_BOLD, document, escaped, fitted, text_width};
use crate::words::{plain, rate_unit};

const MAX_GROUPS: usize = 24;
const MAX_DRAWINGS: usize = 4;
const TOP: usize = 56;
const ROW_HEIGHT: usize = 26;

pub(crate) const CAPTION: &str = "A dot is a link that a group's data crosses, and a ring one that its \
    ACKs cross. Numbers give the order. A rate that changes is given as its mean.";

/// One drawing for each network among `runs`, with the first set-up that ran on it.
pub(crate) fn drawings<'a>(runs: &[&'a Summary]) -> Vec<(&'a str, String)> {
    let is_alike = |a: &Summary, b: &Summary| {
        let links = |run: &Summary| {
            Vec::from_iter(
                run.links.iter().map(|link| (link.name.clone(), rate(link.capacity_bps))),
            )
        };
        let paths = |run: &Summary| {
            Vec::from_iter(run.groups.iter().map(|group| (group.path.clone(), group.back.clone())))
        };
        links(a) == links(b) && paths(a) == paths(b)
    };
    let mut left: Vec<&Summary> =
        runs.iter().copied().filter(|run| run.links.len() > 1 && !run.groups.is_empty()).collect();
    let mut drawings = Vec::new();
    while let Some(&first) = left.first().filter(|_| drawings.len() < MAX_DRAWINGS) {
        let alike: Vec<&Summary> = left.extract_if(.., |run| is_alike(run, first)).collect();
        drawings.push((first.name.as_str(), draw(&alike)));
    }
    drawings
}

fn rate(bps: Option<f64>) -> String {
    bps.map_or("no limit".into(), |bps| {
        let (unit, name) = rate_unit(bps);
        format!("{} {name}", plain((bps / unit * 100.0).round() / 100.0))
    })
}

fn text(out: &mut String, (x, y): (usize, usize), style: &str, text: &str, room: usize) {
    let text = escaped(&fitted(text, room as f64 / WIDEST_BOLD));
    let _ = writeln!(out, "<text x=\"{x}\" y=\"{y}\" {style}>{text}</text>");
}

/// `runs` have the same links and paths. A link's discipline is named if they agree on that too.
fn draw(runs: &[&Summary]) -> String {
    let (links, all_groups) = (&runs[0].links, &runs[0].groups);
    let groups = &all_groups[..all_groups.len().min(MAX_GROUPS)];
    let label = |group: &GroupSummary| match group.flows {
        1 => group.name.clone(),
        flows => format!("{} ×{flows}", group.name),
    };
    let widest = groups.iter().map(|group| text_width(&label(group))).fold(0.0, f64::max);
    let left = ((widest * WIDEST_BOLD) as usize + 2).min(200) + 12;
    let column = (300 / links.len()).clamp(88, 140);
    let middle = |link: usize| left + 8 + link * column + column / 2;
    let rows: usize = groups.iter().map(|group| 1 + usize::from(!group.back.is_empty())).sum();
    let (width, bottom) =
        (left + 16 + links.len() * column, TOP + rows * ROW_HEIGHT + groups.len() * 8 + 4);

    let mut out = String::new();
    for (index, link) in links.iter().enumerate() {
        let (x, room) = (middle(index), column - 8);
        let _ = writeln!(
            out,
            "<rect x=\"{}\" y=\"2\" width=\"{room}\" height=\"{bottom}\" rx=\"6\" fill=\"#eef1f4\"/>",
            x - room / 2
        );
        text(&mut out, (x, 20), "text-anchor=\"middle\" font-weight=\"bold\"", &link.name, room);
        text(&mut out, (x, 36), "text-anchor=\"middle\"", &rate(link.capacity_bps), column + 8);
        if runs.iter().all(|run| run.links[index].queue == link.queue) {
            text(&mut out, (x, 51), "text-anchor=\"middle\"", &link.queue, column);
        }
    }
    let mut y = TOP + ROW_HEIGHT / 2;
    for (index, group) in groups.iter().enumerate() {
        y += 8;
        text(&mut out, (6, y + 4), "font-weight=\"bold\"", &label(group), left - 12);
        for (path, is_back) in [(&group.path, false), (&group.back, true)] {
            let place =
                |name: &String| links.iter().position(|link| link.name == *name).map(middle);
            let stops: Vec<usize> = path.iter().filter_map(place).collect();
            if !stops.is_empty() {
                out += &route(&stops, y, column / 2 - 10, Colour::Palette(index).colour(), is_back);
                y += ROW_HEIGHT;
            }
        }
    }
    let more = all_groups.len() - groups.len();
    if more > 0 {
        text(&mut out, (6, bottom + 18), "", &format!("and {more} more groups"), width);
    }
    let height = bottom + if more > 0 { 24 } else { 6 };
    document(width as u32, height as u32, "The links, and the flows that cross them", &out)
}

/// A line through `stops`, which goes on for `beyond` at each end.
fn route(stops: &[usize], y: usize, beyond: usize, colour: &str, is_back: bool) -> String {
    let from = stops.iter().min().map_or(0, |x| x - beyond);
    let to = stops.iter().max().map_or(0, |x| x + beyond);
    let (dashes, fill, ink) =
        if is_back { ("4 3", "#fff", "#14181d") } else { ("none", colour, "#fff") };
    let mut out = format!(
        "<path d=\"M{from} {y}H{to}\" stroke=\"{colour}\" stroke-width=\"2\" stroke-dasharray=\"{dashes}\"/>\n"
    );
    for (number, &x) in (1..).zip(stops) {
        let _ = writeln!(
            out,
            "<circle cx=\"{x}\" cy=\"{y}\" r=\"9\" fill=\"{fill}\" stroke=\"{colour}\" stroke-width=\"2\"/>"
        );
        if stops.len() > 1 {
            let style = format!("text-anchor=\"middle\" font-weight=\"bold\" fill=\"{ink}\"");
            text(&mut out, (x, y + 4), &style, &format!("{number}"), ROW_HEIGHT);
        }
    }
    out
}
