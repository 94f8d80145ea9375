//! The set-up of BMv2, as commands for `simple_switch_CLI`.

use fairshare_units::{InputError, Parameters, Spec};

use super::settings;
use crate::queue::fixed::QueueScale;
use crate::queue::{Bottleneck, egcn, red, step, targeted};

/// BMv2's drop port. Real ports have lower numbers.
pub const DROP_PORT: u16 = 511;

/// The disciplines of the program, in the order of their numbers in `p4/aqm.p4`.
pub const DISCIPLINES: [&str; 5] = ["droptail", "red", "egcn", "step", "targeted"];

/// The rate of `link` in full-sized packets per second, which BMv2 takes as an integer.
pub fn packets_per_second(link: &Bottleneck) -> Result<u64, InputError> {
    let exact = link.rate.bytes_per_sec() / link.packet.get() as f64;
    if exact < 1.0 {
        return Err(InputError::new(
            format!("{} is less than one packet a second, which BMv2 cannot send", link.rate),
            "give a higher rate",
        ));
    }
    Ok(exact.round() as u64)
}

/// The commands that give `port` the rate of `link` and a queue of `depth` packets, in any program.
pub fn link_commands(link: &Bottleneck, depth: u32, port: u16) -> Result<String, InputError> {
    let rate = packets_per_second(link)?;
    Ok(format!("set_queue_depth {depth} {port}\nset_queue_rate {rate} {port}\n"))
}

/// The commands that set up `queue` and `link` on `port`, replacing its current discipline.
pub fn commands(queue: &Spec, link: &Bottleneck, port: u16) -> Result<String, InputError> {
    // The program drops and counts overflows itself, so BMv2's own limit must never be reached.
    Ok(link_commands(link, link.buffer + 1, port)? + &register_commands(queue, link, port)?)
}

/// The part of [`commands`] that writes the program's registers.
pub fn register_commands(queue: &Spec, link: &Bottleneck, port: u16) -> Result<String, InputError> {
    let Some(number) = DISCIPLINES.iter().position(|name| *name == queue.name()) else {
        return Err(InputError::new(
            format!("the P4 program has no `{}`", queue.name()),
            format!("choose one of {}", DISCIPLINES.join(", ")),
        ));
    };
    let mut commands = Commands { port, text: String::new() };
    // Switch to DropTail meanwhile, so that no packet sees a half-written configuration.
    let packet_us = link.rate.time_to_send(link.packet).as_micros();
    commands.write(
        "aqm",
        [("discipline", 0), ("buffer", link.buffer.into()), ("packet_us", packet_us)],
    );
    commands.write_settings(queue, link).map_err(|error| error.about(queue.name()))?;
    if number > 0 {
        commands.write("aqm", [("discipline", number as u64)]);
    }
    Ok(commands.text)
}

struct Commands {
    port: u16,
    text: String,
}

impl Commands {
    /// Writes the port's cell of some registers of the P4 `control`.
    fn write(&mut self, control: &str, fields: impl IntoIterator<Item = (&'static str, u64)>) {
        for (name, value) in fields {
            self.text += &format!("register_write {control}.{name} {} {value}\n", self.port);
        }
    }

    fn write_settings(&mut self, queue: &Spec, link: &Bottleneck) -> Result<(), InputError> {
        match queue.name() {
            "red" => {
                let red = red::Settings::read(queue)?.on(link, QueueScale::fitting)?;
                self.write("aqm", [("packet_value", red.scale.one_packet.into())]);
                self.write("aqm.red", settings::of_red(&red));
                self.write("run_red", [("average", 0)]);
            }
            "egcn" => {
                let egcn = egcn::Settings::read(queue)?.on(link, QueueScale::fitting)?;
                self.write("aqm", [("packet_value", egcn.scale.one_packet.into())]);
                self.write("aqm.egcn", settings::of_egcn(&egcn)?);
                self.write(
                    "run_egcn",
                    [("average", 0), ("episode", settings::first_episode(self.port))],
                );
            }
            "step" => {
                let threshold = step::Settings::read(queue)?.on(link)?.threshold;
                self.write("step", [("threshold", threshold.into())]);
            }
            "targeted" => self.write_targeted(&targeted::Settings::read(queue)?.on(link)?),
            _ => {}
        }
        Ok(())
    }

    fn write_targeted(&mut self, targeted: &targeted::FixedSettings) {
        self.write("aqm", [("packet_bytes", targeted.packet.into())]);
        self.write("aqm.targeted", settings::of_targeted(targeted, self.port));
        self.write("run_targeted", [("main_position", targeted::FIRST_POSITION.into())]);
        let of_controller = [
            ("target_us", targeted.target_us.into()),
            ("min_target", targeted.min_target.into()),
            ("max_target", targeted.max_target.into()),
            ("flow_target", targeted.flow_target.into()),
            ("max_flow_target", targeted.max_flow_target.into()),
            ("burst_us", targeted.burst_us.into()),
            ("limit_us", targeted.limit_us.into()),
            ("rate", targeted.rate.into()),
            ("flows", targeted::ONE),
        ];
        self.write("controller", of_controller);
        // These have a cell for each port and DSCP.
        for (cell, cost) in (usize::from(self.port) * targeted.costs.len()..).zip(targeted.costs) {
            self.text += &format!("register_write aqm.cost {cell} {cost}\n");
        }
    }
}
