//! A `simple_switch` that runs `replay.p4`, and reads and writes capture files.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use fairshare_router::net::Namespace;
use nix::sys::stat::Mode;

use crate::common::{Sandbox, repository, stdout_of};

/// The start of a pcap file of Ethernet frames, as 32-bit words.
const FILE_HEADER: [u32; 6] = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1];
const RECORD_HEADER: usize = 16;
/// Only a switch that hangs takes this long.
const TIMEOUT: Duration = Duration::from_secs(600);

pub struct Switch {
    process: Child,
    /// Thrift listens on every address, so the switch gets its own network namespace.
    namespace: Namespace,
    /// A named pipe: the switch waits on it until the settings are in place.
    input: File,
    /// How much of the output file has been read.
    taken: usize,
    sandbox: Sandbox,
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

impl Switch {
    pub fn start() -> Self {
        let sandbox = Sandbox::new();
        let mut compiler = Command::new("p4c-bm2-ss");
        compiler.arg("-I").arg(repository("p4")).arg(repository("tests/p4_match/replay.p4"));
        stdout_of(compiler.arg("-o").arg(sandbox.path("replay.json")).output().unwrap());

        nix::unistd::mkfifo(&sandbox.path("one_in.pcap"), Mode::S_IRWXU).unwrap();
        let mut input =
            File::options().read(true).write(true).open(sandbox.path("one_in.pcap")).unwrap();
        input.write_all(&words(&FILE_HEADER)).unwrap();
        sandbox.write("two_in.pcap", words(&FILE_HEADER));

        let namespace = Namespace::new().unwrap();
        let arguments = "--use-files 0 -i 1@one -i 2@two --log-level off replay.json";
        let mut command = namespace.command("simple_switch");
        // A switch that was built without nanomsg sends no notifications, and refuses the flag.
        let help = Command::new("simple_switch").arg("--help").output().unwrap().stdout;
        if String::from_utf8_lossy(&help).contains("--notifications-addr") {
            command.args(["--notifications-addr", "inproc://unused"]);
        }
        command
            .args(arguments.split_whitespace())
            .current_dir(sandbox.path(""))
            .stdout(Stdio::null());
        let process = command.spawn().unwrap();
        let taken = size_of_val(&FILE_HEADER);
        let mut switch = Self { process, namespace, input, taken, sandbox };
        switch.wait_until(|switch| {
            switch.namespace.run(|| Ok(TcpStream::connect("127.0.0.1:9090")?)).is_ok()
        });
        switch.control("set_queue_depth 1000000\n");
        switch
    }

    /// Runs `commands` in `simple_switch_CLI`, and returns its output.
    pub fn control(&self, commands: &str) -> String {
        self.sandbox.write("commands", commands);
        let commands = File::open(self.sandbox.path("commands")).unwrap();
        let replies = stdout_of(
            self.namespace.command("simple_switch_CLI").stdin(commands).output().unwrap(),
        );
        assert!(!replies.contains("Error") && !replies.contains("Invalid"), "{replies}");
        replies
    }

    /// Sends `frames` through the switch. They must come back with the same lengths.
    pub fn replay(&mut self, frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let record = |frame: &Vec<u8>| {
            [&words(&[0, 0, frame.len() as u32, frame.len() as u32])[..], frame].concat()
        };
        let records: Vec<u8> = frames.iter().flat_map(record).collect();
        let (start, end) = (self.taken, self.taken + records.len());
        let mut input = self.input.try_clone().unwrap();
        thread::spawn(move || input.write_all(&records).unwrap());

        let path = self.sandbox.path("two_out.pcap");
        self.wait_until(|_| path.metadata().is_ok_and(|file| file.len() >= end as u64));
        self.taken = end;
        let output = std::fs::read(path).unwrap();
        let mut rest = &output[start..];
        let next = |sent: &Vec<u8>| {
            let mut record = vec![0; RECORD_HEADER + sent.len()];
            rest.read_exact(&mut record).unwrap();
            record.split_off(RECORD_HEADER)
        };
        frames.iter().map(next).collect()
    }

    fn wait_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        let start = Instant::now();
        while !is_done(self) {
            assert_eq!(self.process.try_wait().unwrap(), None, "the switch has ended");
            assert!(start.elapsed() < TIMEOUT, "the switch hangs");
            thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        // It never exits by itself.
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
