//! A namespace as a host: its TCP sysctls and its socket statistics.

use anyhow::{Context, Result};

use super::Namespace;

/// With these, only congestion control limits a flow. topologies/dumbbell.py sets the same.
const TCP_SETTINGS: [(&str, &str); 6] = [
    ("tcp_ecn", "1"),
    // A SYN that the queue drops must not turn ECN off.
    ("tcp_ecn_fallback", "0"),
    // The default initial sizes, but without the 4 MB maximum, which would limit a large BDP.
    ("tcp_wmem", "4096 16384 536870912"),
    ("tcp_rmem", "4096 131072 536870912"),
    // At low rates Linux would otherwise send packets in pairs.
    ("tcp_min_tso_segs", "1"),
    // Otherwise a connection would inherit the ssthresh and RTT of the previous one.
    ("tcp_no_metrics_save", "1"),
];
/// The frame length of an MLDv2 report for one group (RFC 3810).
const MLD_REPORT_BYTES: u64 = 90;

impl Namespace {
    /// Fails where /proc/sys is read-only, as in most containers.
    pub(super) fn set_up_tcp(&self) -> Result<()> {
        TCP_SETTINGS.iter().try_for_each(|(name, to)| self.sysctl(&format!("ipv4/{name}"), to))
    }

    /// How many UDP datagrams, over IPv4 and IPv6, were dropped here at a full socket.
    pub fn udp_drops(&self) -> Result<u64> {
        let v4 = sum_columns(&self.proc_net("snmp")?, "Udp:", &["RcvbufErrors", "MemErrors"]);
        Ok(v4 + self.sum_snmp6(&["Udp6RcvbufErrors", "Udp6MemErrors"]))
    }

    /// How many TCP segments were dropped here for lack of buffer space.
    pub fn tcp_drops(&self) -> Result<u64> {
        let causes = ["ListenOverflows", "TCPBacklogDrop", "TCPOFODrop", "TCPRcvQDrop"];
        Ok(sum_columns(&self.proc_net("netstat")?, "TcpExt:", &causes))
    }

    /// The TCP and UDP sockets that are listening, bound or connected.
    pub fn count_sockets(&self) -> usize {
        // A kernel without IPv6 has no tables for it.
        let rows = |name| self.proc_net(name).unwrap_or_default().lines().skip(1).count();
        ["tcp", "tcp6", "udp", "udp6"].map(rows).iter().sum()
    }

    /// Whether a TCP send queue is non-empty, as it may be long after its program has exited.
    pub fn has_unsent_tcp(&self) -> bool {
        let is_sending = |row: &str| {
            row.split_whitespace().nth(4).is_some_and(|queues| !queues.starts_with("00000000:"))
        };
        let any = |name| self.proc_net(name).unwrap_or_default().lines().skip(1).any(is_sending);
        any("tcp") || any("tcp6")
    }

    /// The bytes that a host's only `interface` has sent, excluding the MLD reports that the kernel
    /// sends some milliseconds after an IPv6 address is added.
    pub fn bytes_sent(&self, interface: &str) -> Result<u64> {
        let text = self.proc_net("dev")?;
        let row =
            text.lines().find_map(|row| row.trim().strip_prefix(interface)?.strip_prefix(':'));
        // The first eight columns are receive counters.
        let all: u64 = row
            .and_then(|row| row.split_whitespace().nth(8)?.parse().ok())
            .with_context(|| format!("cannot read the counters of {interface}"))?;
        Ok(all.saturating_sub(MLD_REPORT_BYTES * self.sum_snmp6(&["Icmp6OutMLDv2Reports"])))
    }

    fn sum_snmp6(&self, counters: &[&str]) -> u64 {
        // A kernel without IPv6 has no such table.
        let text = self.proc_net("snmp6").unwrap_or_default();
        sum(text.lines().filter_map(|row| row.split_once(char::is_whitespace)), counters)
    }

    fn proc_net(&self, name: &str) -> Result<String> {
        let path = format!("/proc/thread-self/net/{name}");
        self.run(|| std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}")))
    }
}

/// A `group` is a row of names followed by a row of values.
fn sum_columns(text: &str, group: &str, names: &[&str]) -> u64 {
    let mut rows = text.lines().filter(|row| row.starts_with(group)).map(str::split_whitespace);
    sum(rows.next().zip(rows.next()).into_iter().flat_map(|(names, row)| names.zip(row)), names)
}

fn sum<'a>(counters: impl Iterator<Item = (&'a str, &'a str)>, names: &[&str]) -> u64 {
    let wanted = counters.filter(|(name, _)| names.contains(name));
    wanted.filter_map(|(_, value)| value.trim().parse::<u64>().ok()).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mininets_hosts_have_the_same_tcp_settings() {
        let rows = TCP_SETTINGS.map(|(name, value)| format!("    \"{name}\": \"{value}\",\n"));
        let text = format!("TCP_SETTINGS = {{\n{}}}", rows.concat());
        assert!(fairshare_topologies::DUMBBELL.contains(&text), "{text}");
    }
}
