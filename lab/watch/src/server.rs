//! The page's listening socket, and the loop that serves it.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::process::{Command, Stdio};
use std::str::FromStr;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, mpsc};

use anyhow::{Result, anyhow};
use fairshare_units::InputError;
use typed_arena::Arena;

use crate::backend::{Backend, SimBackend};
use crate::editable::EditableScenario;
use crate::http;
use crate::routes::Routes;
use crate::save::Saver;
use crate::session::{Session, SessionCommand};

/// A loopback address with its port, or a port alone. Port 0 stands for any that is free.
#[derive(Clone, Copy, Debug)]
pub struct Listen(SocketAddr);

impl Default for Listen {
    fn default() -> Self {
        Self((Ipv4Addr::LOCALHOST, 0).into())
    }
}

impl FromStr for Listen {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let normalized = text.trim().to_lowercase().replace("localhost", "127.0.0.1");
        let port = normalized
            .trim_start_matches(':')
            .parse()
            .map(|port| (Ipv4Addr::LOCALHOST, port).into());
        let host = normalized.parse().map(|host| SocketAddr::new(host, 0));
        match port.ok().or(host.ok()).or(normalized.parse().ok()) {
            Some(address) if SocketAddr::ip(&address).is_loopback() => Ok(Self(address)),
            Some(_) => Err(InputError::new(
                format!(
                    "`{text}` is not a loopback address, and the page is for this machine alone"
                ),
                "give `127.0.0.1:8080`, and reach it from elsewhere with `ssh -L 8080:127.0.0.1:8080`",
            )),
            None => Err(InputError::new(
                format!("`{text}` is not an address"),
                "write it like `8080` or `127.0.0.1:8080`",
            )),
        }
    }
}

/// Creating it starts no thread, so the process can still enter a user namespace.
pub struct Server {
    listeners: Vec<TcpListener>,
    token: String,
    url: String,
}

impl Server {
    pub fn open(Listen(address): Listen) -> Result<Self> {
        let listener = TcpListener::bind(address).map_err(|error| {
            let cause = format!("cannot listen on {address}: {error}");
            InputError::new(cause, "give --listen another port, or leave it out")
        })?;
        let token = random_token()?;
        let url = format!("http://{}/?token={token}", listener.local_addr()?);
        Ok(Self { listeners: vec![listener], token, url })
    }

    /// Listens at the same address in the calling thread's network namespace, if it can.
    #[cfg(target_os = "linux")]
    pub(crate) fn listen_here_too(&mut self) {
        self.listeners.extend(self.listeners[0].local_addr().and_then(TcpListener::bind));
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// Asks the desktop, if there is one, to show the page.
    pub fn open_in_browser(&self) {
        let has_desktop =
            ["DISPLAY", "WAYLAND_DISPLAY"].iter().any(|name| std::env::var_os(name).is_some());
        let mut opener = Command::new(match std::env::consts::OS {
            "macos" => "open",
            "windows" => "explorer",
            _ if has_desktop => "xdg-open",
            _ => return,
        });
        // Ctrl-C must not reach a browser that this starts.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut opener, 0);
        opener.arg(&self.url).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        // The URL has been printed, so a failure does not matter.
        let _ = opener.spawn();
    }

    /// Runs the scenario and serves its page until `stop`. Returns a message if that interrupts a
    /// Save.
    pub fn run(self, editable: &EditableScenario, stop: &Arc<AtomicBool>) -> Option<String> {
        self.serve(editable, stop, |commands| {
            loop {
                let amendments = Arena::new();
                let backend: Box<dyn Backend> = match editable.runner.is_live() {
                    #[cfg(target_os = "linux")]
                    true => Box::new(crate::veth::VethBackend::new(&editable.first_plans)),
                    _ => Box::new(SimBackend::new(&editable.first_plans, &amendments)),
                };
                if !Session::new(editable.clone(), backend).run(commands, stop) {
                    break;
                }
            }
        })
    }

    pub(crate) fn serve(
        self,
        editable: &EditableScenario,
        stop: &Arc<AtomicBool>,
        run: impl FnOnce(&mpsc::Receiver<SessionCommand>),
    ) -> Option<String> {
        let ((session, commands), saver) = (mpsc::channel(), Arc::new(Saver::new(stop.clone())));
        let catalog = editable.catalog.clone();
        let routes = Arc::new(Routes { token: self.token, catalog, session, saver: saver.clone() });
        for listener in self.listeners {
            let routes = routes.clone();
            std::thread::spawn(move || {
                http::serve(listener, move |request| routes.answer(&request))
            });
        }
        run(&commands);
        drop(commands);
        saver.finish()
    }
}

/// 128 random bits.
fn random_token() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::getrandom(&mut bytes).map_err(|error| anyhow!("no random numbers: {error}"))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
