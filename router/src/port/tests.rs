use std::sync::mpsc::{Sender, channel};

use super::coalescing::CoalescingPort;
use super::*;
use crate::net::VethTopology;
use crate::packet::Offload;
use crate::packet::samples::TestPacket;

/// Packets of one flow, each with a payload of `size`, and with its offload header.
fn flow(is_ipv6: bool, size: usize, packets: usize) -> Vec<Vec<u8>> {
    let payload = (0..size * packets).map(|n| n as u8).collect();
    let whole = TestPacket { is_ipv6, class: 2, payload, ..TestPacket::default() };
    whole.segments(size).iter().map(TestPacket::with_offload_header).collect()
}

fn send(port: &mut dyn Port, frames: &[Vec<u8>]) -> usize {
    port.send(&Vec::from_iter(frames.iter().map(|frame| [&[][..], frame])))
}

/// Reports whether each frame is a GSO packet. Like Linux, it checks only the others against its
/// MTU.
struct Interface(Sender<bool>);

impl Port for Interface {
    fn receive(&mut self, _: &mut Sink) -> bool {
        false
    }

    fn send(&mut self, frames: &[[&[u8]; 2]]) -> usize {
        let is_gso = |frame: &[u8]| Offload::from_bytes(frame.first_chunk().unwrap()).gso_type != 0;
        let taken = frames.iter().take_while(|[_, frame]| is_gso(frame) || frame.len() < 1000);
        taken.map(|[_, frame]| self.0.send(is_gso(frame)).unwrap()).count()
    }
}

#[test]
fn coalescing_lets_no_packet_exceed_the_mtu_and_counts_in_packets() {
    let (sender, reports) = channel();
    let mut port = CoalescingPort::new(Box::new(Interface(sender)), true);
    let (short, long) = (flow(false, 500, 3), flow(false, 1400, 3));
    assert_eq!(send(&mut port, &short), 3);
    assert_eq!(send(&mut port, &[short, long].concat()), 3);
    assert_eq!(Vec::from_iter(reports.try_iter()), [false, false, false, true]);
}

#[test]
#[ignore = "needs root"]
fn needs_root_linux_segments_coalesced_packets_into_the_same_bytes() {
    assert_same_bytes(VethTopology::turn_offloads_off, |_| ());
    // With checksum offload, complete checksums must stay complete, and partial ones partial.
    assert_same_bytes(VethTopology::turn_segmentation_off, |_| ());
    assert_same_bytes(VethTopology::turn_segmentation_off, make_checksum_partial);
}

fn make_checksum_partial(frame: &mut [u8]) {
    let (offload, frame) = frame.split_at_mut(Offload::LENGTH);
    let start = crate::packet::parse(frame).unwrap().transport_start;
    // The rest of a valid segment sums to the complement of the pseudo-header's sum.
    let words = frame[start..].chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(word[1]));
    let pseudo_sum = !((words.sum::<u32>() % 0xffff) as u16);
    frame[start + 16..start + 18].copy_from_slice(&pseudo_sum.to_be_bytes());
    let (flags, checksum_start) = (Offload::NEEDS_CHECKSUM, start as u16);
    offload.copy_from_slice(
        &Offload { flags, checksum_start, checksum_offset: 16, ..Offload::default() }.to_bytes(),
    );
}

fn assert_same_bytes(turn_off: fn(&VethTopology) -> Result<()>, prepare: fn(&mut [u8])) {
    let topology = VethTopology::new().unwrap();
    let open = || {
        topology.router.run(|| Ok(Socket::open(VethTopology::B)?.segments_immediately())).unwrap()
    };
    assert!(!open());
    turn_off(&topology).unwrap();
    assert!(open());
    let mut far = topology
        .receiver
        .run(|| PortKind::Batch.open(&Socket::open(VethTopology::HOST_INTERFACE)?))
        .unwrap();
    let mut near =
        topology.router.run(|| PortKind::Auto.open(&Socket::open(VethTopology::B)?)).unwrap();
    for is_ipv6 in [false, true, false, true] {
        let mut frames = flow(is_ipv6, 1400, 30);
        frames.iter_mut().for_each(|frame| prepare(frame));
        crate::packet::mark(&mut frames[7][Offload::LENGTH..]);
        frames[12][500] ^= 1;
        frames.remove(20);
        assert_eq!(send(near.as_mut(), &frames), frames.len());
        let (mut seen, began) = (Vec::new(), std::time::Instant::now());
        while seen.len() < frames.len() && began.elapsed().as_secs() < 30 {
            far.receive(&mut |frame| seen.push(frame.unwrap().0.to_vec()));
        }
        assert!(seen == frames);
    }
}
