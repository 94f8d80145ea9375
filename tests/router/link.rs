//! What the link does to traffic.

use std::process::{Command, Stdio};
use std::time::Instant;

use fairshare_router::forward::{Config, Route, Router};
use fairshare_router::net::{VethTopology, veth};
use fairshare_units::Duration;
use nix::sys::socket::{setsockopt, sockopt};

use crate::common::{Sandbox, number, stdout_of};
use crate::rig::{PORTS, Rig, intervals, min_delay_ms, send_signal, udp_between, wait_for_line};

#[test]
#[ignore = "needs root"]
fn tcp_works_over_default_veths_with_rate_delay_loss_and_ecn_together() {
    for port in PORTS {
        let rig = Rig::start(&format!(
            "--port {port} --rate 200Mbit --delay 1ms --queue egcn --loss 0.2%"
        ));
        let began = Instant::now();
        rig.transfer(VethTopology::RECEIVER_V4, 2_500_000);
        rig.transfer(VethTopology::RECEIVER_V6, 2_500_000);
        assert!(began.elapsed().as_secs_f64() > 0.2, "5 MB take that long at 200 Mbit/s");
        let forward = &rig.stop().0["forward"];
        assert!(number(&forward["sent"]) > 5e6 / 1500.0, "{forward}");
        assert!(
            number(&forward["marked"]) > 0.0 && number(&forward["dropped"]["loss"]) > 0.0,
            "{forward}"
        );
    }
}

