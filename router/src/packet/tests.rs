use proptest::prelude::*;

use super::samples::TestPacket;
use super::*;
use crate::queue::Ecn;

fn samples() -> impl Strategy<Value = TestPacket> {
    let payloads = prop::collection::vec(any::<u8>(), 2..3000);
    (any::<([bool; 5], u8, u16, u16, u32)>(), payloads).prop_map(|(fields, payload)| {
        let ([is_ipv6, is_udp, is_tagged, fin_and_psh, cwr], class, port, id, sequence) = fields;
        TestPacket {
            is_ipv6,
            is_udp,
            is_tagged,
            class,
            port,
            id,
            sequence,
            fin_and_psh,
            cwr,
            payload,
        }
    })
}

/// Each segment of a GSO packet, with its checksum complete.
fn segment(frame: &[u8], offload: Offload) -> Option<Vec<Vec<u8>>> {
    let segment = GsoPacket::of(frame, &parse(frame)?, offload)?;
    let packet = |index| {
        let mut bytes = Vec::new();
        segment.write_headers(frame, index..index + 1, &mut bytes);
        bytes.extend_from_slice(&frame[segment.payload(index..index + 1)]);
        let (offload, packet) = bytes.split_first_chunk_mut().unwrap();
        Offload::from_bytes(offload).finish_checksum(packet);
        packet.to_vec()
    };
    Some((0..segment.packets()).map(packet).collect())
}

/// Coalesces as many of `frames` as possible, from the first on, and segments the result.
fn coalesce_and_segment(frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let (mut packets, mut coalesced) =
        (frames.iter().map_while(|frame| Coalescible::of(frame)), Vec::new());
    let count = packets.next().map_or(1, |first| first.coalesce(packets, &mut coalesced));
    let Some((offload, frame)) = coalesced.split_first_chunk() else { return Vec::new() };
    let packets = segment(frame, Offload::from_bytes(offload)).unwrap();
    assert_eq!(packets.len(), count);
    packets
}

/// Three packets of a flow with the ACK flag and a timestamp option, the last short and with PSH.
fn three_segments(is_ipv6: bool) -> Vec<Vec<u8>> {
    let segment = |index: u16| {
        let id = u16::MAX.wrapping_add(index);
        let frame = TestPacket { is_ipv6, id, class: 2, ..TestPacket::default() }.frame();
        let ip = etherparse::IpHeaders::from_slice(&frame[ETHERNET_HEADER..]).unwrap().0;
        let sequence = (u32::MAX - 50).wrapping_add(40 * u32::from(index));
        let tcp = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6])
            .ip(ip)
            .tcp(1, 2, sequence, 9)
            .ack(7);
        let tcp = tcp.options(&[etherparse::TcpOptionElement::Timestamp(3, 4)]).unwrap();
        let (tcp, size) = if index == 2 { (tcp.psh(), 11) } else { (tcp, 40) };
        let mut bytes = vec![0; Offload::LENGTH];
        tcp.write(&mut bytes, &vec![index as u8; size]).unwrap();
        bytes
    };
    (0..3).map(segment).collect()
}

#[test]
fn coalesced_packets_segment_into_the_same_bytes_whichever_bit_of_one_is_flipped() {
    for is_ipv6 in [false, true] {
        let frames = three_segments(is_ipv6);
        assert_eq!(coalesce_and_segment(&frames).len(), 3);
        let tcp_start = if is_ipv6 { 54 } else { 34 };
        for (packet, fixes_checksums) in (0..3).flat_map(|packet| [(packet, false), (packet, true)])
        {
            for bit in 0..8 * (frames[packet].len() - Offload::LENGTH) {
                let mut frames = frames.clone();
                let frame = &mut frames[packet][Offload::LENGTH..];
                frame[bit / 8] ^= 1 << (bit % 8);
                if fixes_checksums {
                    let ip = ip_header::IpHeader { start: ETHERNET_HEADER, is_ipv4: !is_ipv6 };
                    let pseudo_sum = ip.pseudo_sum(frame, etherparse::IpNumber::TCP);
                    let length = (frame.len() - tcp_start) as u16;
                    let mut fix = |covered: std::ops::Range<usize>, field: usize, sum: u16| {
                        write_u16(frame, field, sum);
                        let sum = checksum::of(&frame[covered]);
                        write_u16(frame, field, sum);
                    };
                    let tcp = tcp_start..tcp_start + usize::from(length);
                    fix(tcp, tcp_start + 16, checksum::add(pseudo_sum, length));
                    if !is_ipv6 {
                        fix(ETHERNET_HEADER..tcp_start, 24, 0);
                    }
                }
                for (after, before) in coalesce_and_segment(&frames).iter().zip(&frames) {
                    assert_eq!(after, &before[Offload::LENGTH..], "bit {bit} of packet {packet}");
                }
            }
        }
    }
}

