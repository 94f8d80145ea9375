//! A healthy run has no warning.

use fairshare_units::Random;
use rayon::prelude::*;

use crate::draw::{pick, summary_of};

#[test]
fn standard_flows_on_a_healthy_link_get_no_warning() {
    (0..100).into_par_iter().for_each(|seed| {
        let random = &mut Random::new(seed, "healthy");
        let queue =
            pick(random, &["droptail", "red", "codel", "fq-codel", "pie", "egcn", "targeted"]);
        let (rule, mbit) = (pick(random, &["reno", "cubic"]), pick(random, &[5, 10, 20]));
        let (rtt, count) = (pick(random, &["20ms", "30ms..60ms"]), pick(random, &[2, 5]));
        let mut text = format!(
            "duration = '20s'\nlink = {{ rate = '{mbit}Mbit' }}\n\
             setup = [{{ queue = '{queue}', rule = '{rule}' }}]\n\
             [[flow]]\nrtt = '{rtt}'\ncount = {count}\n"
        );
        for other in [
            "ping = '20ms'",
            "constant = '300kbit'",
            "arrivals = '10/s'\nsize = '10kB'",
            "start = '3s'\nsize = '200kB'",
            "start = '4s'\nstop = '12s'",
        ] {
            if random.chance(0.4) {
                text += &format!("[[flow]]\nrtt = '{rtt}'\n{other}\n");
            }
        }
        assert_eq!(summary_of(&text).diagnostics, [], "{text}");
    });
}

#[test]
fn a_link_that_is_idle_between_arrivals_gets_no_warning() {
    let summary = summary_of(
        "duration = '2s'\nlink = { rate = '500Mbit', buffer = '200p' }\n\
         setup = [{ queue = 'step:threshold=5p', rule = 'dctcp' }]\n\
         flow = [{ rtt = '200us', arrivals = '40/s', size = '600kB', stop = '1.9s' }]",
    );
    assert!(summary.marks > 1000 && summary.utilization < Some(0.6));
    assert_eq!(summary.diagnostics, []);
}