#[test]
#[ignore = "needs root"]
fn tcp_works_with_no_limit_with_jumbo_frames_and_into_an_interface_without_offloads() {
    for (port, flags) in [("pnet", ""), ("batch", ""), ("pnet", "--rate 500Mbit --buffer 500p")] {
        let veths = VethTopology::new().unwrap();
        veths.set_mtu(9000).unwrap();
        // The kernel must now finish our checksums, and the receiver checks them.
        veths.router.turn_offloads_off(VethTopology::B).unwrap();
        veths.receiver.turn_offloads_off(VethTopology::HOST_INTERFACE).unwrap();
        let rig = Rig::on(veths, Sandbox::new(), &format!("--port {port} {flags}"));
        rig.transfer(VethTopology::RECEIVER_V4, 2_000_000);
        rig.transfer(VethTopology::RECEIVER_V6, 2_000_000);
        let forward = &rig.stop().0["forward"];
        assert!(number(&forward["sent_bytes"]) / number(&forward["sent"]) > 6000.0, "{forward}");
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn needs_ip_tcp_works_through_a_vxlan_tunnel() {
    for flags in ["", "--rate 500Mbit --buffer 500p"] {
        let rig = Rig::start(flags);
        for (host, own, peer) in [
            (&rig.veths.sender, 1, VethTopology::RECEIVER_V4),
            (&rig.veths.receiver, 2, VethTopology::SENDER_V4),
        ] {
            let script = format!(
                "ip link add name vx up type vxlan id 5 remote {peer} dstport 4789 dev eth0 && \
                 ip address add 198.19.0.{own}/24 dev vx"
            );
            stdout_of(host.command("sh").args(["-c", &script]).output().unwrap());
        }
        rig.transfer([198, 19, 0, 2], 2_000_000);
        assert_eq!(rig.stop().0["forward"]["dropped"]["refused"], 0);
    }
}

#[test]
#[ignore = "needs root, iperf3 and tshark"]
fn needs_iperf3_needs_tshark_the_receiver_sees_ce_marks_and_valid_checksums() {
    let rig = Rig::start("--rate 20Mbit --delay 10ms --queue egcn --pcap router.pcap");
    let (veths, capture) = (&rig.veths, rig.sandbox.path("receiver.pcap"));
    let mut dumpcap = veths.receiver.command("dumpcap");
    dumpcap.args(["-q", "-i", "eth0", "-w", "-"]).stdout(std::fs::File::create(&capture).unwrap());
    let mut dumpcap = dumpcap.stderr(Stdio::piped()).spawn().unwrap();
    wait_for_line(dumpcap.stderr.as_mut().unwrap(), "File:");
    for address in [VethTopology::RECEIVER_V4.to_string(), VethTopology::RECEIVER_V6.to_string()] {
        let mut server = veths.receiver.command("iperf3");
        let mut server =
            server.args(["-s", "-1", "--forceflush"]).stdout(Stdio::piped()).spawn().unwrap();
        wait_for_line(server.stdout.as_mut().unwrap(), "listening");
        stdout_of(
            veths
                .sender
                .command("iperf3")
                .args(["-C", "reno", "-t", "1", "-c", &address])
                .output()
                .unwrap(),
        );
        server.wait().unwrap();
    }
    send_signal(&dumpcap, nix::sys::signal::SIGTERM);
    dumpcap.wait().unwrap();
    let (_, sandbox) = rig.stop();

    let fields = |file: &str, fields: &str| {
        let checks =
            "-n -o ip.check_checksum:TRUE -o tcp.check_checksum:TRUE -T fields -E separator=,";
        let mut tshark = Command::new("tshark");
        tshark.args(checks.split(' ')).args(fields.split(' ')).args(["-Y", "tcp", "-r"]);
        stdout_of(tshark.arg(sandbox.path(file)).output().unwrap())
    };
    // A status of 1 is a good checksum, and 3 is CE.
    let seen =
        fields("receiver.pcap", "-e ip.checksum.status -e ip.dsfield.ecn -e ipv6.tclass.ecn");
    assert!(seen.lines().all(|row| !row.starts_with(['0', '2'])));
    assert!(["1,3,", ",,3"].iter().all(|marked| seen.lines().any(|row| row == *marked)));
    let written = fields("router.pcap", "-e tcp.checksum.status -e frame.len");
    let is_sound = |row: &str| {
        row.strip_prefix("1,").is_some_and(|length| length.parse::<u32>().unwrap() <= 1514)
    };
    assert!(written.lines().count() > 200 && written.lines().all(is_sound));
}

#[test]
#[ignore = "needs root"]
fn each_direction_and_port_has_its_own_delay() {
    let rig = Rig::start("--delay 30ms --back-delay 5ms --delay-for 7=15ms");
    let (usual, special) = (rig.udp(9), rig.udp(7));
    for (from, to, delay) in [
        (&usual.0, &usual.1, 30.0),
        (&usual.1, &usual.0, 5.0),
        (&special.0, &special.1, 15.0),
        (&special.1, &special.0, 15.0),
    ] {
        let trip = min_delay_ms(from, to, 10);
        assert!((delay..delay + 9.0).contains(&trip), "{trip} ms for {delay} ms");
    }
}

#[test]
#[ignore = "needs root"]
fn ten_delays_of_1_ms_in_a_row_are_one_of_10_ms() {
    let veths = VethTopology::new().unwrap();
    for hop in 1..10 {
        veth((&veths.router, &format!("out{hop}")), (&veths.router, &format!("in{hop}"))).unwrap();
    }
    let start = |hop| {
        let from = if hop == 0 { VethTopology::A.into() } else { format!("in{hop}") };
        let to = if hop == 9 { VethTopology::B.into() } else { format!("out{}", hop + 1) };
        let forward = Route::new(&[], Duration::from_millis(1));
        veths
            .router
            .run(|| Router::start(&from, &to, Config { forward, ..Config::default() }))
            .unwrap()
    };
    let _routers: Vec<Router> = (0..10).map(start).collect();
    let (from, to) = udp_between(&veths.sender, &veths.receiver, 9);
    // One trip that the machine's other work leaves alone is enough.
    let mut shortest = f64::MAX;
    crate::rig::wait_until(|| {
        shortest = shortest.min(min_delay_ms(&from, &to, 5));
        shortest < 11.0
    });
    assert!(shortest >= 10.0, "{shortest} ms");
}

#[test]
#[ignore = "needs root"]
fn a_udp_super_frame_meets_the_buffer_packet_by_packet_and_waits_at_most_buffer_over_rate() {
    let rig = Rig::start("--rate 1.47Mbit --buffer 10p --stats run.jsonl");
    let (from, to) = rig.udp(9);
    // Forty packets of 1470 bytes, which take 8 ms each. One is sent at once, and ten wait.
    setsockopt(&from, sockopt::UdpGsoSegment, &1442).unwrap();
    from.send(&(0..40 * 1442).map(|n| (n / 1442) as u8).collect::<Vec<_>>()).unwrap();
    let mut datagram = [0; 2000];
    for index in 0..11 {
        assert_eq!((to.recv(&mut datagram).unwrap(), datagram[0]), (1442, index));
    }
    let (totals, sandbox) = rig.stop();
    assert!(number(&totals["forward"]["dropped"]["overflow"]) >= 29.0);
    let lines = intervals(&sandbox.read("run.jsonl"));
    let longest =
        lines.iter().filter_map(|line| line["max_queue_delay_ms"].as_f64()).fold(0.0, f64::max);
    assert!((79.0..=81.0).contains(&longest), "{longest} ms");
}

#[test]
#[ignore = "needs root"]
fn a_trace_holds_packets_through_its_outage() {
    let sandbox = Sandbox::new();
    sandbox.write("outage", "500\n501\n502\n");
    let began = Instant::now();
    let rig = Rig::on(VethTopology::new().unwrap(), sandbox, "--trace outage");
    let (from, to) = rig.udp(9);
    min_delay_ms(&from, &to, 1);
    assert!(began.elapsed().as_millis() >= 500);
}
