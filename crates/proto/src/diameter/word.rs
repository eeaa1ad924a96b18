//! The words of four octets in which Diameter is laid out. In headers, one octet often shares a
//! word with a number of 24 bits.

pub(super) const WORD_OCTETS: usize = 4;

/// Splits a word into its first octet and the number in the other three.
pub(super) fn split_word([octet, high, middle, low]: [u8; 4]) -> (u8, u32) {
    (octet, u32::from_be_bytes([0, high, middle, low]))
}

/// Makes a word of an octet and the low 24 bits of a number.
pub(super) fn join_word(octet: u8, number: u32) -> [u8; 4] {
    let [_, high, middle, low] = number.to_be_bytes();
    [octet, high, middle, low]
}
