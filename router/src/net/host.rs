//! A namespace as a host: how its TCP is set up, and what its sockets do.

use anyhow::{Context, Result};

use super::Namespace;

/// With these, congestion control alone limits a flow. topologies/dumbbell.py has the same.
const TCP_SETTINGS: [(&str, &str); 6] = [
    ("tcp_ecn", "1"),
    // A SYN that the queue drops says nothing against ECN.
    ("tcp_ecn_fallback", "0"),
    // Buffers start as small as ever, but may grow past the 4 MB that would cap a long, fast path.
    ("tcp_wmem", "4096 16384 536870912"),
    ("tcp_rmem", "4096 131072 536870912"),
    // At low rates Linux would otherwise send packets in pairs.
    ("tcp_min_tso_segs", "1"),
    // Otherwise each connection would start from what the one before it had learnt.
    ("tcp_no_metrics_save", "1"),
];
/// The frame of a multicast listener report for one group (RFC 3810).
const REPORT_BYTES: u64 = 90;

impl Namespace {
    /// Fails where /proc/sys is read-only, as in most containers.
    pub(super) fn set_up_tcp(&self) -> Result<()> {
        TCP_SETTINGS.iter().try_for_each(|(name, to)| self.sysctl(&format!("ipv4/{name}"), to))
    }

    /// How many UDP datagrams, over IPv4 and IPv6, have arrived here and found their socket full.
    pub fn udp_drops(&self) -> Result<u64> {
        let v4 = sum_columns(&self.table("snmp")?, "Udp:", &["RcvbufErrors", "MemErrors"]);
        Ok(v4 + self.sum_of_ipv6(&["Udp6RcvbufErrors", "Udp6MemErrors"]))
    }

    /// How many TCP segments have arrived here and found no room.
    pub fn tcp_drops(&self) -> Result<u64> {
        let causes = ["ListenOverflows", "TCPBacklogDrop", "TCPOFODrop", "TCPRcvQDrop"];
        Ok(sum_columns(&self.table("netstat")?, "TcpExt:", &causes))
    }

    /// The TCP and UDP sockets that are listening, bound or connected.
    pub fn count_sockets(&self) -> usize {
        // A kernel without IPv6 has no tables for it.
        let rows = |name| self.table(name).unwrap_or_default().lines().skip(1).count();
        ["tcp", "tcp6", "udp", "udp6"].map(rows).iter().sum()
    }

    /// Whether TCP has data still to deliver, as it may long after its program has ended.
    pub fn has_unsent_tcp(&self) -> bool {
        let is_sending = |row: &str| {
            row.split_whitespace().nth(4).is_some_and(|it| !it.starts_with("00000000:"))
        };
        let any = |name| self.table(name).unwrap_or_default().lines().skip(1).any(is_sending);
        any("tcp") || any("tcp6")
    }

    /// The bytes that a host's only `interface` has sent, but for the multicast reports that the
    /// kernel sends for its IPv6 address, some milliseconds after it has been given one.
    pub fn bytes_sent(&self, interface: &str) -> Result<u64> {
        let table = self.table("dev")?;
        let row =
            table.lines().find_map(|row| row.trim().strip_prefix(interface)?.strip_prefix(':'));
        // Eight columns tell of what it received.
        let all: u64 = row
            .and_then(|row| row.split_whitespace().nth(8)?.parse().ok())
            .with_context(|| format!("cannot read the counters of {interface}"))?;
        Ok(all.saturating_sub(REPORT_BYTES * self.sum_of_ipv6(&["Icmp6OutMLDv2Reports"])))
    }

    fn sum_of_ipv6(&self, counters: &[&str]) -> u64 {
        // A kernel without IPv6 has no such table.
        let table = self.table("snmp6").unwrap_or_default();
        sum(table.lines().filter_map(|row| row.split_once(char::is_whitespace)), counters)
    }

    fn table(&self, name: &str) -> Result<String> {
        let path = format!("/proc/thread-self/net/{name}");
        self.run(|| std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}")))
    }
}

/// A `group` has a row of names, and then a row of values.
fn sum_columns(table: &str, group: &str, names: &[&str]) -> u64 {
    let mut rows = table.lines().filter(|row| row.starts_with(group)).map(str::split_whitespace);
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
    fn mininets_hosts_have_the_same_tcp() {
        let rows = TCP_SETTINGS.map(|(name, value)| format!("    \"{name}\": \"{value}\",\n"));
        let table = format!("TCP_SETTINGS = {{\n{}}}", rows.concat());
        assert!(fairshare_topologies::DUMBBELL.contains(&table), "{table}");
    }
}
