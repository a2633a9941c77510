//! What the encoder and the decoder agree on.

/// How far back a repair packet reaches: the bits of a varint.
pub const REACH: u64 = 56;
/// How much larger a repair packet is than its largest source: type, sources and length.
pub const OVERHEAD: usize = 1 + 8 + 2;

/// A source's bytes behind their length, so that the padding to a common length can be told apart.
pub fn symbol(frames: &[u8]) -> Vec<u8> {
    [&(frames.len() as u16).to_be_bytes(), frames].concat()
}

/// The non-zero weight of a source in a repair packet, from their two numbers.
pub fn coefficient(repair: u64, source: u64) -> u8 {
    let mut mixed = (repair << 32 | (source & 0xFFFF_FFFF)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed >> 32) % 255) as u8 + 1
}
