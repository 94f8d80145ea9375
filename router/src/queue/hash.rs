//! Salted flow hashes.

/// Rehashes a flow's `hash` with a `salt`. The multipliers are those of MurmurHash3's finaliser.
#[inline]
pub(super) fn salted_hash(hash: u32, salt: u32) -> u32 {
    let mix = |x: u32, factor: u32| (x ^ (x >> 16)).wrapping_mul(factor);
    mix(mix(hash ^ salt, 0x85eb_ca6b), 0xc2b2_ae35)
}
