//! Loads the eBPF program, and carries messages to and from it.

use std::cell::RefCell;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use libbpf_rs::{
    ErrorKind, Link, Map, MapCore, MapFlags, Object, ObjectBuilder, PrintLevel, RingBufferBuilder,
};
use nix::time::{ClockId, clock_gettime};

use super::message::Event;
use super::sockets::Sockets;
use super::{Counters, MAX_NAME_LEN, Offer, Shared, lock};

const OBJECT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/relay.o"));
const PLACEHOLDER: &[u8; MAX_NAME_LEN] = b"fs_placeholder_";
/// How long events accumulate between batches. Each has a timestamp, so batching does not change
/// what the algorithm sees.
const BATCH_INTERVAL: Duration = Duration::from_micros(500);
const POLL_TIMEOUT: Duration = Duration::from_millis(50);

/// libbpf's latest warnings, which explain a failure to load.
static LOG: Mutex<String> = Mutex::new(String::new());

/// One congestion control, registered for as long as this lives.
struct Program {
    _link: Link,
    object: Object,
}

/// Registers the congestion controls, and starts the thread that serves them.
pub(super) fn serve(
    registrations: Vec<Offer>,
    shared: Arc<Shared>,
    set_priority: fn(),
) -> Result<JoinHandle<Result<()>>> {
    libbpf_rs::set_print(Some((PrintLevel::Warn, |_, line| lock(&LOG).push_str(&line))));
    let programs: Vec<Program> = registrations
        .iter()
        .map(|registration| Program::register(&registration.name))
        .collect::<Result<_>>()?;
    let thread = std::thread::Builder::new().name("kernel agent".into()).spawn(move || {
        set_priority();
        let sockets =
            |registration: Offer| RefCell::new(Sockets::new(registration, shared.clone()));
        relay(&programs, &registrations.into_iter().map(sockets).collect::<Vec<_>>(), &shared)
    });
    thread.context("cannot start the agent's thread")
}

fn relay(programs: &[Program], sockets: &[RefCell<Sockets>], shared: &Shared) -> Result<()> {
    let maps = |name| programs.iter().map(|program| program.map(name)).collect::<Vec<_>>();
    let (events, commands) = (maps("events"), maps("commands"));
    let mut rings = RingBufferBuilder::new();
    for (map, sockets) in events.iter().zip(sockets) {
        rings.add(map, |bytes| {
            Event::read(bytes).inspect(|event| sockets.borrow_mut().on_event(event));
            0
        })?;
    }
    let rings = rings.build()?;
    while !shared.stop.load(Ordering::Relaxed) {
        match rings.poll(POLL_TIMEOUT) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            other => other.context("cannot read the kernel's events")?,
        }
        for (map, sockets) in commands.iter().zip(sockets) {
            write_commands(map, &mut sockets.borrow_mut()).context("cannot answer the kernel")?;
        }
        *lock(&shared.counters) = total_counters(sockets)?;
        std::thread::sleep(BATCH_INTERVAL);
    }
    Ok(())
}

fn write_commands(commands: &Map, sockets: &mut Sockets) -> libbpf_rs::Result<()> {
    let (mut slots, mut values, mut count) = (Vec::new(), Vec::new(), 0);
    for command in sockets.commands() {
        slots.extend(command.slot.to_ne_bytes());
        command.write(&mut values);
        count += 1;
    }
    if count == 0 {
        return Ok(());
    }
    commands.update_batch(&slots, &values, count, MapFlags::ANY, MapFlags::ANY)
}

fn total_counters(sockets: &[RefCell<Sockets>]) -> Result<Counters> {
    let sum = |field: fn(&Counters) -> u64| {
        sockets.iter().map(|sockets| field(&sockets.borrow().counters)).sum()
    };
    Ok(Counters {
        connections: sum(|counters| counters.connections),
        open: sum(|counters| counters.open),
        events: sum(|counters| counters.events),
        fallbacks: sum(|counters| counters.fallbacks),
        without_ecn: sum(|counters| counters.without_ecn),
        without_accecn: sum(|counters| counters.without_accecn),
        cpu_time: clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID)?.into(),
    })
}

impl Program {
    fn register(name: &str) -> Result<Self> {
        lock(&LOG).clear();
        let mut object = load(name).map_err(|error| explain(name, &error))?;
        let mut relay =
            object.maps_mut().find(|map| map.name() == "relay").expect("it is in relay.c");
        let link = relay.attach_struct_ops().map_err(|error| explain(name, &error))?;
        Ok(Self { _link: link, object })
    }

    fn map(&self, name: &str) -> Map<'_> {
        self.object.maps().find(|map| map.name() == name).expect("it is in relay.c")
    }
}

fn load(name: &str) -> libbpf_rs::Result<Object> {
    let mut bytes = OBJECT.to_vec();
    let at = bytes.windows(MAX_NAME_LEN).position(|bytes| bytes == PLACEHOLDER);
    let field = &mut bytes[at.expect("it is in relay.c")..][..MAX_NAME_LEN];
    field.fill(0);
    field.iter_mut().zip(name.bytes()).for_each(|(slot_byte, byte)| *slot_byte = byte);
    ObjectBuilder::default().open_memory(&bytes)?.load()
}

fn explain(name: &str, error: &libbpf_rs::Error) -> anyhow::Error {
    let log = lock(&LOG);
    let lines: Vec<&str> = log.lines().collect();
    let last_lines = lines[lines.len().saturating_sub(10)..].join("\n");
    match error.kind() {
        ErrorKind::AlreadyExists => {
            anyhow!("`{name}` is registered already; stop the `fairshare kernel` that serves it")
        }
        _ => anyhow!(
            "the kernel rejected `{name}` ({error}); it needs Linux 6.4 or later with eBPF \
            struct_ops, and the capabilities CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN\n{last_lines}"
        ),
    }
}
