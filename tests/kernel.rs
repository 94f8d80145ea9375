//! `fairshare kernel`, and our rules over kernel TCP.
#![cfg(target_os = "linux")]

mod common;

use common::Sandbox;

#[test]
fn a_rule_given_twice_is_refused() {
    let error = Sandbox::new().fail("kernel --rule aimd --rule aimd:alpha=2", 2);
    assert!(error.contains("`fs_aimd`") && error.contains("once"), "{error}");
}

#[test]
#[cfg(not(feature = "kernel"))]
fn a_build_without_the_feature_says_so() {
    assert!(Sandbox::new().fail("kernel", 1).contains("--features kernel"));
}

/// Each test registers another rule, since the names are shared by the whole machine.
#[cfg(feature = "kernel")]
mod needs_bpf {
    use std::hash::{DefaultHasher, Hasher};
    use std::io::{BufRead, BufReader, Read, Write};
    use std::net::{TcpListener, TcpStream};
    use std::process::{Child, Stdio};
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU64, Ordering};
    use std::thread::JoinHandle;
    use std::time::{Duration, Instant};

    use fairshare_router::forward::{Config, LinkConfig, Route, Router};
    use fairshare_router::link::LinkSettings;
    use fairshare_router::net::VethTopology;
    use fairshare_units::Random;
    use nix::sys::signal::{Signal, kill};
    use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrIn, sockopt};
    use nix::unistd::Pid;

    use super::common::{Sandbox, number};

    struct Agent(Child);

    impl Agent {
        fn start(rule: &str) -> Self {
            let sandbox = Sandbox::new();
            let mut command = sandbox.command(&format!("kernel --rule {rule}"));
            let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
            let mut listing = String::new();
            BufReader::new(child.stdout.take().unwrap()).read_line(&mut listing).unwrap();
            let agent = Self(child);
            assert!(listing.starts_with("fs_"), "{}", agent.stop());
            agent
        }

        fn signal(&self, signal: Signal) {
            kill(Pid::from_raw(self.0.id() as i32), signal).unwrap();
        }

        /// Gives its log.
        fn stop(mut self) -> String {
            self.signal(Signal::SIGTERM);
            let mut log = String::new();
            self.0.stderr.take().unwrap().read_to_string(&mut log).unwrap();
            log
        }
    }

    impl Drop for Agent {
        fn drop(&mut self) {
            let _ = self.0.kill();
            let _ = self.0.wait();
        }
    }

    fn is_registered(name: &str) -> bool {
        let names = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_available_congestion_control");
        names.unwrap().split_whitespace().any(|known| known == name)
    }

    /// Two hosts 4 ms apart, with 1% loss.
    fn network() -> (VethTopology, Router) {
        let veths = VethTopology::new().unwrap();
        let route = |path| Route::new(path, fairshare_units::Duration::from_millis(2));
        let settings = LinkSettings { loss: "1%".parse().unwrap(), ..LinkSettings::default() };
        let links = vec![LinkConfig { name: "lossy".into(), settings, queue: None }];
        let (forward, back) = (route(&[0]), route(&[]));
        let router = veths.start_router(Config { links, forward, back, ..Config::default() });
        (veths, router.unwrap())
    }

    /// Random bytes on their way under one congestion control.
    struct Transfer {
        stream: TcpStream,
        random: Random,
        sent: DefaultHasher,
        total: u64,
        arrived: Arc<AtomicU64>,
        receiver: JoinHandle<u64>,
    }

    impl Transfer {
        fn open(veths: &VethTopology, control: &str) -> Self {
            let listener = veths
                .receiver
                .run(|| Ok(TcpListener::bind((VethTopology::RECEIVER_V4, 0))?))
                .unwrap();
            let to = std::net::SocketAddrV4::new(
                VethTopology::RECEIVER_V4,
                listener.local_addr().unwrap().port(),
            );
            let connect = || {
                let fd = socket::socket(
                    AddressFamily::Inet,
                    SockType::Stream,
                    SockFlag::SOCK_CLOEXEC,
                    None,
                )?;
                socket::setsockopt(&fd, sockopt::TcpCongestion, &control.into())?;
                socket::connect(std::os::fd::AsRawFd::as_raw_fd(&fd), &SockaddrIn::from(to))?;
                Ok(TcpStream::from(fd))
            };
            let stream = veths.sender.run(connect).unwrap();
            let arrived = Arc::<AtomicU64>::default();
            let count = arrived.clone();
            let receiver = std::thread::spawn(move || {
                let (mut stream, mut hash) = (listener.accept().unwrap().0, DefaultHasher::new());
                let mut block = [0; 1000];
                while stream.read_exact(&mut block).is_ok() {
                    hash.write(&block);
                    count.fetch_add(1, Ordering::Relaxed);
                }
                hash.finish()
            });
            Self {
                stream,
                random: Random::new(1, "data"),
                sent: DefaultHasher::new(),
                total: 0,
                arrived,
                receiver,
            }
        }

        fn send(&mut self, kilobytes: u64) {
            for _ in 0..kilobytes {
                let block: [u8; 1000] = std::array::from_fn(|_| self.random.bits() as u8);
                self.sent.write(&block);
                self.stream.write_all(&block).unwrap();
            }
            self.total += kilobytes;
        }

        fn wait_for(&self, kilobytes: u64) {
            let began = Instant::now();
            while self.arrived.load(Ordering::Relaxed) < kilobytes {
                assert!(began.elapsed() < Duration::from_secs(60), "the transfer is stuck");
                std::thread::sleep(Duration::from_millis(5));
            }
        }

        fn finish(self) {
            self.wait_for(self.total);
            drop(self.stream);
            assert_eq!(self.receiver.join().unwrap(), self.sent.finish());
        }
    }

    #[test]
    #[ignore = "needs root and eBPF struct_ops"]
    fn a_transfer_survives_the_agents_death_and_a_new_agent_can_start() {
        let default =
            || std::fs::read_to_string("/proc/sys/net/ipv4/tcp_congestion_control").unwrap();
        let (before, (veths, _router)) = (default(), network());
        let agent = Agent::start("tcp-f");
        assert!(Sandbox::new().fail("kernel --rule tcp-f", 1).contains("registered already"));
        let mut transfer = Transfer::open(&veths, "fs_tcp_f");
        transfer.send(1000);
        transfer.wait_for(300);
        drop(agent);
        assert!(!is_registered("fs_tcp_f"));
        transfer.send(1000);

        let agent = Agent::start("tcp-f");
        let mut second = Transfer::open(&veths, "fs_tcp_f");
        second.send(100);
        second.finish();
        transfer.finish();
        assert_eq!(default(), before);
        assert!(agent.stop().contains("1 served, 0 without ECN"));
        assert!(!is_registered("fs_tcp_f"));
    }

    #[test]
    #[ignore = "needs root and eBPF struct_ops"]
    fn a_stalled_agent_leaves_its_flows_to_reno_and_says_so() {
        let (veths, _router) = network();
        veths.sender.sysctl("ipv4/tcp_ecn", "0").unwrap();
        let agent = Agent::start("bimodal");
        let mut transfer = Transfer::open(&veths, "fs_bimodal");
        transfer.send(100);
        transfer.wait_for(100);
        agent.signal(Signal::SIGSTOP);
        for _ in 0..3 {
            transfer.send(200);
            transfer.wait_for(transfer.total);
            std::thread::sleep(Duration::from_millis(150));
        }
        agent.signal(Signal::SIGCONT);
        transfer.send(300);
        transfer.finish();
        std::thread::sleep(Duration::from_secs(2));
        let log = agent.stop();
        for news in ["fell back to Reno", "net.ipv4.tcp_ecn=1", "0 still open"] {
            assert!(log.contains(news), "{news}: {log}");
        }
    }

    #[test]
    #[ignore = "needs root and eBPF struct_ops"]
    fn one_scenario_mixes_our_rules_with_the_kernels() {
        let sandbox = Sandbox::new();
        let scenario = r#"
            duration = "3s"
            link = { rate = "10Mbit" }
            flow = [
                { rtt = "20ms", rule = "aimd:alpha=0.001,beta=1" },
                { rtt = "20ms", rule = "dctcp" },
                { rtt = "20ms", rule = "linux:cc=reno" },
            ]
            setup = [{ queue = "step:threshold=2p" }]
        "#;
        sandbox.write("s.toml", scenario);
        let run = &sandbox.json("compare s.toml --on veth --transport tcp --json")["results"][0];
        let rate = |flow: usize| number(&run["flows"][flow]["throughput_bps"]);
        // Its first mark leaves this rule two packets per RTT for good: 1.2 Mbit/s at most.
        // Under Reno it would have had a third of the link.
        assert!(rate(0) < 1.6e6 && rate(1) > 0.0 && rate(2) > 0.0, "{run}");
        assert!(number(&run["flows"][0]["marks"]) > 0.0, "{run}");
    }
}
