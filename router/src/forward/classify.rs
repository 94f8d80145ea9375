//! Maps packets to flows by MAC address or port, using tables of fixed size.

use crate::packet::{FlowKey, Headers};

const FRAGMENT_TABLE_SIZE: usize = 256;

/// The result of classifying a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FlowClass {
    pub flow: u32,
    /// The index of the subpath that it takes next.
    pub subpath: u32,
}

pub struct Classifier {
    /// Empty if no port has a rule.
    by_port: Vec<Option<FlowClass>>,
    by_mac: Vec<([u8; 6], FlowClass)>,
    other: FlowClass,
    source_port_first: bool,
    /// The IP identification and flow key of recent first fragments.
    datagrams: Vec<Option<(u32, FlowKey)>>,
}

impl Classifier {
    pub fn new(
        by_mac: Vec<([u8; 6], FlowClass)>,
        rules: impl IntoIterator<Item = (u16, FlowClass)>,
        other: FlowClass,
        source_port_first: bool,
    ) -> Self {
        let datagrams = vec![None; FRAGMENT_TABLE_SIZE];
        let mut classifier =
            Self { by_port: Vec::new(), by_mac, other, source_port_first, datagrams };
        rules.into_iter().for_each(|(port, class)| classifier.set(port, class));
        classifier
    }

    pub fn set(&mut self, port: u16, class: FlowClass) {
        self.by_port.resize(1 << 16, None);
        self.by_port[usize::from(port)] = Some(class);
    }

    /// Gives a later fragment the ports of its datagram's first fragment, to keep it in its flow.
    #[inline]
    pub fn restore_fragment_ports(&mut self, headers: &mut Headers) {
        let Some(fragment) = headers.fragment else { return };
        let hosts = FlowKey { ports: None, ..headers.flow };
        let slot = (hosts.hash32() ^ fragment.datagram) as usize % FRAGMENT_TABLE_SIZE;
        if fragment.is_first {
            self.datagrams[slot] = Some((fragment.datagram, headers.flow));
        } else if let Some((datagram, flow)) = self.datagrams[slot]
            && (datagram, FlowKey { ports: None, ..flow }) == (fragment.datagram, hosts)
        {
            headers.flow = flow;
        }
    }

    #[inline]
    pub fn class(&self, ethernet: &[u8], ports: Option<(u16, u16)>) -> FlowClass {
        if let Some((_, class)) =
            self.by_mac.iter().find(|(mac, _)| ethernet.get(6..12) == Some(mac))
        {
            return *class;
        }
        let Some((from, to)) = ports else { return self.other };
        let ports = if self.source_port_first { [from, to] } else { [to, from] };
        ports.iter().find_map(|&port| *self.by_port.get(usize::from(port))?).unwrap_or(self.other)
    }
}