#[test]
fn a_coalesced_packet_stays_within_the_maximum_ip_length() {
    let whole = TestPacket { payload: vec![1; 90_000], ..TestPacket::default() };
    let frames = Vec::from_iter(whole.segments(9000).iter().map(TestPacket::with_offload_header));
    assert_eq!(coalesce_and_segment(&frames).len(), 7);
}

/// An Ethernet frame with two VLAN tags, IPv6, hop-by-hop options, a fragment header and UDP.
fn layered(fragment_offset: u8) -> Vec<u8> {
    let tags: &[u8] = &[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, 0x86, 0xdd];
    let ip = [0x6b, 0x9a, 0xbc, 0xde, 0, 24, 0, 64];
    let options = [44, 0, 1, 4, 0, 0, 0, 0];
    let fragment = [17, 0, 0, fragment_offset << 3 | 1, 0, 0, 0, 9];
    [&[2; 12], tags, &ip, &[1; 32], &options, &fragment, &[0, 53, 0, 54, 0, 99, 0, 0]].concat()
}

#[test]
fn vlan_tags_and_extension_headers_are_skipped() {
    let mut frame = layered(0);
    let headers = parse(&frame).unwrap();
    assert_eq!((headers.ip_start, headers.transport_start, headers.size), (22, 78, 64));
    assert_eq!(
        (headers.ecn, headers.flow.protocol, headers.flow.ports),
        (Ecn::Ect1, 17, Some((53, 54)))
    );
    assert!(mark(&mut frame));
    let mut expected = layered(0);
    expected[23] = 0xba;
    assert_eq!(frame, expected);
}

#[test]
fn a_later_fragment_has_no_ports_but_can_be_marked() {
    let headers = parse(&layered(3)).unwrap();
    assert_eq!(headers.fragment, Some(Fragment { datagram: 9, is_first: false }));
    assert_eq!(headers.flow.ports, None);
    assert!(mark(&mut layered(3)));
}

#[test]
fn padding_is_not_counted_and_a_wrong_version_is_not_ip() {
    let mut frame = TestPacket { is_udp: true, class: 2, ..TestPacket::default() }.frame();
    frame.resize(60, 0);
    assert_eq!(parse(&frame).unwrap().size, 28);
    frame[12..14].copy_from_slice(&[0x86, 0xdd]);
    assert_eq!(parse(&frame), None);
}

#[test]
fn neighbouring_ports_spread_evenly_over_buckets() {
    let flow = parse(&TestPacket::default().frame()).unwrap().flow;
    let mut buckets = [0; 64];
    for port in 0..=u16::MAX {
        buckets[FlowKey { ports: Some((port, 80)), ..flow }.hash32() as usize % 64] += 1;
    }
    // 1024 each, with a standard deviation of 32.
    assert!(buckets.iter().all(|count| (896..1152).contains(count)), "{buckets:?}");
}

