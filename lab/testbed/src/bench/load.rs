//! The benchmark's traffic. Sender and receiver are processes, so that any emulator can run them.

use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsFd;
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use anyhow::{Result, ensure};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{setsockopt, sockopt};
use nix::sys::time::TimeVal;
use serde::{Deserialize, Serialize};

use crate::timestamp;

const PORT: u16 = 5201;
const UDP_AND_IP_HEADERS: usize = 28;
const ECT_0: i32 = 2;
/// How long either end waits for the other.
const TIMEOUT: Duration = Duration::from_secs(5);
/// The initial fraction of a run that is not measured.
const WARM_UP: f64 = 0.2;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Load {
    pub seconds: f64,
    pub traffic: Traffic,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Traffic {
    /// This many bulk TCP flows.
    Reno(usize),
    Cubic(usize),
    Udp(Datagrams),
}

/// Evenly spaced UDP datagrams, each carrying its send time.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Datagrams {
    pub per_second: f64,
    /// In IP bytes.
    pub size: usize,
    /// The number sent back to back at the start, to fill the queue.
    pub initial_burst: u32,
}

/// The receiver's measurements.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Measured {
    /// Payload for TCP, and IP bytes for UDP.
    pub bps: f64,
    pub median_delay_us: f64,
    pub p99_delay_us: f64,
    pub reordered: u64,
}

impl Load {
    pub fn send(self, to: IpAddr) -> Result<()> {
        let length = Duration::from_secs_f64(self.seconds);
        // Gives the receiver, which starts at the same moment, time to listen.
        sleep(Duration::from_millis(150));
        let (flows, algorithm) = match self.traffic {
            Traffic::Reno(flows) => (flows, "reno"),
            Traffic::Cubic(flows) => (flows, "cubic"),
            Traffic::Udp(datagrams) => return datagrams.send(to, length),
        };
        in_parallel(flows, || send_stream(to, algorithm, length)).map(drop)
    }

    pub fn receive(self) -> Result<Measured> {
        let length = Duration::from_secs_f64(self.seconds);
        match self.traffic {
            Traffic::Reno(flows) | Traffic::Cubic(flows) => receive_streams(flows, length),
            Traffic::Udp(datagrams) => datagrams.receive(length),
        }
    }
}

fn in_parallel<T: Send>(threads: usize, work: impl Fn() -> Result<T> + Sync) -> Result<Vec<T>> {
    std::thread::scope(|scope| {
        let threads = Vec::from_iter((0..threads).map(|_| scope.spawn(&work)));
        threads.into_iter().map(|thread| thread.join().expect("a flow panicked")).collect()
    })
}

fn send_stream(to: IpAddr, algorithm: &str, length: Duration) -> Result<()> {
    let mut stream = TcpStream::connect_timeout(&(to, PORT).into(), TIMEOUT)?;
    setsockopt(&stream, sockopt::TcpCongestion, &algorithm.into())?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    let (block, began) = (vec![0x55; 1 << 17], Instant::now());
    while began.elapsed() < length {
        stream.write_all(&block)?;
    }
    Ok(())
}

fn receive_streams(flows: usize, length: Duration) -> Result<Measured> {
    let listener = TcpListener::bind((Ipv4Addr::UNSPECIFIED, PORT))?;
    wait_for_sender(&listener)?;
    // It holds for `accept`, and the streams inherit it.
    setsockopt(&listener, sockopt::ReceiveTimeout, &TimeVal::new(TIMEOUT.as_secs() as _, 0))?;
    let (began, measured) = (Instant::now(), length.mul_f64(WARM_UP)..length);
    let bytes = in_parallel(flows, || {
        let (mut stream, _) = listener.accept()?;
        let (mut block, mut bytes) = (vec![0; 1 << 17], 0);
        while let count @ 1.. = stream.read(&mut block)? {
            bytes += if measured.contains(&began.elapsed()) { count } else { 0 };
        }
        Ok(bytes)
    })?;
    let bps =
        bytes.iter().sum::<usize>() as f64 * 8.0 / (measured.end - measured.start).as_secs_f64();
    Ok(Measured { bps, ..Measured::default() })
}

fn wait_for_sender(socket: &impl AsFd) -> Result<()> {
    let mut sources = [PollFd::new(socket.as_fd(), PollFlags::POLLIN)];
    ensure!(poll(&mut sources, TIMEOUT.as_millis() as u16)? > 0, "nothing arrived");
    Ok(())
}

/// The clock by which the kernel stamps packets.
fn wall_clock() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

impl Datagrams {
    fn send(self, to: IpAddr, length: Duration) -> Result<()> {
        let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
        setsockopt(&socket, sockopt::Ipv4Tos, &ECT_0)?;
        // Packets in a kernel qdisc are charged to the sender's socket buffer.
        setsockopt(&socket, sockopt::SndBuf, &(16 << 20))?;
        socket.connect((to, PORT))?;
        let (mut payload, began) = (vec![0; self.size - UDP_AND_IP_HEADERS], Instant::now());
        for number in 0_u32.. {
            let due = f64::from(number.saturating_sub(self.initial_burst)) / self.per_second;
            let (due, now) = (Duration::from_secs_f64(due), began.elapsed());
            if due.max(now) > length {
                break;
            } else if due > now {
                sleep((due - now).max(Duration::from_micros(200)));
            }
            payload[..16].copy_from_slice(&wall_clock().as_nanos().to_le_bytes());
            match socket.send(&payload) {
                // The receiver has not started yet, or has finished.
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => {}
                sent => _ = sent?,
            }
        }
        Ok(())
    }

    fn receive(self, length: Duration) -> Result<Measured> {
        let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT))?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        setsockopt(&socket, sockopt::RcvBufForce, &(16 << 20))
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &(16 << 20)))?;
        wait_for_sender(&socket)?;
        let began = wall_clock();
        let measured = began + length.mul_f64(WARM_UP)..began + length;
        let mut times = Vec::new();
        loop {
            match next_datagram(&socket)? {
                Some((sent, arrived)) if measured.contains(&arrived) => times.push((sent, arrived)),
                Some(_) => {}
                None if wall_clock() > measured.end => break,
                // The kernel has stamped them, so there is no need to compete for a core.
                None => sleep(Duration::from_millis(2)),
            }
        }
        ensure!(times.len() >= 2, "too few packets arrived; give a longer --time");
        let span = times[times.len() - 1].1.saturating_sub(times[0].1);
        let mut delays: Vec<_> =
            times.iter().map(|(sent, arrived)| arrived.saturating_sub(*sent)).collect();
        delays.sort_unstable();
        let percentile =
            |percent: usize| delays[(delays.len() - 1) * percent / 100].as_secs_f64() * 1e6;
        Ok(Measured {
            bps: ((times.len() - 1) * self.size * 8) as f64 / span.as_secs_f64(),
            median_delay_us: percentile(50),
            p99_delay_us: percentile(99),
            reordered: times.windows(2).filter(|pair| pair[1].0 < pair[0].0).count() as u64,
        })
    }
}

/// The send and arrival times of the next queued datagram.
fn next_datagram(socket: &UdpSocket) -> Result<Option<(Duration, Duration)>> {
    let mut sent = [0; 16];
    let (_, arrived) = match timestamp::receive(socket, &mut sent) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
        received => received?,
    };
    let sent = Duration::from_nanos(u128::from_le_bytes(sent) as u64);
    Ok(Some((sent, arrived.duration_since(UNIX_EPOCH)?)))
}
