//! Frames for tests. etherparse builds them, so their checksums are independent of our code.

use etherparse::{
    IpEcn, IpHeaders, IpNumber, Ipv4Header, Ipv6Header, PacketBuilder, TcpHeader, VlanId,
};

use super::{Offload, write_u16};

/// A TCP or UDP packet from port 1000.
#[derive(Clone, Debug, Default)]
pub struct TestPacket {
    pub is_ipv6: bool,
    pub is_udp: bool,
    pub is_tagged: bool,
    /// DSCP and ECN.
    pub class: u8,
    pub port: u16,
    pub id: u16,
    pub sequence: u32,
    pub fin_and_psh: bool,
    pub cwr: bool,
    pub payload: Vec<u8>,
}

impl TestPacket {
    pub fn frame(&self) -> Vec<u8> {
        let ip = if self.is_ipv6 {
            let (source, destination) = ([0xfd; 16], [0xfc; 16]);
            let header =
                Ipv6Header { traffic_class: self.class, source, destination, ..Default::default() };
            IpHeaders::Ipv6(header, Default::default())
        } else {
            let mut header =
                Ipv4Header::new(0, 64, IpNumber::TCP, [10, 0, 0, 1], [10, 0, 0, 2]).unwrap();
            header.dscp = (self.class >> 2).try_into().unwrap();
            header.ecn = IpEcn::try_new(self.class & 3).unwrap();
            header.identification = self.id;
            IpHeaders::Ipv4(header, Default::default())
        };
        let ethernet = PacketBuilder::ethernet2([2; 6], [4; 6]);
        let builder = if self.is_tagged {
            ethernet.single_vlan(VlanId::try_new(7).unwrap()).ip(ip)
        } else {
            ethernet.ip(ip)
        };
        let mut frame = Vec::new();
        if self.is_udp {
            builder.udp(1000, self.port).write(&mut frame, &self.payload).unwrap();
        } else {
            let mut tcp = TcpHeader::new(1000, self.port, self.sequence, 512);
            (tcp.fin, tcp.psh, tcp.cwr) = (self.fin_and_psh, self.fin_and_psh, self.cwr);
            builder.tcp_header(tcp).write(&mut frame, &self.payload).unwrap();
        }
        frame
    }

    /// The frame behind an offload header that requests nothing.
    pub fn with_offload_header(&self) -> Vec<u8> {
        [&[0; Offload::LENGTH][..], &self.frame()].concat()
    }

    /// As Linux passes it on when it leaves segmentation and checksumming to the NIC.
    pub fn gso_packet(&self, gso_size: u16) -> (Offload, Vec<u8>) {
        let mut frame = self.frame();
        let start = 14 + if self.is_tagged { 4 } else { 0 } + if self.is_ipv6 { 40 } else { 20 };
        let (protocol, checksum_offset, kind) = match (self.is_udp, self.is_ipv6) {
            (true, _) => (17, 6, Offload::GSO_UDP_L4),
            (false, false) => (6, 16, Offload::GSO_TCPV4),
            (false, true) => (6, 16, Offload::GSO_TCPV6),
        };
        let addresses = if self.is_ipv6 { 8 * (0xfdfd + 0xfcfc) } else { 0x0a00 + 1 + 0x0a00 + 2 };
        let pseudo_sum = (addresses + protocol + frame.len() - start - 1) % 0xffff + 1;
        write_u16(&mut frame, start + usize::from(checksum_offset), pseudo_sum as u16);
        let offload = Offload {
            flags: Offload::NEEDS_CHECKSUM,
            gso_type: kind | if self.cwr && !self.is_udp { Offload::GSO_ECN } else { 0 },
            header_length: 0,
            gso_size,
            checksum_start: start as u16,
            checksum_offset,
        };
        (offload, frame)
    }

    /// The packets that a sender without offloads would have sent in its place.
    pub fn segments(&self, size: usize) -> Vec<Self> {
        let segment = |(index, payload): (usize, &[u8])| Self {
            id: self.id.wrapping_add(index as u16),
            sequence: self.sequence.wrapping_add((index * size) as u32),
            fin_and_psh: self.fin_and_psh && (index + 1) * size >= self.payload.len(),
            cwr: self.cwr && index == 0,
            payload: payload.to_vec(),
            ..*self
        };
        self.payload.chunks(size).enumerate().map(segment).collect()
    }
}
