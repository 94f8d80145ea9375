//! A trial through Rattan, which builds its own network.

use std::process::Output;

use anyhow::{Context, Result};
use fairshare_router::net::Namespace;
use fairshare_units::Duration;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};

use super::trial::Trial;

const CONFIG: &str = "/run/rattan.toml";

/// Rattan creates named namespaces in /run, and by default connects to the network that it starts
/// in, so it gets a private /run and an empty network namespace.
pub fn run(trial: &Trial) -> Result<Output> {
    let (namespace, config) = (Namespace::new()?, config(trial)?);
    namespace.run(|| {
        let none = None::<&str>;
        unshare(CloneFlags::CLONE_NEWNS)
            .and_then(|()| mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none))
            .and_then(|()| mount(Some("tmpfs"), "/run", Some("tmpfs"), MsFlags::empty(), none))
            .context("cannot make a private /run")?;
        std::fs::write(CONFIG, config)?;
        Ok(namespace
            .command("rattan")
            .args(["run", "--right-stdout", "--config", CONFIG])
            .output()?)
    })
}

fn config(trial: &Trial) -> Result<String> {
    let mut text = "[env]\nmode = \"Isolated\"\n".to_string();
    let (mut up, mut down) = (vec!["left"], vec!["right"]);
    if let Some(rate) = trial.rate {
        let (bps, limit) = (rate.bps(), trial.buffer_packets(rate));
        text += &format!(
            "[cells.rate]\ntype = \"Bw\"\nbw_type = \"NetworkLayer\"\nbandwidth = \"{bps}bps\"\n\
             queue = \"DropTail\"\nqueue_config = {{ packet_limit = {limit} }}\n"
        );
        up.push("rate");
    }
    if trial.delay > Duration::ZERO {
        for (name, path) in [("up", &mut up), ("down", &mut down)] {
            text += &format!("[cells.{name}]\ntype = \"Delay\"\ndelay = \"{}\"\n", trial.delay);
            path.push(name);
        }
    }
    up.push("right");
    down.push("left");
    text += "[links]\n";
    for hop in up.windows(2).chain(down.windows(2)) {
        text += &format!("{} = \"{}\"\n", hop[0], hop[1]);
    }
    // A list of strings is the same in JSON and in TOML.
    let [receive, send] = trial.commands()?;
    let with_address = ["sh", "-c", "exec \"$@\" \"$RATTAN_BASE\"", "sh"].map(String::from);
    let send = serde_json::to_string(&[&with_address[..], &send].concat())?;
    Ok(text + &format!("[commands]\nleft = {send}\nright = {}\n", serde_json::to_string(&receive)?))
}
