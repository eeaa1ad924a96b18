//! The operations on strings of octets that the algorithms share.

/// The exclusive or of `left` with as much of `right` as is needed.
pub(super) fn xor<const N: usize>(mut left: [u8; N], right: &[u8]) -> [u8; N] {
    for (octet, mask) in left.iter_mut().zip(right) {
        *octet ^= mask;
    }
    left
}

/// `N` octets of a block from `start` on, wrapping round at its end.
///
/// To take all 16 is to rotate the block to the left by `start` octets.
pub(super) fn octets_from<const N: usize>(block: &[u8; 16], start: usize) -> [u8; N] {
    std::array::from_fn(|index| block[(start + index) % block.len()])
}
