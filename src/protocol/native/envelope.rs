//! What surrounds a packet's frames: the header with its number, and the encryption if any.

use super::encryption::{Cipher, TAG_LENGTH};
use crate::time::Time;
use crate::wire::native::{HEADER_LENGTH, Header, Kind, MOST_PATHS, PathId};
use crate::wire::{MAX_DATAGRAM, Writer};

/// Packet numbers are varints on the wire, so they leave a nonce's top byte to the path.
fn nonce(path: PathId, number: u64) -> u64 {
    (path as u64) << 56 | number
}

#[derive(Debug)]
pub struct Envelope {
    id: u32,
    /// By path.
    next_numbers: [u64; MOST_PATHS],
    cipher: Option<Cipher>,
}

impl Envelope {
    pub fn new(id: u32, next_numbers: [u64; MOST_PATHS], cipher: Option<Cipher>) -> Self {
        Self { id, next_numbers, cipher }
    }

    pub fn next_number(&self, path: PathId) -> u64 {
        self.next_numbers[path]
    }

    pub fn cipher(&mut self) -> Option<&mut Cipher> {
        self.cipher.as_mut()
    }

    pub fn set_cipher(&mut self, cipher: Cipher) {
        self.cipher = Some(cipher);
    }

    pub fn rekey_time(&self) -> Option<Time> {
        self.cipher.as_ref()?.next_timer()
    }

    /// What [`Self::seal`] adds.
    pub fn tag_length(&self) -> usize {
        if self.cipher.is_some() { TAG_LENGTH } else { 0 }
    }

    pub fn write_header(&self, path: PathId, writer: &mut Writer) {
        let sealed = self.cipher.as_ref().map(|cipher| Kind::Sealed { odd: cipher.is_odd() });
        let kind = sealed.unwrap_or(Kind::Plain);
        Header { kind, id: self.id, path, number: self.next_numbers[path] as u32 }.encode(writer);
    }

    /// Finishes the `length`-byte packet in `buffer`, and returns its new length.
    pub fn seal(&mut self, path: PathId, buffer: &mut [u8], length: usize) -> Option<usize> {
        let nonce = nonce(path, self.next_numbers[path]);
        self.next_numbers[path] += 1;
        self.cipher.as_ref().map_or(Some(length), |cipher| cipher.seal(nonce, buffer, length))
    }

    /// A whole packet around frames that ask for no acknowledgement.
    pub fn wrap(&mut self, path: PathId, frames: &[u8]) -> Option<Vec<u8>> {
        let mut buffer = [0; MAX_DATAGRAM];
        let mut writer = Writer::new(&mut buffer);
        self.write_header(path, &mut writer);
        writer.bytes(frames);
        let length = writer.position();
        self.seal(path, &mut buffer, length).map(|length| buffer[..length].to_vec())
    }

    /// The frames of a packet from the peer. `plain` is filled only if they need decrypting.
    #[inline]
    pub fn open<'a>(
        &mut self,
        now: Time,
        number: u64,
        header: Header,
        datagram: &'a [u8],
        plain: &'a mut Option<[u8; MAX_DATAGRAM]>,
    ) -> Option<&'a [u8]> {
        match (header.kind, &mut self.cipher) {
            (Kind::Plain, None) => Some(&datagram[HEADER_LENGTH..]),
            (Kind::Sealed { odd }, Some(cipher)) => {
                let plain = plain.insert([0; MAX_DATAGRAM]);
                let length = cipher.open(now, nonce(header.path, number), odd, datagram, plain)?;
                Some(&plain[..length])
            }
            _ => None,
        }
    }
}
