//! Salted flow hashes.

/// Rehashes a flow's `hash` with a `salt`. The multipliers are those of MurmurHash3's finaliser.
#[inline]
pub(super) fn salted_hash(hash: u32, salt: u32) -> u32 {
    let mix = |x: u32, factor: u32| (x ^ (x >> 16)).wrapping_mul(factor);
    mix(mix(hash ^ salt, 0x85eb_ca6b), 0xc2b2_ae35)
}

/// The same for a switch, which cannot multiply. A CRC is linear, so the salt is added: XOR would
/// leave the same flows colliding.
#[inline]
pub(super) fn salted_crc(hash: u32, salt: u32) -> u32 {
    crc32fast::hash(&hash.wrapping_add(salt).to_be_bytes())
}

/// The size of a table of flows in EGCN and `targeted`: the largest that fits a register of a
/// Tofino 2. Flows that collide in it count as one.
pub(super) const SWITCH_SLOTS: usize = 1 << 16;

const SLOT_BITS: u32 = 18;
/// The same for the disciplines that run only in software.
pub(super) const SLOTS: usize = 1 << SLOT_BITS;

#[inline]
pub(super) fn slot_of(hash: u32) -> usize {
    (salted_hash(hash, 0) >> (u32::BITS - SLOT_BITS)) as usize
}
