//! The page of `router --watch` and `shell --watch`, which shows the user's own traffic.

mod backend;
mod netns;
mod replay;
mod spool;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Receiver;
use std::thread::JoinHandle;

use anyhow::Result;
use fairshare_scenario::Catalog;
use fairshare_scenario::topology::Topology;
use fairshare_study::runner::Simulator;
use fairshare_testbed::session::{Relay, RelayMessage};

use crate::editable::EditableScenario;
use crate::frame::STEP;
use crate::server::Server;
use crate::session::Session;
use backend::RouterBackend;
use replay::FlowTables;

/// A router's page, ready to be served.
pub struct RouterPage {
    editable: EditableScenario,
    tables: FlowTables,
    relayed: Receiver<RelayMessage>,
}

impl RouterPage {
    /// Also returns the relay for the router's session.
    pub fn new(topology: &Topology, catalog: &Catalog) -> Result<(Self, Relay)> {
        let (scenario, tables) = replay::scenario(topology)?;
        let editable =
            EditableScenario::new(scenario, catalog, Arc::new(Simulator), topology.seed)?;
        let (relay, relayed) = Relay::new(STEP);
        Ok((Self { editable, tables, relayed }, relay))
    }

    /// Serves the page on other threads until the result is dropped. If that interrupts a Save,
    /// `notify` gets a message about it.
    pub fn serve(self, server: Server, notify: fn(String)) -> ServerThread {
        let stop = Arc::new(AtomicBool::new(false));
        let (Self { editable, tables, relayed }, stopped) = (self, stop.clone());
        let serve = move || {
            let save_message = server.serve(&editable, &stopped, |commands| {
                let backend = Box::new(RouterBackend::new(&editable.plans[0], tables, relayed));
                Session::new(editable.clone(), backend).run(commands, &stopped);
            });
            save_message.into_iter().for_each(notify);
        };
        ServerThread { stop, thread: Some(std::thread::spawn(serve)) }
    }
}

pub struct ServerThread {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for ServerThread {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        // A panic has printed its own message, and the router's results must still be shown.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
