//! `fairshare package`

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

/// Where each shell looks for completions, below a prefix's `share` directory.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/fairshare"),
    (Shell::Zsh, "zsh/vendor-completions/_fairshare"),
    (Shell::Fish, "fish/vendor_completions.d/fairshare.fish"),
];

/// Writes the man pages and shell completions
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  fairshare package ~/.local/share")]
pub struct Args {
    /// A directory such as /usr/share, below which man and the shells look for their files
    dir: PathBuf,
}

pub fn run(args: Args, cli: Command) -> Result<()> {
    for (shell, name) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut cli.clone(), "fairshare", &mut script);
        write(&args.dir.join(name), &script)?;
    }
    let mut command = cli.disable_help_subcommand(true);
    command.build();
    write_pages(&command, &args.dir.join("man/man1"))
}

/// Writes the page of `command`, and those of the commands below it.
fn write_pages(command: &Command, directory: &Path) -> Result<()> {
    let source = concat!("fairshare ", env!("CARGO_PKG_VERSION"));
    let man = Man::new(command.clone().after_help(None)).source(source).manual("User Commands");
    let mut page = Vec::new();
    man.render(&mut page)?;
    page.extend(examples(command).to_roff().bytes());
    write(&directory.join(man.get_filename()), &page)?;
    let mut shown = command.get_subcommands().filter(|command| !command.is_hide_set());
    shown.try_for_each(|command| write_pages(command, directory))
}

/// The text after the help, with its lines kept: clap_mangen would run them into one paragraph.
fn examples(command: &Command) -> Roff {
    let mut roff = Roff::new();
    if let Some(text) = command.get_after_help().map(ToString::to_string) {
        roff.control("SH", ["EXAMPLES"]).control("nf", []);
        for line in text.lines().filter(|line| *line != "Examples:") {
            roff.text([roman(line.strip_prefix("  ").unwrap_or(line))]);
        }
        roff.control("fi", []);
    }
    roff
}

fn write(path: &Path, content: &[u8]) -> Result<()> {
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, content))
        .with_context(|| format!("cannot write {}", path.display()))
}
