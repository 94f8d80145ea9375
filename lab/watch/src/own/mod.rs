//! The page of `router` and `shell`, whose traffic is the user's own.

mod outside;
mod spool;
mod stand_in;
mod traffic;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;
use std::thread::JoinHandle;

use anyhow::Result;
use fairshare_scenario::Catalog;
use fairshare_scenario::wiring::Wiring;
use fairshare_study::Runner;
use fairshare_testbed::session::{Relay, Relayed};

use crate::show::Show;
use crate::{STEP, Script, Site};
use stand_in::Tables;
use traffic::Traffic;

/// A router's page, ready to be served.
pub struct RouterPage {
    script: Script,
    tables: Tables,
    relayed: Receiver<Relayed>,
}

impl RouterPage {
    /// Also gives what the router's session is to report to.
    pub fn new(wiring: &Wiring, catalog: &Catalog) -> Result<(Self, Relay)> {
        let (scenario, tables) = stand_in::scenario(wiring)?;
        let script =
            Script { on: "router", ..Script::new(scenario, catalog, Runner::Sim, wiring.seed)? };
        let (relay, relayed) = Relay::new(STEP);
        Ok((Self { script, tables, relayed }, relay))
    }

    /// Serves it on other threads, until what this gives is dropped. If that overtakes a Save,
    /// `notify` hears what came of it.
    pub fn serve(self, site: Site, notify: fn(String)) -> Serving {
        let stop = Arc::new(AtomicBool::new(false));
        let (Self { script, tables, relayed }, stopped) = (self, stop.clone());
        let serve = move || {
            let last_word = site.serve(&script, &stopped, |errands| {
                let stage = Box::new(Traffic::new(&script.plans[0], tables, relayed));
                Show::new(script.clone(), stage).run(errands, &stopped);
            });
            last_word.into_iter().for_each(notify);
        };
        Serving { stop, thread: Some(std::thread::spawn(serve)) }
    }
}

pub struct Serving {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Serving {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        // A panic has printed its own message, and the router's results must still be shown.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
