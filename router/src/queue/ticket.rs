//! Random numbers that belong to a flow.

/// A flow's ticket: a number that looks random, and changes only with the `salt`.
/// The multipliers are those of MurmurHash3's finaliser.
#[inline]
pub(super) fn ticket(hash: u32, salt: u32) -> u32 {
    let stir = |x: u32, factor: u32| (x ^ (x >> 16)).wrapping_mul(factor);
    stir(stir(hash ^ salt, 0x85eb_ca6b), 0xc2b2_ae35)
}
