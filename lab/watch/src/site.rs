//! Where the page is served, and for how long.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::process::{Command, Stdio};
use std::str::FromStr;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, mpsc};

use anyhow::{Result, anyhow};
use fairshare_units::InputError;
use typed_arena::Arena;

use crate::routes::Routes;
use crate::save::Saver;
use crate::show::{Errand, Show};
use crate::stage::{Simulated, Stage};
use crate::{Script, http};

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
        let tidy = text.trim().to_lowercase().replace("localhost", "127.0.0.1");
        let port = tidy.trim_start_matches(':').parse().map(|it| (Ipv4Addr::LOCALHOST, it).into());
        let host = tidy.parse().map(|host| SocketAddr::new(host, 0));
        match port.ok().or(host.ok()).or(tidy.parse().ok()) {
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

/// A socket that listens. Making one starts no thread, so a user namespace may still follow.
pub struct Site {
    listeners: Vec<TcpListener>,
    token: String,
    url: String,
}

impl Site {
    pub fn open(Listen(address): Listen) -> Result<Self> {
        let listener = TcpListener::bind(address).map_err(|error| {
            let cause = format!("cannot listen on {address}: {error}");
            InputError::new(cause, "give --listen another port, or leave it out")
        })?;
        let token = random_word()?;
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
            ["DISPLAY", "WAYLAND_DISPLAY"].iter().any(|it| std::env::var_os(it).is_some());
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
        // The user has the URL, whatever becomes of this.
        let _ = opener.spawn();
    }

    /// Runs `script` and serves its page until `stop`. If that overtakes a Save, it says what came of it.
    pub fn show(self, script: &Script, stop: &Arc<AtomicBool>) -> Option<String> {
        self.serve(script, stop, |errands| {
            loop {
                let amendments = Arena::new();
                let stage: Box<dyn Stage> = match script.runner {
                    #[cfg(target_os = "linux")]
                    fairshare_study::Runner::Veth => {
                        Box::new(crate::live::Live::new(&script.first_plans))
                    }
                    _ => Box::new(Simulated::new(&script.first_plans, &amendments)),
                };
                if !Show::new(script.clone(), stage).run(errands, stop) {
                    break;
                }
            }
        })
    }

    pub(crate) fn serve(
        self,
        script: &Script,
        stop: &Arc<AtomicBool>,
        run: impl FnOnce(&mpsc::Receiver<Errand>),
    ) -> Option<String> {
        let ((show, errands), saver) = (mpsc::channel(), Arc::new(Saver::new(stop.clone())));
        let catalog = script.catalog.clone();
        let routes = Arc::new(Routes { token: self.token, catalog, show, saver: saver.clone() });
        for listener in self.listeners {
            let routes = routes.clone();
            std::thread::spawn(move || http::serve(listener, move |it| routes.answer(&it)));
        }
        run(&errands);
        drop(errands);
        saver.finish()
    }
}

/// One that no one can guess.
fn random_word() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::getrandom(&mut bytes).map_err(|error| anyhow!("no random numbers: {error}"))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
