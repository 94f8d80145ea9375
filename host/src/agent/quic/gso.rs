//! UDP generic segmentation offload: several datagrams in one system call (`UDP_SEGMENT`).

use quinn_proto::Transmit;

/// The maximum UDP payload over IPv4.
const MAX_BYTES: usize = 65_507;

/// Datagrams with the same headers. All but the last have the size of the first.
#[derive(Default)]
pub(super) struct GsoBatch {
    pub first: Option<Transmit>,
    pub bytes: Vec<u8>,
}

impl GsoBatch {
    /// Whether `next` can be appended to a batch of at most `max_segments` datagrams.
    pub fn fits(&self, next: &Transmit, max_segments: usize) -> bool {
        let Some(first) = &self.first else { return true };
        (first.destination, first.src_ip, first.ecn) == (next.destination, next.src_ip, next.ecn)
            && next.size <= first.size
            && self.bytes.len().is_multiple_of(first.size)
            && self.bytes.len() + next.size <= MAX_BYTES.min(max_segments * first.size)
    }

    pub fn push(&mut self, next: &Transmit, buffer: &[u8]) {
        self.first.get_or_insert(Transmit { ..*next });
        self.bytes.extend_from_slice(&buffer[..next.size]);
    }

    pub fn clear(&mut self) {
        self.first = None;
        self.bytes.clear();
    }
}

#[cfg(test)]
mod tests {
    use quinn_proto::EcnCodepoint::{Ect0, Ect1};

    use super::*;

    #[test]
    fn a_batch_ends_where_gso_would_not_give_the_same_datagrams() {
        let datagram = |port, ecn, size| Transmit {
            destination: ([127, 0, 0, 1], port).into(),
            ecn: Some(ecn),
            size,
            segment_size: None,
            src_ip: None,
        };
        let mut batch = GsoBatch::default();
        batch.push(&datagram(1, Ect0, 100), &[0; 100]);
        let next = [(1, Ect0, 100), (1, Ect0, 99), (1, Ect0, 101), (1, Ect1, 100), (2, Ect0, 100)];
        let taken = next.map(|(port, ecn, size)| batch.fits(&datagram(port, ecn, size), 64));
        assert_eq!(taken, [true, true, false, false, false]);
        assert!(!batch.fits(&datagram(1, Ect0, 100), 1));
        batch.push(&datagram(1, Ect0, 99), &[0; 99]);
        assert!(!batch.fits(&datagram(1, Ect0, 1), 64));
    }
}
