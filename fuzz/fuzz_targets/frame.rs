//! Parses, marks and segments arbitrary bytes, taken as an offload header and a frame.
#![no_main]

use fairshare_router::packet::{GsoPacket, Offload, mark, parse};
use fairshare_router::queue::Ecn;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((offload, frame)) = bytes.split_first_chunk() else { return };
    let (offload, mut marked) = (Offload::from_bytes(offload), frame.to_vec());
    offload.finish_checksum(&mut frame.to_vec());
    let was_marked = mark(&mut marked);
    assert!(was_marked || marked == frame);
    let Some(headers) = parse(frame) else { return };
    let ecn = if was_marked { Ecn::Ce } else { Ecn::NotEct };
    assert_eq!(parse(&marked).map(|parsed| (parsed.ecn, parsed.flow)), Some((ecn, headers.flow)));

    let Some(gso) = GsoPacket::of(frame, &headers, offload) else { return };
    for index in 0..gso.packets() {
        let mut packet = Vec::new();
        gso.write_headers(frame, index..index + 1, &mut packet);
        packet.extend_from_slice(&frame[gso.payload(index..index + 1)]);
        let found = parse(&packet[Offload::LENGTH..]).map(|parsed| (parsed.size, parsed.flow));
        assert_eq!(found, Some((gso.size(index..index + 1), headers.flow)));
    }
});
