//! The plots of a page as files of their own, for a paper.

use std::path::Path;

use anyhow::{Result, bail};
use fairshare_measure::results::{ResultDirectory, Role, Sheet};
use fairshare_units::InputError;

use crate::page::{Figure, Page};

const INDEX_FILE: &str = "index.csv";

/// Writes `NAME.svg` and `NAME.csv` for each figure of `page`, and an index, and counts the figures.
/// Nothing is written if an earlier figure would change without `overwrite`, or a file of the user's at all.
pub fn save(page: &Page, directory: &Path, overwrite: bool) -> Result<usize> {
    let figures = page.figures();
    let mut index = Vec::new();
    let mut sheet = Sheet::new(&mut index, ["name", "section", "title", "caption"])?;
    for figure in &figures {
        sheet
            .text(&figure.name)
            .text(&figure.section)
            .text(&figure.title)
            .text(&figure.caption)
            .end_row()?;
    }
    sheet.finish()?;

    let mut files = vec![(INDEX_FILE.to_string(), &index[..])];
    for Figure { name, svg, csv, .. } in &figures {
        files.push((format!("{name}.svg"), svg.as_bytes()));
        files.extend(csv.iter().map(|csv| (format!("{name}.csv"), csv.as_bytes())));
    }
    let directory = ResultDirectory::lock(directory)
        .map_err(|fault| InputError::new(fault.cause(), "give --figures another directory"))?;
    files.retain(|(name, content)| {
        !std::fs::read(directory.path().join(name)).is_ok_and(|old| old == *content)
    });
    let manifest = directory.manifest()?;
    files.iter().try_for_each(|(name, _)| manifest.check_replaceable(name))?;
    if !overwrite && let Some((name, _)) = files.iter().find(|(name, _)| manifest.vouches_for(name))
    {
        bail!(InputError::new(
            format!("{} is there already, and would change", directory.path().join(name).display()),
            "give --figures another directory, or add --overwrite",
        ));
    }
    for (name, content) in &files {
        directory.write_as(name, Role::Figure, |file| Ok(file.write_all(content)?))?;
    }
    Ok(figures.len())
}
