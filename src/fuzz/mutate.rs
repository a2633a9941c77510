//! Small changes to bytes, which favour the values at which arithmetic goes wrong.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

/// What every message is made of. Changing it tests nothing, so it is mostly left alone.
pub const FILLER: u8 = 0xEE;

pub fn pick<T: Clone>(rng: &mut StdRng, choices: &[T]) -> T {
    choices.choose(rng).expect("a choice").clone()
}

/// Mostly small, like the numbers of a young connection; else near a power of two.
pub fn number(rng: &mut StdRng) -> u64 {
    match rng.random_range(0..8) {
        0..3 => rng.random_range(0..8),
        3..5 => rng.random_range(0..200),
        5 => rng.random::<u64>() >> rng.random_range(0..64),
        _ => {
            let bits: u32 = pick(rng, &[7, 8, 11, 15, 16, 20, 26, 30, 31, 32, 55, 56, 63, 64]);
            1u64.unbounded_shl(bits).wrapping_add_signed(rng.random_range(-2..2))
        }
    }
}

pub fn noise(rng: &mut StdRng, longest: usize) -> Vec<u8> {
    (0..rng.random_range(0..=longest)).map(|_| rng.random()).collect()
}

/// Makes one to four changes, some of which copy from `donor`.
pub fn mutate(rng: &mut StdRng, bytes: &mut Vec<u8>, donor: &[u8]) {
    for _ in 0..pick(rng, &[1, 1, 1, 2, 2, 4]) {
        if bytes.is_empty() {
            *bytes = noise(rng, 16);
            continue;
        }
        let mut places = std::iter::repeat_with(|| rng.random_range(0..bytes.len())).take(200);
        let at = places.find(|&at| bytes[at] != FILLER).unwrap_or(0);
        let span = at..bytes.len().min(at + rng.random_range(1..40));
        let (gone, new) = match rng.random_range(0..16) {
            0..2 => (at..at + 1, vec![bytes[at] ^ (1 << rng.random_range(0..8))]),
            2..5 => (at..at + 1, vec![bytes[at].wrapping_add_signed(rng.random_range(-3..4))]),
            5 => (at..at + 1, vec![rng.random()]),
            6..8 => {
                let width = pick(rng, &[2, 4, 8]).min(bytes.len() - at);
                (at..at + width, number(rng).to_be_bytes()[8 - width..].to_vec())
            }
            8..11 => {
                let length = bytes[at..].iter().position(|&byte| byte < 0x80).unwrap_or(0) + 1;
                (at..at + length, crate::wire::datagram(|writer| writer.varint(number(rng))))
            }
            11 => (span, Vec::new()),
            12 => (at..at, bytes[span].repeat(rng.random_range(1..4))),
            13 => (at..at, noise(rng, 8)),
            14 => (at..bytes.len(), Vec::new()),
            _ => (at..bytes.len(), donor[rng.random_range(0..=donor.len())..].to_vec()),
        };
        bytes.splice(gone, new);
    }
}
