//! The set-up of a Tofino 2, as the data that `p4/tofino/control_plane.py` installs.

use fairshare_units::{InputError, Parameters, Spec};
use serde_json::{Value, json};

use super::settings::{self, Fields, half_word};
use crate::queue::fixed::QueueScale;
use crate::queue::log_table::{self, FULL_DECAY, Log, MANTISSA_BITS, MIN_LOG, OCTAVE, log_of};
use crate::queue::{Bottleneck, egcn, red, targeted};

const DISCIPLINES: [&str; 3] = ["red", "egcn", "targeted"];
/// The unit of the traffic manager's buffer. `p4/tofino/gauge.p4` has it too.
const CELL_BYTES: u64 = 176;
/// The ghost thread reports a queue's length in 18 bits.
const MAX_CELLS: u64 = (1 << 18) - 1;
/// Of the number of cells that RED and EGCN see.
const FRACTION_BITS: u32 = 12;
const ETHERNET_BYTES: u64 = 18;
/// The program's microsecond, in real ones: it shifts a time in nanoseconds by 10 bits.
const TICK_US: f64 = 1.024;

/// The tables, registers and queues that give each of `ports` the `queue` and `link`.
pub fn set_up(queue: &Spec, link: &Bottleneck, ports: &[u16]) -> Result<Value, InputError> {
    let cells_per_packet = (link.packet.get() + ETHERNET_BYTES).div_ceil(CELL_BYTES);
    let buffer = u64::from(link.buffer) * cells_per_packet;
    if buffer > MAX_CELLS {
        return Err(InputError::new(
            format!("a Tofino cannot measure a queue of {} packets", link.buffer),
            format!("give a `buffer` of at most {}p", MAX_CELLS / cells_per_packet),
        ));
    }
    let switch = Switch { link, ports, cells_per_packet };
    let mut set_up = match queue.name() {
        "red" => switch.red(queue),
        "egcn" => switch.egcn(queue),
        "targeted" => switch.targeted(queue),
        other => {
            return Err(InputError::new(
                format!("the Tofino program has no `{other}`"),
                format!("choose one of {}", DISCIPLINES.join(", ")),
            ));
        }
    }
    .map_err(|error| error.about(queue.name()))?;
    let packet_ticks = link.rate.time_to_send(link.packet).as_secs_f64() * 1e6 / TICK_US;
    let log_us_per_cell = half_word(log_of(packet_ticks / cells_per_packet as f64));
    let of_link = vec![
        ("buffer_cells", buffer),
        ("packet_cells", cells_per_packet),
        ("log_us_per_cell", log_us_per_cell),
    ];
    set_up["settings"]["link_settings"] = switch.for_each_port(|_| of_link.clone());
    set_up["ports"] = json!(ports);
    set_up["buffer_cells"] = json!(buffer);
    set_up["rate_kbit"] = json!((link.rate.bytes_per_sec() / 125.0).ceil() as u64);
    Ok(set_up)
}

struct Switch<'a> {
    link: &'a Bottleneck,
    ports: &'a [u16],
    cells_per_packet: u64,
}

impl Switch<'_> {
    fn scale(&self) -> QueueScale {
        QueueScale { one_packet: (self.cells_per_packet << FRACTION_BITS) as u32 }
    }

    fn for_each_port(&self, fields: impl Fn(u16) -> Fields) -> Value {
        self.ports.iter().map(|&port| json!([port, object(fields(port))])).collect()
    }

    fn red(&self, queue: &Spec) -> Result<Value, InputError> {
        let mut needed = 0.0;
        let mut red = red::Settings::read(queue)?.on(self.link, |packets| {
            needed = packets;
            self.scale()
        })?;
        if needed * self.cells_per_packet as f64 > MAX_CELLS as f64 {
            let cause = "its gentle ramp is too long for a Tofino's words";
            return Err(InputError::new(cause, "lower `max` or `max_p`"));
        }
        red.log_halvings += log_of(TICK_US);
        let (logs, powers) = (log_entries(), entries(0..64 * OCTAVE, log_table::exp2));
        let decays = entries(MIN_LOG..FULL_DECAY, |x| half_word(log_table::log_of_decay(x)));
        Ok(json!({
            "settings": { "red": self.for_each_port(|_| settings::of_red(&red)) },
            "tables": [
                [["run.log_of_distance.function", "run.log_of_idle.function",
                  "run.log_of_excess.function", "run.log_of_random.function",
                  "idle_time.log_of_cells.function"], logs],
                [["run.exp_of_step.function", "run.exp_of_gap.function",
                  "run.exp_of_lead.function", "idle_time.exp_of_time.function"], powers],
                [["run.log_of_decay.function"], decays],
            ],
            "registers": { "run.average": self.cells(|_| 0) },
        }))
    }

    fn egcn(&self, queue: &Spec) -> Result<Value, InputError> {
        let mut egcn = egcn::Settings::read(queue)?.on(self.link, |_| self.scale())?;
        for time in [&mut egcn.hold_us, &mut egcn.spare_from_us, &mut egcn.spare_until_us] {
            *time = (f64::from(*time) / TICK_US).ceil() as u32;
        }
        let fields = settings::of_egcn(&egcn)?;
        Ok(json!({
            "settings": { "egcn": self.for_each_port(|_| fields.clone()) },
            "tables": [],
            "registers": {
                "run.average": self.cells(|_| 0),
                "run.episode": self.cells(settings::first_episode),
            },
        }))
    }

    fn targeted(&self, queue: &Spec) -> Result<Value, InputError> {
        let mut targeted = targeted::Settings::read(queue)?.on(self.link)?;
        targeted.reserve *= self.cells_per_packet as u32;
        let products = |shift: u32| -> Vec<[u32; 3]> {
            let costs =
                (1..=targeted::MAX_WEIGHT).map(|weight| (1 << targeted::COST_BITS) / weight);
            costs.flat_map(|cost| (0..256).map(move |a| [a, cost, (a << shift) * cost])).collect()
        };
        let weighted =
            (0..).zip(targeted.costs).filter(|(_, cost)| *cost != 1 << targeted::COST_BITS);
        let costs: Vec<[u32; 3]> = weighted
            .flat_map(|(dscp, cost)| self.ports.iter().map(move |&port| [port.into(), dscp, cost]))
            .collect();
        Ok(json!({
            "settings": {
                "targeted": self.for_each_port(|port| settings::of_targeted(&targeted, port)),
                "thresholds": self.for_each_port(|_| thresholds(&targeted::Controller::new(&targeted))),
            },
            "tables": [
                [["costs"], costs], [["weigh.high.function"], products(8)], [["weigh.low.function"], products(0)],
            ],
            "registers": { "run.main_position": self.cells(|_| targeted::FIRST_POSITION.into()) },
            "tick_s": targeted::TICK_US as f64 / 1e6,
        }))
    }

    fn cells(&self, value: impl Fn(u16) -> u64) -> Value {
        self.ports.iter().map(|&port| json!([port, value(port)])).collect()
    }
}

