//! The router as a process of its own, between two hosts.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream, UdpSocket};
use std::process::{Child, Output, Stdio};
use std::time::{Duration, Instant};

use fairshare_router::net::{Namespace, VethTopology};
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{setsockopt, sockopt};
use nix::unistd::Pid;
use serde_json::Value;

use crate::common::{FAIRSHARE, Sandbox, number, stdout_of};

pub const PORTS: [&str; 3] = ["auto", "pnet", "batch"];
/// Far longer than anything here takes, even on a busy machine.
pub const TIMEOUT: Duration = Duration::from_secs(30);

pub struct Rig {
    pub veths: VethTopology,
    pub sandbox: Sandbox,
    pub router: Child,
}

impl Rig {
    pub fn start(flags: &str) -> Self {
        Self::on(VethTopology::new().unwrap(), Sandbox::new(), flags)
    }

    pub fn on(veths: VethTopology, sandbox: Sandbox, flags: &str) -> Self {
        let mut command = veths.router.command(FAIRSHARE);
        command.args(["router", "a", "b", "--json"]).args(flags.split_whitespace());
        command.current_dir(sandbox.path("")).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut router = command.spawn().unwrap();
        wait_for_line(router.stderr.as_mut().unwrap(), "forwarding");
        Self { veths, sandbox, router }
    }

    /// A socket at the sender, connected to the one at the receiver's `port`.
    pub fn udp(&self, port: u16) -> (UdpSocket, UdpSocket) {
        udp_between(&self.veths.sender, &self.veths.receiver, port)
    }

    /// Sends `size` bytes by Linux's Reno, and checks that they arrive as they were.
    pub fn transfer(&self, to: impl Into<IpAddr>, size: u32) {
        let (to, data) = (to.into(), (0..size).map(|n| (n % 251) as u8).collect::<Vec<u8>>());
        let listener = self.veths.receiver.run(|| Ok(TcpListener::bind((to, 0))?)).unwrap();
        let address = listener.local_addr().unwrap();
        let mut stream =
            self.veths.sender.run(|| Ok(TcpStream::connect_timeout(&address, TIMEOUT)?)).unwrap();
        setsockopt(&stream, sockopt::TcpCongestion, &"reno".into()).unwrap();
        stream.set_write_timeout(Some(TIMEOUT)).unwrap();
        let (mut accepted, mut received) = (listener.accept().unwrap().0, Vec::new());
        accepted.set_read_timeout(Some(TIMEOUT)).unwrap();
        std::thread::scope(|scope| {
            let data = &data;
            scope.spawn(move || stream.write_all(data).unwrap());
            accepted.read_to_end(&mut received).unwrap();
        });
        assert!(received == data);
    }

    pub fn end(self, signal: Signal) -> (Output, Sandbox) {
        send_signal(&self.router, signal);
        (self.router.wait_with_output().unwrap(), self.sandbox)
    }

    /// Stops it as Ctrl-C does, checks that its counters add up, and gives them.
    pub fn stop(self) -> (Value, Sandbox) {
        let (output, sandbox) = self.end(Signal::SIGINT);
        let totals: Value = serde_json::from_str(&stdout_of(output)).unwrap();
        for way in [&totals["forward"], &totals["back"]] {
            let dropped: f64 = way["dropped"].as_object().unwrap().values().map(number).sum();
            assert_eq!(
                number(&way["received"]),
                number(&way["sent"]) + number(&way["queued"]) + dropped
            );
        }
        (totals, sandbox)
    }
}

pub fn udp_between(sender: &Namespace, receiver: &Namespace, port: u16) -> (UdpSocket, UdpSocket) {
    let from = sender.run(|| Ok(UdpSocket::bind((VethTopology::SENDER_V4, 0))?)).unwrap();
    let to = receiver.run(|| Ok(UdpSocket::bind((VethTopology::RECEIVER_V4, port))?)).unwrap();
    for (socket, peer) in [(&from, &to), (&to, &from)] {
        socket.connect(peer.local_addr().unwrap()).unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        setsockopt(socket, sockopt::RcvBuf, &(4 << 20)).unwrap();
    }
    (from, to)
}

/// The minimum one-way delay of some probes, in milliseconds. A busy machine can only increase it.
pub fn min_delay_ms(from: &UdpSocket, to: &UdpSocket, tries: u32) -> f64 {
    let trip = |_| {
        let sent = Instant::now();
        from.send(b"probe").unwrap();
        to.recv(&mut [0; 8]).unwrap();
        sent.elapsed()
    };
    (0..tries).map(trip).min().unwrap().as_secs_f64() * 1e3
}

pub fn send_signal(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

/// Reads up to the first line that holds `word`, and returns that line.
pub fn wait_for_line(output: impl Read, word: &str) -> String {
    let mut before = Vec::new();
    for line in BufReader::with_capacity(1, output).lines().map(Result::unwrap) {
        if line.contains(word) {
            return line;
        }
        before.push(line);
    }
    panic!("no `{word}` in {before:?}");
}

#[track_caller]
pub fn wait_until(mut is_done: impl FnMut() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !is_done() {
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// The `interval` lines of a statistics file.
pub fn intervals(text: &str) -> Vec<Value> {
    let lines = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    lines.filter(|line| line["type"] == "interval").collect()
}
