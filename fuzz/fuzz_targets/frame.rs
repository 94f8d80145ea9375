//! Any bytes, as an offload header and a frame: parse, mark and split them.
#![no_main]

use fairshare_router::packet::{Offload, SuperFrame, mark, parse};
use fairshare_router::queue::Ecn;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((offload, frame)) = bytes.split_first_chunk() else { return };
    let (offload, mut marked) = (Offload::from_bytes(offload), frame.to_vec());
    offload.finish_checksum(&mut frame.to_vec());
    let was_marked = mark(&mut marked);
    assert!(was_marked || marked == frame);
    let Some(headers) = parse(frame) else { return };
    let ecn = if was_marked { Ecn::Ce } else { Ecn::NotEct };
    assert_eq!(parse(&marked).map(|it| (it.ecn, it.flow)), Some((ecn, headers.flow)));

    let Some(split) = SuperFrame::of(frame, &headers, offload) else { return };
    for index in 0..split.packets() {
        let mut packet = Vec::new();
        split.write_head(frame, index..index + 1, &mut packet);
        packet.extend_from_slice(&frame[split.payload(index..index + 1)]);
        let found = parse(&packet[Offload::LENGTH..]).map(|it| (it.size, it.flow));
        assert_eq!(found, Some((split.size(index..index + 1), headers.flow)));
    }
});
