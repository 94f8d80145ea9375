//! `fairshare receive`

use std::net::{SocketAddr, UdpSocket};

use anyhow::{Context, Result};
use fairshare_scenario::Catalog;
use fairshare_testbed::{address, receive};
use fairshare_units::InputError;

use crate::console;

/// Receives QUIC flows from `fairshare send`, until Ctrl-C
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare receive
  fairshare receive --listen 0.0.0.0:4433
  fairshare receive --listen [::]:4433")]
pub struct Args {
    /// The address and UDP port to listen on. Anyone who can reach it may send to it
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:4433")]
    listen: String,
}

pub fn run(args: Args, _: &Catalog) -> Result<()> {
    let socket = bind(address::resolve(&args.listen).context("--listen")?)?;
    let listening = socket.local_addr()?;
    let stop = console::stop_flag()?;
    let ready = |fingerprint| {
        console::print(format_args!("listening on {listening}\nfingerprint {fingerprint}"))
    };
    receive::run(socket, &stop, ready, console::note)
}

fn bind(address: SocketAddr) -> Result<UdpSocket, InputError> {
    UdpSocket::bind(address).map_err(|error| {
        let fix = match error.kind() {
            std::io::ErrorKind::AddrInUse => {
                "give --listen another port, or port 0 for any free one"
            }
            std::io::ErrorKind::PermissionDenied => "give --listen a port above 1023",
            _ => "give --listen one of this machine's addresses, or 0.0.0.0 for all",
        };
        InputError::new(format!("cannot listen on {address}: {error}"), fix)
    })
}
