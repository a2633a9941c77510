//! Bounds-checked reading and writing of big-endian integers and varints.

/// Why some bytes are no packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed packet: {0}")]
pub struct Malformed(pub &'static str);

pub type Decoded<T> = Result<T, Malformed>;

/// Varints stay under 2^56, so a few of them can be added without overflow.
const LONGEST_VARINT: usize = 8;

#[derive(Clone, Debug)]
pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// What is left, without consuming it.
    pub fn peek(&self) -> &'a [u8] {
        self.0
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }

    #[inline]
    pub fn bytes(&mut self, count: usize) -> Decoded<&'a [u8]> {
        self.0.split_off(..count).ok_or(Malformed("cut short"))
    }

    pub fn array<const N: usize>(&mut self) -> Decoded<[u8; N]> {
        let (array, rest) = self.0.split_first_chunk().ok_or(Malformed("cut short"))?;
        self.0 = rest;
        Ok(*array)
    }

    #[inline]
    pub fn u8(&mut self) -> Decoded<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Decoded<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Decoded<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Decoded<u64> {
        self.array().map(u64::from_be_bytes)
    }

    /// Seven bits a byte, least significant first; the top bit says that more follow.
    #[inline]
    pub fn varint(&mut self) -> Decoded<u64> {
        let mut value = 0;
        for position in 0..LONGEST_VARINT {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7F) << (7 * position);
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Malformed("varint over 8 bytes"))
    }

    /// A varint length, then that many bytes.
    #[inline]
    pub fn sized_bytes(&mut self) -> Decoded<&'a [u8]> {
        let length = usize::try_from(self.varint()?).unwrap_or(usize::MAX);
        self.bytes(length)
    }
}

pub fn varint_len(value: u64) -> usize {
    (value | 1).ilog2() as usize / 7 + 1
}

/// Fills a buffer. What does not fit is dropped and remembered, for [`Writer::attempt`] to undo.
#[derive(Debug)]
pub struct Writer<'a> {
    buffer: &'a mut [u8],
    length: usize,
    overflowed: bool,
}

impl<'a> Writer<'a> {
    pub fn new(buffer: &'a mut [u8]) -> Self {
        Self { buffer, length: 0, overflowed: false }
    }

    pub fn written(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    pub fn position(&self) -> usize {
        self.length
    }

    pub fn room(&self) -> usize {
        self.buffer.len() - self.length
    }

    /// Keeps what `write` writes only if all of it fits.
    pub fn attempt(&mut self, write: impl FnOnce(&mut Self)) -> bool {
        let start = self.length;
        self.overflowed = false;
        write(self);
        if self.overflowed {
            self.length = start;
        }
        !std::mem::take(&mut self.overflowed)
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) {
        match self.buffer.get_mut(self.length..self.length + bytes.len()) {
            Some(space) => {
                space.copy_from_slice(bytes);
                self.length += bytes.len();
            }
            None => self.overflowed = true,
        }
    }

    #[inline]
    pub fn u8(&mut self, value: u8) {
        self.bytes(&[value]);
    }

    pub fn u16(&mut self, value: u16) {
        self.bytes(&value.to_be_bytes());
    }

    pub fn u32(&mut self, value: u32) {
        self.bytes(&value.to_be_bytes());
    }

    pub fn u64(&mut self, value: u64) {
        self.bytes(&value.to_be_bytes());
    }

    #[inline]
    pub fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.u8(value as u8 | 0x80);
            value >>= 7;
        }
        self.u8(value as u8);
    }

    #[inline]
    pub fn sized_bytes(&mut self, bytes: &[u8]) {
        self.varint(bytes.len() as u64);
        self.bytes(bytes);
    }

    /// Overwrites two bytes at `position` with the count of bytes written since `start`.
    pub fn patch_length(&mut self, position: usize, start: usize) {
        self.patch(position, &((self.length - start) as u16).to_be_bytes());
    }

    /// Overwrites bytes that have been written.
    #[inline]
    pub fn patch(&mut self, position: usize, bytes: &[u8]) {
        if let Some(field) = self.buffer[..self.length].get_mut(position..position + bytes.len()) {
            field.copy_from_slice(bytes);
        }
    }
}

/// The number nearest to `near` whose low 32 bits are `low`, unless that would be negative.
pub fn widen(low: u32, near: u64) -> Option<u64> {
    near.checked_add_signed(i64::from(low.wrapping_sub(near as u32) as i32))
}
