//! The parts of a DTLS record that are in clear (RFC 6347, section 4.1).

use std::ops::Range;

const HEADER_LENGTH: usize = 13;
const SEQUENCE_NUMBER: Range<usize> = 5..11;
const DTLS_MAJOR_VERSION: u8 = 0xfe;
const HANDSHAKE: u8 = 22;
const APPLICATION_DATA: u8 = 23;
const CLIENT_HELLO: u8 = 1;

#[derive(Clone, Copy)]
pub struct Record<'a>(&'a [u8]);

/// The whole records at the start of a datagram.
pub fn records(mut datagram: &[u8]) -> impl Iterator<Item = Record<'_>> {
    std::iter::from_fn(move || {
        let &[_, DTLS_MAJOR_VERSION, .., high, low] = datagram.first_chunk::<HEADER_LENGTH>()?
        else {
            return None;
        };
        let length = HEADER_LENGTH + usize::from(u16::from_be_bytes([high, low]));
        datagram.split_off(..length).map(Record)
    })
}

impl<'a> Record<'a> {
    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    pub fn body(self) -> &'a [u8] {
        &self.0[HEADER_LENGTH..]
    }

    pub fn is_data(self) -> bool {
        self.0[0] == APPLICATION_DATA && self.is_encrypted()
    }

    /// The only handshake message that is encrypted.
    pub fn is_finished(self) -> bool {
        self.0[0] == HANDSHAKE && self.is_encrypted()
    }

    /// If this starts a ClientHello: the random value, which tells one handshake from another.
    pub fn client_random(self) -> Option<[u8; 32]> {
        // Type, length, sequence, fragment offset, fragment length, version.
        let (&[CLIENT_HELLO, _, _, _, _, _, 0, 0, 0, _, _, _, _, _], rest) =
            self.body().split_first_chunk::<14>()?
        else {
            return None;
        };
        rest.first_chunk().copied().filter(|_| self.0[0] == HANDSHAKE && !self.is_encrypted())
    }

    /// Appends the record under a new number, unless encryption has fixed the one that it has.
    pub fn append_renumbered(self, number: u64, datagram: &mut Vec<u8>) {
        let start = datagram.len();
        datagram.extend(self.0);
        if !self.is_encrypted() {
            datagram[start..][SEQUENCE_NUMBER].copy_from_slice(&number.to_be_bytes()[2..]);
        }
    }

    pub fn is_encrypted(self) -> bool {
        self.0[3..5] != [0, 0]
    }
}