fn object(fields: Fields) -> Value {
    fields.into_iter().collect()
}

fn entries<T: Into<u64>>(keys: std::ops::Range<Log>, value: impl Fn(Log) -> T) -> Vec<[u64; 2]> {
    keys.map(|key| [half_word(key), value(key).into()]).collect()
}

/// A prefix, its length and its logarithm, for each leading 1 and the bits after it.
fn log_entries() -> Vec<[u64; 3]> {
    let entry = |x: u32, length: u32| [x.into(), length.into(), half_word(log_table::log2(x))];
    let leading = 1 << MANTISSA_BITS;
    let prefixes = (0..u32::BITS - MANTISSA_BITS).flat_map(|shift| {
        (leading..2 * leading).map(move |bits| entry(bits << shift, u32::BITS - shift))
    });
    (0..leading).map(|x| entry(x, u32::BITS)).chain(prefixes).collect()
}

fn thresholds(controller: &targeted::Controller) -> Fields {
    let limits = &controller.thresholds;
    let fields = [
        ("round", limits.round),
        ("budget", limits.budget),
        ("congested", limits.congested),
        ("light", limits.light),
        ("signal", limits.signal),
        ("ahead", limits.ahead),
        ("ceiling", limits.ceiling),
        ("drop_step", limits.drop_step),
        ("overdraft", limits.overdraft),
        ("max_overdraft", limits.max_overdraft),
        ("express", limits.express),
    ];
    fields.map(|(name, value)| (name, value.into())).into()
}

/// The controller of `targeted` for one port, which the control plane feeds with its readings.
#[derive(Debug)]
pub struct Controller {
    settings: targeted::FixedSettings,
    controller: targeted::Controller,
}

impl Controller {
    /// The controller that the simulator would run for `queue` on `link`.
    pub fn new(queue: &Spec, link: &Bottleneck) -> Result<Self, InputError> {
        let settings = targeted::Settings::read(queue)?.on(link)?;
        Ok(Self { settings, controller: targeted::Controller::new(&settings) })
    }

    /// The new thresholds, given the queue in cells and the four counters of `p4/targeted.p4`.
    /// `now_us` must not decrease.
    pub fn update(
        &mut self,
        now_us: u64,
        [cells, admitted, served, heavy, ahead]: [u32; 5],
    ) -> Value {
        let counters = targeted::Counters { admitted, served, heavy, ahead };
        let queue = cells.saturating_mul(CELL_BYTES as u32);
        self.controller.update(&self.settings, counters, now_us, queue);
        object(thresholds(&self.controller))
    }
}

#[cfg(test)]
mod tests {
    use fairshare_units::Random;

    use super::*;

    #[test]
    fn a_number_matches_one_prefix_which_gives_its_logarithm() {
        let (entries, mut random) = (log_entries(), Random::new(1, "test"));
        for x in (0..2000).map(|index| random.bits() >> (index % 32)).chain([0, u32::MAX]) {
            let matches = entries
                .iter()
                .filter(|[prefix, length, _]| (prefix ^ u64::from(x)) >> (32 - length) == 0);
            let logs: Vec<u64> = matches.map(|entry| entry[2]).collect();
            assert_eq!(logs, [half_word(log_table::log2(x))], "{x}");
        }
    }
}
