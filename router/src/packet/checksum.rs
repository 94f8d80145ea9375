//! The Internet checksum (RFC 1071).

use etherparse::checksum::Sum16BitWords;

/// The checksum of `bytes`, as it is written in a header.
pub fn of(bytes: &[u8]) -> u16 {
    Sum16BitWords::new().add_slice(bytes).ones_complement().to_be()
}

/// A one's-complement `sum` after one of its words has changed (RFC 1624, equation 3).
pub fn replace(sum: u16, old: u16, new: u16) -> u16 {
    add(add(sum, !old), new)
}

pub fn add(left: u16, right: u16) -> u16 {
    let (sum, carry) = left.overflowing_add(right);
    sum + u16::from(carry)
}
