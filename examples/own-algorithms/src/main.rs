//! All of fairshare's commands, with one more congestion control algorithm and one more AQM.

mod backoff;
mod ramp;

fn main() -> std::process::ExitCode {
    let mut catalog = fairshare::Catalog::built_in();
    backoff::register(&mut catalog.rules);
    ramp::register(&mut catalog.queues);
    fairshare::run(catalog)
}