#[test]
#[ignore = "needs the captures in $FAIRSHARE_TEST_DATA"]
fn needs_data_real_captures_parse_as_wireshark_reads_them() {
    let directory = std::path::PathBuf::from(std::env::var_os("FAIRSHARE_TEST_DATA").unwrap());
    // The IP length and source port of each IP packet, and how many can be marked.
    type Packets = &'static [(u32, u16)];
    let expected: [(&str, Packets, usize); 5] = [
        ("802.1ad_QinQ", &[], 0),
        (
            "accecn_handshake",
            &[(60, 16433), (72, 80), (68, 16433), (130, 16433), (52, 80), (1500, 80)],
            3,
        ),
        ("icmpv6", &[(216, 0), (76, 0), (76, 0), (136, 0), (76, 0)], 0),
        ("ipv4_tcp_http_xml", &[(645, 80)], 0),
        ("ipv6-routing-header", &[(72, 0), (88, 0), (72, 5645), (88, 5645)], 0),
    ];
    for (name, packets, markable) in expected {
        let file = std::fs::File::open(directory.join(format!("captures/{name}.pcap"))).unwrap();
        let mut reader = pcap_file::pcap::PcapReader::new(file).unwrap();
        let (mut found, mut changed) = (Vec::new(), 0);
        while let Some(packet) = reader.next_packet() {
            let original = packet.unwrap().data().to_vec();
            let mut frame = original.clone();
            found.extend(
                parse(&frame)
                    .map(|headers| (headers.size, headers.flow.ports.unwrap_or_default().0)),
            );
            if mark(&mut frame) {
                let header = etherparse::Ipv4Header::from_slice(&frame[14..]).unwrap().0;
                assert_eq!(
                    (header.ecn.value(), header.header_checksum),
                    (3, header.calc_header_checksum())
                );
            }
            changed += usize::from(frame != original);
        }
        assert_eq!((&found[..], changed), (packets, markable), "{name}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(512))]

    /// RFC 3168, section 5.
    #[test]
    fn a_marked_frame_equals_one_that_was_built_with_ce(sample in samples()) {
        let (mut frame, is_capable) = (sample.frame(), sample.class & 3 != 0);
        prop_assert_eq!(mark(&mut frame), is_capable);
        let class = if is_capable { sample.class | 3 } else { sample.class };
        prop_assert_eq!(frame, TestPacket { class, ..sample }.frame());
    }

    #[test]
    fn segmentation_gives_the_packets_of_a_sender_without_offloads(
        sample in samples(),
        share in 0.02..1.0,
        is_checksum_done: bool,
    ) {
        let size = ((sample.payload.len() as f64 * share) as usize).max(1);
        let (mut offload, mut frame) = sample.gso_packet(size as u16);
        if is_checksum_done {
            (offload.flags, frame) = (0, sample.frame());
        }
        let expected: Vec<_> = sample.segments(size).iter().map(TestPacket::frame).collect();
        prop_assert_eq!(segment(&frame, offload), Some(expected));
    }

    #[test]
    fn segmentation_in_a_tunnel_rewrites_both_sets_of_headers(inner in samples(), outer in samples()) {
        prop_assume!(inner.payload.len() > 100);
        let in_vxlan = |frame: Vec<u8>, index: usize| {
            let (id, payload) = (outer.id.wrapping_add(index as u16), [vec![8; 8], frame].concat());
            TestPacket { is_udp: true, id, payload, ..outer }.frame()
        };
        let (offload, frame) = inner.gso_packet(100);
        let wrapped = in_vxlan(frame.clone(), 0);
        let offload = offload.shifted((wrapped.len() - frame.len()) as u16);
        let expected = inner.segments(100).iter().map(TestPacket::frame).zip(0..).map(|(frame, index)| in_vxlan(frame, index)).collect();
        prop_assert_eq!(segment(&wrapped, offload), Some(expected));
    }

    #[test]
    fn a_range_of_segments_is_itself_a_gso_packet(sample in samples(), first in 0..3_u32) {
        prop_assume!(sample.payload.len() > 500);
        let (offload, frame) = sample.gso_packet(100);
        let (whole, mut run) = (GsoPacket::of(&frame, &parse(&frame).unwrap(), offload).unwrap(), Vec::new());
        whole.write_headers(&frame, first..first + 3, &mut run);
        run.extend_from_slice(&frame[whole.payload(first..first + 3)]);
        let (offload, frame) = run.split_first_chunk().unwrap();
        let expected = sample.segments(100)[first as usize..][..3].iter().map(TestPacket::frame).collect();
        prop_assert_eq!(segment(frame, Offload::from_bytes(offload)), Some(expected));
    }

    #[test]
    fn a_damaged_frame_causes_no_panic_and_a_mark_changes_at_most_three_bytes(
        sample in samples(),
        damage in prop::collection::vec((0..100_usize, any::<u8>()), 0..6),
        length in prop_oneof![10..120_usize, Just(usize::MAX)],
    ) {
        let (offload, frame) = sample.gso_packet(20);
        let mut bytes = [&offload.to_bytes()[..], &frame].concat();
        bytes.truncate(length);
        for (at, byte) in damage {
            bytes.get_mut(at).into_iter().for_each(|old| *old = byte);
        }
        let (offload, frame) = bytes.split_first_chunk().unwrap();
        segment(frame, Offload::from_bytes(offload));
        let mut marked = frame.to_vec();
        let max_changed = if mark(&mut marked) { 3 } else { 0 };
        prop_assert!(marked.iter().zip(frame).filter(|(new, old)| new != old).count() <= max_changed);
    }
}
