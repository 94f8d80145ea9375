//! A minimal HTTP/1.1 server: one request of bounded size per connection.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MAX_CONNECTIONS: usize = 64;
/// Large, because browsers send the cookies of every other server on localhost.
const MAX_REQUEST_BYTES: usize = 64 << 10;
const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Request {
    pub method: String,
    pub path: String,
    query: String,
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|(other, _)| other.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.trim())
    }

    /// A query parameter. None of ours needs percent-decoding.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
    }
}

pub struct Response {
    pub status: u16,
    pub media_type: &'static str,
    /// Its Content-Security-Policy.
    pub policy: &'static str,
    pub body: Vec<u8>,
}

impl Response {
    pub fn new(media_type: &'static str, body: impl Into<Vec<u8>>) -> Self {
        let policy =
            "default-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'";
        Self { status: 200, media_type, policy, body: body.into() }
    }

    pub fn json(value: &impl serde::Serialize) -> Self {
        let mut body = serde_json::to_vec(value).unwrap_or_default();
        body.push(b'\n');
        Self::new("application/json", body)
    }

    pub fn error(status: u16, cause: &str, fix: &str) -> Self {
        Self {
            status,
            ..Self::json(&serde_json::json!({ "error": { "cause": cause, "fix": fix } }))
        }
    }
}

/// Serves connections until the process exits.
pub fn serve(listener: TcpListener, answer: impl Fn(Request) -> Response + Send + Sync + 'static) {
    let answer = Arc::new(answer);
    for stream in listener.incoming() {
        match stream {
            // Each open connection holds a reference.
            Ok(stream) if Arc::strong_count(&answer) <= MAX_CONNECTIONS => {
                let answer = answer.clone();
                // If either fails, the connection closes, and the page tries again.
                let _ =
                    std::thread::Builder::new().spawn(move || handle_connection(stream, &*answer));
            }
            Ok(_) => {}
            Err(_) => std::thread::sleep(Duration::from_millis(50)),
        }
    }
}

fn handle_connection(
    mut stream: TcpStream,
    answer: &dyn Fn(Request) -> Response,
) -> io::Result<()> {
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    stream.set_nodelay(true)?;
    let Response { status, media_type, policy, body } =
        read(&mut stream)?.map_or_else(|error| error, answer);
    let head = format!(
        "HTTP/1.1 {status} {}\r\nContent-Type: {media_type}; charset=utf-8\r\nContent-Length: {}\r\n\
         Content-Security-Policy: {policy}\r\nX-Content-Type-Options: nosniff\r\n\
         Referrer-Policy: same-origin\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n",
        if status == 200 { "OK" } else { "Error" },
        body.len()
    );
    stream.write_all(&[head.as_bytes(), &body].concat())?;
    stream.shutdown(Shutdown::Write)?;
    // Closing with unread input would reset the connection, and lose the response.
    io::copy(&mut stream.take(16 * MAX_REQUEST_BYTES as u64), &mut io::sink()).map(drop)
}

/// Reads a request, or returns the error response for an invalid one.
fn read(stream: &mut TcpStream) -> io::Result<Result<Request, Response>> {
    let (mut bytes, mut chunk, began) = (Vec::new(), [0; 4096], Instant::now());
    loop {
        match stream.read(&mut chunk)? {
            count if count == 0 || began.elapsed() > TIMEOUT => {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            count => bytes.extend(&chunk[..count]),
        }
        if bytes.len() > MAX_REQUEST_BYTES {
            return Ok(Err(Response::error(413, "the request is too long", "send at most 64 kB")));
        } else if let Some(request) = parse(&bytes).transpose() {
            return Ok(request);
        }
    }
}

/// Returns `None` while the request is incomplete.
fn parse(bytes: &[u8]) -> Result<Option<Request>, Response> {
    let wrong = |cause: &str| Response::error(400, cause, "send HTTP/1.1, with a Content-Length");
    let mut headers = [httparse::EMPTY_HEADER; 100];
    let mut head = httparse::Request::new(&mut headers);
    let parsed = head.parse(bytes).map_err(|error| wrong(&error.to_string()))?;
    let httparse::Status::Complete(head_length) = parsed else { return Ok(None) };
    let target = head.path.unwrap_or_default();
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let text = |header: &httparse::Header| {
        (header.name.into(), String::from_utf8_lossy(header.value).into())
    };
    let request = Request {
        method: head.method.unwrap_or_default().into(),
        path: path.into(),
        query: query.into(),
        headers: head.headers.iter().map(text).collect(),
        body: bytes[head_length..].into(),
    };
    let length = request.header("Content-Length").map_or(Ok(0), str::parse::<usize>).ok();
    let length = length.filter(|_| request.header("Transfer-Encoding").is_none());
    let length = length.ok_or_else(|| wrong("the body's length is not given"))?;
    Ok((request.body.len() >= length).then_some(request))
}
