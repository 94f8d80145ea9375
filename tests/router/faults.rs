//! What the router must survive.

use std::os::fd::AsRawFd;
use std::process::Stdio;
use std::time::Duration;

use fairshare_router::net::VethTopology;
use nix::sys::signal::Signal;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockType, sendto, socket};

use crate::common::{FAIRSHARE, Sandbox, number, stdout_of};
use crate::rig::{PORTS, Rig, min_delay_ms, send_signal, wait_for_line, wait_until};
use crate::support::{codes, diagnostic, stop_ignoring_sighup};

#[test]
#[ignore = "needs root"]
fn it_survives_links_going_down_and_up() {
    for port in PORTS {
        let rig = Rig::start(&format!("--port {port}"));
        let (from, to) = rig.udp(9);
        to.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        for interface in [VethTopology::B, VethTopology::A] {
            rig.veths.router.set_up(interface, false).unwrap();
            // The sender's own interface has lost its embedding, and may refuse this.
            let _ = from.send(b"lost");
            std::thread::sleep(Duration::from_millis(250));
            rig.veths.router.set_up(interface, true).unwrap();
            wait_until(|| from.send(b"back").is_ok() && to.recv(&mut [0; 8]).is_ok());
        }
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", rig.router.id())).unwrap();
        let ticks: u32 =
            stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u32>().unwrap()).sum();
        assert!(ticks < 15, "it spun for {ticks} hundredths of a second");
        rig.stop();
    }
}

#[test]
#[ignore = "needs root"]
fn a_deleted_interface_ends_it_with_its_counters() {
    let Rig { veths, router, .. } = Rig::start("");
    // A veth goes when the namespace of its peer does.
    drop(veths.receiver);
    let output = router.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("the interface b was deleted"));
    assert!(String::from_utf8_lossy(&output.stdout).contains("received"));
}

