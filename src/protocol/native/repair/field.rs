//! Arithmetic in GF(256) with the polynomial 0x11D. Addition is XOR.

/// Powers of 2, twice over so that a sum of two logarithms needs no reduction.
const POWERS: [u8; 510] = {
    let mut powers = [1; 510];
    let mut exponent = 1;
    while exponent < powers.len() {
        let last: u8 = powers[exponent - 1];
        powers[exponent] = (last << 1) ^ if last >= 0x80 { 0x1D } else { 0 };
        exponent += 1;
    }
    powers
};

const LOGARITHMS: [u8; 256] = {
    let mut logarithms = [0; 256];
    let mut exponent = 0;
    while exponent < 255 {
        logarithms[POWERS[exponent] as usize] = exponent as u8;
        exponent += 1;
    }
    logarithms
};

fn logarithm(value: u8) -> usize {
    LOGARITHMS[usize::from(value)].into()
}

pub fn multiply(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { POWERS[logarithm(a) + logarithm(b)] }
}

pub fn inverse(value: u8) -> u8 {
    POWERS[255 - logarithm(value)]
}

/// Adds `factor` times `source` to `sum`, as if both were padded with zeros.
pub fn add_multiple(sum: &mut Vec<u8>, factor: u8, source: &[u8]) {
    sum.resize(sum.len().max(source.len()), 0);
    sum.iter_mut().zip(source).for_each(|(sum, &byte)| *sum ^= multiply(factor, byte));
}
