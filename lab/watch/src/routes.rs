//! Authorises requests, and routes them to the session.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};

use fairshare_report::STYLE;
use fairshare_scenario::Catalog;
use fairshare_units::InputError;
use serde_json::{Value, json};

use crate::editable::{Edit, FieldError, Fields};
use crate::http::{Request, Response};
use crate::save::Saver;
use crate::session::{Session, SessionCommand};
use crate::state;

const PAGE: &str = include_str!("../page/index.html");
/// `/token/TOKEN/main.js` is `/main.js?token=TOKEN`.
const TOKEN_DIRECTORY: &str = "/token/";
const FILES: [(&str, &str, &str); 7] = [
    ("/report.css", "text/css", STYLE),
    ("/watch.css", "text/css", include_str!("../page/watch.css")),
    ("/main.js", "text/javascript", include_str!("../page/main.js")),
    ("/api.js", "text/javascript", include_str!("../page/api.js")),
    ("/controls.js", "text/javascript", include_str!("../page/controls.js")),
    ("/history.js", "text/javascript", include_str!("../page/history.js")),
    ("/plots.js", "text/javascript", include_str!("../page/plots.js")),
];
const ROUTES: &str = "GET /api/state or /api/catalog; or POST to /api/set, /api/add, /api/stop, \
                      /api/remove, /api/pace, /api/restart or /api/save";

pub struct Routes {
    pub token: String,
    pub catalog: Catalog,
    pub session: Sender<SessionCommand>,
    pub saver: Arc<Saver>,
}

impl Routes {
    pub fn answer(&self, request: &Request) -> Response {
        let answered = self.authorize(request).and_then(|path| match &*request.method {
            "GET" => self.get(path, request),
            _ => self.post(path, fields(&request.body)?).map(|answer| Response::json(&answer)),
        });
        answered.unwrap_or_else(|error| error)
    }

    /// Returns the path of an authorised request. Other users of this machine can connect here, and
    /// so can a page from another site, even under its own host name by DNS rebinding.
    fn authorize<'a>(&self, request: &'a Request) -> Result<&'a str, Response> {
        let refuse = |cause| Err(Response::error(403, cause, "use the URL that fairshare printed"));
        let host = request.header("Host").unwrap_or_default();
        let bearer =
            request.header("Authorization").and_then(|value| value.strip_prefix("Bearer "));
        // Scripts import each other by relative URLs, which keep a directory but no query. A cookie would
        // go to every other server on this machine.
        let in_path = request.path.strip_prefix(TOKEN_DIRECTORY);
        let in_path = in_path.and_then(|rest| Some(rest.split_at(rest.find('/')?)));
        let (token, path) = in_path.unwrap_or_else(|| {
            (bearer.or(request.parameter("token")).unwrap_or_default(), &request.path)
        });
        match &*request.method {
            _ if !is_loopback(host) => refuse("this host name is not the page's"),
            _ if request
                .header("Origin")
                .is_some_and(|origin| origin != format!("http://{host}")) =>
            {
                refuse("the request comes from another origin")
            }
            _ if !constant_time_eq(token, &self.token) => refuse("every request needs the token"),
            "GET" | "POST" => Ok(path),
            _ => Err(Response::error(405, "there is no such method", ROUTES)),
        }
    }

    fn get(&self, path: &str, request: &Request) -> Result<Response, Response> {
        match path {
            "/" => Ok(Response::new("text/html", PAGE.replace("{token}", &self.token))),
            "/api/catalog" => Ok(Response::json(&state::catalog(&self.catalog))),
            "/api/state" => {
                let after =
                    request.parameter("after").map(str::parse).transpose().map_err(|_| {
                        Response::error(
                            400,
                            "`after` is not a frame's number",
                            "begin with `after=0`",
                        )
                    })?;
                Ok(Response::json(&self.call(move |session| state::State::of(session, after))?))
            }
            path => {
                let file = FILES.iter().find(|file| file.0 == path);
                let file = file.map(|&(_, media_type, text)| Response::new(media_type, text));
                file.or_else(|| self.saver.file(path.strip_prefix("/saved/")?)).ok_or_else(no_route)
            }
        }
    }

    fn post(&self, path: &str, mut fields: Fields) -> Result<Value, Response> {
        let mut take = |name: &str| {
            let missing =
                || InputError::new(format!("there is no `{name}`"), "add it to the object");
            fields.remove(name).ok_or_else(|| FieldError::at(name, missing()))
        };
        let edit = match path {
            "/api/set" => Edit::Set { key: take("key")?, value: take("value")? },
            "/api/stop" => Edit::Stop { flow: take("flow")?, removes: false },
            "/api/remove" => Edit::Stop { flow: take("flow")?, removes: true },
            "/api/add" => Edit::Add(std::mem::take(&mut fields)),
            "/api/pace" => return Ok(self.call(move |session| session.set_pace(&fields))??),
            "/api/restart" => return Ok(self.call(|session| session.restart())??),
            "/api/save" => {
                let mut saves = self.saver.lock();
                let snapshot = self.call(|session| session.snapshot())??;
                let saved = self.saver.save(&mut saves, snapshot, &self.catalog);
                return saved.map_err(|error| match error.downcast::<InputError>() {
                    Ok(input) => FieldError::from(input).into(),
                    Err(error) => Response::error(500, &format!("{error:#}"), "try again"),
                });
            }
            _ => return Err(no_route()),
        };
        if let Some(name) = fields.keys().next() {
            let error = InputError::new(format!("unknown key `{name}`"), "leave it out");
            return Err(FieldError::at(name, error).into());
        }
        Ok(self.call(move |session| session.edit(&edit))??)
    }

    /// Runs `command` on the session's thread, between two steps.
    fn call<T: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Session) -> T + Send + 'static,
    ) -> Result<T, Response> {
        let (reply, answer) = mpsc::channel();
        // If the session has ended, the command is dropped along with `reply`.
        let _ = self.session.send(Box::new(move |session| drop(reply.send(command(session)))));
        answer.recv().map_err(|_| Response::error(503, "the run is over", "start fairshare again"))
    }
}

impl From<FieldError> for Response {
    fn from(FieldError { field, error }: FieldError) -> Self {
        let error = json!({ "field": field, "cause": error.cause(), "fix": error.fix() });
        Self { status: 400, ..Self::json(&json!({ "error": error })) }
    }
}

fn no_route() -> Response {
    Response::error(404, "there is no such route", ROUTES)
}

/// Each value as its text, as in a scenario file: `3` and `"3"` are the same.
fn fields(body: &[u8]) -> Result<Fields, Response> {
    if body.trim_ascii().is_empty() {
        return Ok(Fields::new());
    }
    let object: BTreeMap<String, Value> = serde_json::from_slice(body).map_err(|error| {
        let fix = r#"send one like {"key": "link.rate", "value": "5Mbit"}"#;
        Response::error(400, &format!("the body is not a JSON object: {error}"), fix)
    })?;
    let text = |value: Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    let given = object.into_iter().filter(|(_, value)| !value.is_null());
    Ok(given.map(|(name, value)| (name, text(value))).collect())
}

/// Any port is allowed, because `ssh -L` may change it.
fn is_loopback(host: &str) -> bool {
    let with_port = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
    let name = with_port.map_or(host, |(name, _)| name).trim_matches(['[', ']']);
    name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

fn constant_time_eq(a: &str, b: &str) -> bool {
    a.len() == b.len() && a.bytes().zip(b.bytes()).fold(0, |all, (a, b)| all | (a ^ b)) == 0
}
