//! A running page, and a client of its routes.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::common::{Sandbox, number};

/// Far more than it takes, since the machine may be busy.
const TIMEOUT: Duration = Duration::from_secs(90);

#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < TIMEOUT, "never: {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

pub struct Watching {
    pub child: Child,
    pub url: String,
    pub host: String,
    pub token: String,
}

impl Watching {
    pub fn start(sandbox: &Sandbox, args: &str) -> Self {
        Self::of(sandbox.command(&format!("watch --no-open {args}")))
    }

    pub fn of(mut command: Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let url = line.trim().to_string();
        let (host, token) = url.strip_prefix("http://").unwrap().split_once("/?token=").unwrap();
        Self { child, host: host.into(), token: token.into(), url }
    }

    /// Sends a request with just these `headers`, and gives the status and the body.
    pub fn request(&self, line: &str, headers: &[&str], body: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
        write!(stream, "{line} HTTP/1.1\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len())
            .unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.into())
    }

    pub fn get(&self, path: &str) -> String {
        let (host, token) =
            (format!("Host: {}", self.host), format!("Authorization: Bearer {}", self.token));
        let (status, body) = self.request(&format!("GET {path}"), &[&host, &token], "");
        assert_eq!(status, 200, "{path}: {body}");
        body
    }

    pub fn state(&self) -> Value {
        serde_json::from_str(&self.get("/api/state")).unwrap()
    }

    pub fn frames(&self) -> Vec<Value> {
        let mut state: Value = serde_json::from_str(&self.get("/api/state?after=0")).unwrap();
        std::mem::take(state["frames"].as_array_mut().unwrap())
    }

    #[track_caller]
    pub fn post_for(&self, status: u16, route: &str, body: &Value) -> Value {
        let (host, token) =
            (format!("Host: {}", self.host), format!("Authorization: Bearer {}", self.token));
        let answer =
            self.request(&format!("POST /api/{route}"), &[&host, &token], &body.to_string());
        assert_eq!(answer.0, status, "{route} {body}: {}", answer.1);
        serde_json::from_str(&answer.1).unwrap()
    }

    #[track_caller]
    pub fn post(&self, route: &str, body: Value) -> Value {
        self.post_for(200, route, &body)
    }

    /// Sets a key, and says from when that holds.
    pub fn set(&self, key: &str, value: &str) -> f64 {
        number(&self.post("set", json!({ "key": key, "value": value }))["at_s"])
    }

    /// Lets a simulation run for `seconds` more, as fast as it can, and gives its state then.
    pub fn run_for(&self, seconds: f64) -> Value {
        let now = number(&self.post("pace", json!({ "paused": true }))["at_s"]);
        self.post("pace", json!({ "speed": 1000, "until": format!("{:.2}s", now + seconds) }));
        eventually("it pauses", || Some(self.state()).filter(|state| state["paused"] == true))
    }

    pub fn interrupt(mut self) -> ExitStatus {
        let pid = self.child.id().to_string();
        assert!(Command::new("sh").args(["-c", "kill -INT $0", &pid]).status().unwrap().success());
        self.child.wait().unwrap()
    }
}

impl Drop for Watching {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
