//! Helpers for the tests that run real packets.
#![allow(dead_code, reason = "each test program uses some of them")]

use serde_json::Value;

/// The codes of a run's, a summary's or the live page's `diagnostics`.
pub fn codes(run: &Value) -> Vec<&str> {
    diagnostics(run).iter().map(|diagnostic| diagnostic["code"].as_str().unwrap()).collect()
}

/// The first diagnostic with this code.
#[track_caller]
pub fn diagnostic<'a>(run: &'a Value, code: &str) -> &'a Value {
    let found = diagnostics(run).iter().find(|diagnostic| diagnostic["code"] == code);
    found.unwrap_or_else(|| panic!("no `{code}` in {}", run["diagnostics"]))
}

fn diagnostics(run: &Value) -> &[Value] {
    run["diagnostics"].as_array().unwrap_or_else(|| panic!("no diagnostics in {run}"))
}

/// Under `nohup`, children inherit an ignored SIGHUP, which fairshare respects. A handler is not
/// inherited, so children started after this call get the default action.
pub fn stop_ignoring_sighup() {
    #[cfg(unix)]
    signal_hook::flag::register(signal_hook::consts::SIGHUP, Default::default()).unwrap();
}