#[test]
#[ignore = "needs root"]
fn a_hangup_leaves_the_counters_and_whole_files() {
    stop_ignoring_sighup();
    let rig = Rig::start("--rate 10Mbit --stats run.jsonl");
    rig.transfer(VethTopology::RECEIVER_V4, 30_000);
    let (output, sandbox) = rig.end(Signal::SIGHUP);
    assert!(stdout_of(output).contains("received"));
    assert!(sandbox.read("run.jsonl").lines().last().unwrap().starts_with(r#"{"type":"end""#));
}

#[test]
#[ignore = "needs root"]
fn a_warning_is_in_the_statistics_even_if_the_router_is_killed() {
    let rig = Rig::start("--stats run.jsonl");
    rig.transfer(VethTopology::RECEIVER_V4, 30_000);
    rig.veths.router.set_up(VethTopology::B, false).unwrap();
    wait_until(|| {
        let text = rig.sandbox.read("run.jsonl");
        text.contains(r#""code":"interface-down""#) && text.contains("tcp 198.18.0.1")
    });
    let (_, sandbox) = rig.end(Signal::SIGKILL);
    let run = &sandbox.json("report run.jsonl --json")["results"][0];
    assert!(["interface-down", "cut-short"].iter().all(|code| codes(run).contains(code)), "{run}");
}

#[test]
#[ignore = "needs root"]
fn the_kernels_drops_are_counted_apart_and_warned_of() {
    const FLOOD: f64 = 60_000.0;
    let rig = Rig::start("--rate 100Gbit --buffer 100000p");
    let (from, _to) = rig.udp(9);
    send_signal(&rig.router, Signal::SIGSTOP);
    let state = || std::fs::read_to_string(format!("/proc/{}/status", rig.router.id())).unwrap();
    wait_until(|| state().contains("stopped"));
    (0..FLOOD as u32).for_each(|_| _ = from.send(&[0; 1400]).unwrap());
    send_signal(&rig.router, Signal::SIGCONT);
    let (from, to) = rig.udp(10);
    to.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
    wait_until(|| from.send(b"after").is_ok() && to.recv(&mut [0; 8]).is_ok());
    let (totals, _) = rig.stop();
    let (received, missed) =
        (number(&totals["forward"]["received"]), number(&totals["forward"]["kernel_drops"]));
    assert!(missed > 0.0 && (FLOOD..FLOOD + 700.0).contains(&(received + missed)), "{totals}");
    assert_eq!(totals["forward"]["dropped"]["overflow"], 0);
    assert_eq!(codes(&totals)[0], "router-overloaded");
}

#[test]
#[ignore = "needs root"]
fn a_file_that_takes_nothing_does_not_stall_forwarding() {
    let sandbox = Sandbox::new();
    for name in ["stats", "pcap"] {
        nix::unistd::mkfifo(&sandbox.path(name), nix::sys::stat::Mode::S_IRWXU).unwrap();
    }
    let rig = Rig::on(VethTopology::new().unwrap(), sandbox, "--stats stats --pcap pcap");
    // More than the capture's ring holds.
    (0..4).for_each(|_| rig.transfer(VethTopology::RECEIVER_V4, 9_000_000));
    let readers = ["stats", "pcap"].map(|name| {
        let path = rig.sandbox.path(name);
        std::thread::spawn(move || std::fs::read(path).unwrap().len())
    });
    let (output, _sandbox) = rig.end(Signal::SIGTERM);
    let totals = serde_json::from_str(&stdout_of(output)).unwrap();
    assert!(diagnostic(&totals, "output-lost").to_string().contains("pcap"));
    assert!(readers.into_iter().all(|reader| reader.join().unwrap() > 0));
}

#[test]
#[ignore = "needs root"]
fn fragments_pass() {
    let rig = Rig::start("--rate 100Mbit --delay-for 9=1ms --jitter 1ms");
    let (from, to) = rig.udp(9);
    let (datagram, mut received): (Vec<u8>, _) =
        ((0..20_000).map(|n| n as u8).collect(), [0; 30_000]);
    from.send(&datagram).unwrap();
    let length = to.recv(&mut received).unwrap();
    assert!(received[..length] == datagram);
    assert!(min_delay_ms(&from, &to, 1) >= 1.0);
}

#[test]
#[ignore = "needs root"]
fn without_permission_it_says_how_to_get_it() {
    let veths = VethTopology::new().unwrap();
    let words = ["--bounding-set=-all", "--inh-caps=-all", FAIRSHARE, "router", "a", "b"];
    let output = veths.router.command("setpriv").args(words).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("setcap"));
}

#[test]
#[ignore = "needs root"]
fn a_host_counts_only_what_its_programs_send() {
    let veths = VethTopology::new().unwrap();
    let host = &veths.sender;
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(host.bytes_sent(VethTopology::HOST_INTERFACE).unwrap(), 0);
    let socket = host.run(|| Ok(std::net::UdpSocket::bind("0.0.0.0:0")?)).unwrap();
    socket.send_to(&[0; 8], (VethTopology::RECEIVER_V4, 9)).unwrap();
    assert_eq!(host.bytes_sent(VethTopology::HOST_INTERFACE).unwrap(), 50);
}

/// Frames with no tag, one and two, around ARP, an unknown type, a cut IPv4 header and nonsense.
fn odd_frames() -> Vec<Vec<u8>> {
    let tags: [&[u8]; 4] =
        [&[], &[0x81, 0, 0xa0, 7], &[0x81, 0, 0, 0], &[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2]];
    let bodies: [&[u8]; 4] = [
        &[8, 6, 0, 1, 8, 0, 6, 4],
        &[0x88, 0xb5, 1, 2, 3, 4],
        &[8, 0, 0x45, 2, 0, 40],
        &[0x86; 1400],
    ];
    let addresses = [2, 0, 0, 0, 0, 8, 2, 0, 0, 0, 0, 9];
    tags.iter().flat_map(|tags| bodies.map(|body| [&addresses[..], tags, body].concat())).collect()
}

#[test]
#[ignore = "needs root and tshark"]
fn needs_tshark_tagged_and_odd_frames_arrive_unchanged() {
    for port in PORTS {
        let (rig, mut frames) =
            (Rig::start(&format!("--port {port} --rate 100Mbit --queue egcn")), odd_frames());
        let mut dumpcap = rig.veths.receiver.command("dumpcap");
        dumpcap.args([
            "-q",
            "-P",
            "-i",
            "eth0",
            "-f",
            "ether src 02:00:00:00:00:09",
            "-a",
            "duration:30",
        ]);
        dumpcap.args(["-w", "-", "-c", &frames.len().to_string()]);
        let mut dumpcap = dumpcap.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        wait_for_line(dumpcap.stderr.as_mut().unwrap(), "File:");
        let send_all = || {
            let mut own =
                nix::ifaddrs::getifaddrs()?.filter(|entry| entry.interface_name == "eth0");
            let address = own.find_map(|entry| entry.address?.as_link_addr().copied()).unwrap();
            let raw = socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None)?;
            Ok(frames.iter().try_for_each(|frame| {
                sendto(raw.as_raw_fd(), frame, &address, MsgFlags::empty()).map(drop)
            })?)
        };
        rig.veths.sender.run(send_all).unwrap();

        // A file header of 24 bytes, then each frame behind 16 bytes that end in its length.
        let (capture, mut seen) = (dumpcap.wait_with_output().unwrap().stdout, Vec::new());
        let mut rest = &capture[24..];
        while let Some(([.., a, b, c, d], after)) = rest.split_first_chunk::<16>() {
            let (frame, next) = after.split_at(u32::from_ne_bytes([*a, *b, *c, *d]) as usize);
            seen.push(frame.to_vec());
            rest = next;
        }
        frames.sort();
        seen.sort();
        assert_eq!(seen, frames, "{port}");
    }
}
