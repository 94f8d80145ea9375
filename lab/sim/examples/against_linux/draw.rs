//! Random dumbbell scenarios that both Linux and the simulator can run.

use fairshare_units::Random;

use crate::case::Case;

const ALGORITHMS: [&str; 3] = ["reno", "cubic", "bbr"];
const QUEUES: [&str; 6] = ["droptail", "red", "egcn", "codel", "fq-codel", "pie"];

pub fn draw(seed: u64, count: usize) -> Vec<Case> {
    let mut random = Random::new(seed, "scenarios for Linux");
    (1..=count).map(|number| Case::new(format!("{seed}-{number}"), scenario(&mut random))).collect()
}

/// Half of the scenarios use ECN, and half have random loss.
fn scenario(random: &mut Random) -> String {
    let mbit = 3.0 + 17.0 * random.uniform();
    let buffer_ms = log_uniform(random, 20.0, 500.0);
    let mut text = format!(
        "duration = '40s'\n[link]\nrate = '{mbit:.1}Mbit'\nbuffer = '{buffer_ms:.0}ms'\npacket = 1500\n"
    );
    if random.chance(0.5) {
        text += &format!("loss = '{:.2}%'\n", log_uniform(random, 0.05, 5.0));
    }
    let ecn = random.chance(0.5);
    for _ in 0..choose(random, &[1, 2, 3, 4]) {
        let (rtt_ms, rule) = (log_uniform(random, 10.0, 300.0), choose(random, &ALGORITHMS));
        text += &format!(
            "[[flow]]\nrtt = '{rtt_ms:.1}ms'\nstart = '0s..1s'\nrule = '{rule}'\necn = {ecn}\n"
        );
    }
    text + &format!("[[setup]]\nqueue = '{}'\n", choose(random, &QUEUES))
}

fn log_uniform(random: &mut Random, from: f64, to: f64) -> f64 {
    from * libm::pow(to / from, random.uniform())
}

fn choose<T: Copy>(random: &mut Random, options: &[T]) -> T {
    options[random.bits() as usize % options.len()]
}
