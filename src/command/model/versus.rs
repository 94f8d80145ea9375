//! `fairshare model versus`

use fairshare_scenario::limits;
use fairshare_study::model::versus::{Competition, Side};
use fairshare_units::{Duration, Rate};
use serde_json::json;

use super::common::{Answer, MimdArgs, facts, number, rtt, table, within};

/// Finds the equilibrium of a MIMD flow and AIMD flows under synchronous signals
#[derive(clap::Args)]
#[command(after_help = "Examples:
  fairshare model versus
  fairshare model versus --rate 100Mbit --flows 8 --aimd-rtt 25ms")]
pub struct Args {
    /// The link's rate
    #[arg(long, default_value = "50Mbit", value_parser = rate)]
    rate: Rate,

    /// The size of a packet, in bytes
    #[arg(long, value_name = "BYTES", default_value_t = 1250, value_parser = clap::value_parser!(u16).range(64..=9000))]
    packet: u16,

    /// The MIMD flow's RTT
    #[arg(long, value_name = "D", default_value = "50ms", value_parser = rtt)]
    rtt: Duration,

    /// The AIMD flows' RTT [default: the same]
    #[arg(long, value_name = "D", value_parser = rtt)]
    aimd_rtt: Option<Duration>,

    /// How many AIMD flows there are
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    flows: u32,

    /// Packets that an AIMD flow adds per RTT
    #[arg(long, default_value = "1", value_parser = number(0.001, 1000.0))]
    alpha: f64,

    /// The fraction by which a signal reduces an AIMD flow's cwnd
    #[arg(long, default_value = "1/2", value_parser = number(0.001, 1.0))]
    beta: f64,

    #[command(flatten)]
    mimd: MimdArgs,
}

fn rate(text: &str) -> Result<Rate, String> {
    within(text.parse(), limits::RATE)
}

impl Args {
    pub(super) fn answer(&self) -> Answer {
        let bits_per_packet = f64::from(self.packet) * 8.0;
        let competition = Competition {
            packets_per_sec: self.rate.bps() as f64 / bits_per_packet,
            mimd: self.mimd.rule(),
            mimd_rtt: self.rtt,
            alpha: self.alpha,
            beta: self.beta,
            aimd_rtt: self.aimd_rtt.unwrap_or(self.rtt),
            aimd_flows: self.flows,
        };
        let found = competition.equilibrium();
        let bdp = competition.packets_per_sec * competition.aimd_rtt.as_secs_f64();

        let row = |name: &str, side: Side| {
            let mbps = side.packets_per_sec * bits_per_packet / 1e6;
            let [peak, mean, mbps] =
                [side.peak_window, side.mean_window, mbps].map(|value| format!("{value:.2}"));
            [name.into(), peak, mean, mbps]
        };
        let sides = table(
            ["flow", "peak window", "mean window", "Mbit/s"],
            [row("MIMD", found.mimd), row("each AIMD", found.aimd)],
        );
        let summary = facts(&[
            ("time between signals", format!("{:.3} s", found.seconds_between_signals)),
            ("BDP, at the AIMD flows' RTT", format!("{bdp:.1} packets")),
            ("an AIMD flow wins below", format!("{:.1} packets", found.threshold_bdp_packets)),
            ("MIMD starves below", format!("{:.1} packets", found.starving_bdp_packets)),
            ("AIMD flows that match MIMD", format!("{:.2}", found.aimd_flows_to_match)),
        ]);
        let mut json = json!(found);
        json["bdp_packets"] = bdp.into();
        for (name, side) in [("mimd", found.mimd), ("aimd", found.aimd)] {
            json[name]["throughput_bps"] = (side.packets_per_sec * bits_per_packet).into();
        }
        Answer { text: format!("{sides}\n\n{summary}"), json }
    }
}
