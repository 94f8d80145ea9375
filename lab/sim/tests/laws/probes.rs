//! On an idle path a probe reads the base RTT, and its loss is what the links dropped.

use fairshare_measure::recording::Ping;
use fairshare_units::Random;

use crate::draw::{pick, summary_of};

#[test]
fn an_idle_path_reads_its_base_rtt_and_its_links_loss() {
    for seed in 0..100 {
        let random = &mut Random::new(seed, "path");
        let rtt_ms = pick(random, &[1.0, 20.0, 300.0]);
        let (mut text, mut expected_ms) = (String::from("duration = '20s'\n"), rtt_ms);
        let (mut routes, mut jitter_ms) = ([Vec::new(), Vec::new()], 0.0);
        for link in 0..pick(random, &[1, 2, 4]) {
            let (mbit, delay) = (pick(random, &[10.0, 100.0]), pick(random, &[0.0, 7.0]));
            let (jitter, loss) = (pick(random, &[0.0, 0.0, 2.0]), pick(random, &[0, 0, 10]));
            text += &format!(
                "[[link]]\nname = 'l{link}'\nrate = '{mbit}Mbit'\ndelay = '{delay}ms'\n\
                 jitter = '{jitter}ms'\nloss = '{loss}%'\n"
            );
            expected_ms += delay + jitter / 2.0 + 64.0 * 8.0 / (mbit * 1e3);
            jitter_ms += jitter;
            routes[usize::from(link > 0 && random.chance(0.5))].push(format!("l{link}"));
        }
        let [path, back] = routes;
        text += &format!(
            "[[flow]]\nrtt = '{rtt_ms}ms'\nping = '20ms'\npath = {path:?}\nback = {back:?}"
        );

        let summary = summary_of(&text);
        let Some(Ping { mean: Some(mean), lost: Some(lost), overdue: None, .. }) = summary.ping_ms
        else {
            panic!("{:?} of\n{text}", summary.ping_ms)
        };
        let tolerance = 0.002 * expected_ms + 0.06 * jitter_ms;
        assert!((mean - expected_ms).abs() <= tolerance, "{mean}, not {expected_ms}, of\n{text}");
        assert_eq!((lost * 1000.0).round() as u64, summary.drops + summary.losses, "{text}");
    }
}

fn probe_behind(link: &str) -> Ping {
    let text = format!(
        "duration = '10s'\nlink = {{ {link} }}\nflow = [{{ rtt = '30ms', ping = '10ms' }}]"
    );
    summary_of(&text).ping_ms.unwrap()
}

#[test]
fn probes_that_an_outage_drops_are_lost_even_if_the_run_ends_soon_after() {
    // The buffer and the transmitter keep 41 of the 400 that are sent meanwhile.
    let ping = probe_behind("rate = '5Mbit, 0@5s, 5Mbit@9s', buffer = '40p'");
    assert!((0.355..=0.362).contains(&ping.lost.unwrap()) && ping.overdue.is_none(), "{ping:?}");
}

#[test]
fn probes_that_are_still_queued_at_the_end_are_overdue() {
    let ping = probe_behind("rate = '5Mbit, 0@7s, 5Mbit@20s', buffer = '1000p'");
    assert!(ping.lost == Some(0.0) && (0.29..=0.3).contains(&ping.overdue.unwrap()), "{ping:?}");
}

#[test]
fn a_probe_samples_every_phase_of_a_periodic_link() {
    let Ping { mean, max, .. } = probe_behind("rate = '50Mbit', aggregate = '5ms'");
    assert!((32.3..32.7).contains(&mean.unwrap()) && max.unwrap() > 34.9, "{mean:?} {max:?}");
}
