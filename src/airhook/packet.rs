//! Airhook's packet format. A field that is zero is left out, and one left out reads as zero.

/// The longest message.
pub const LONGEST_MESSAGE: usize = 256;
/// The longest packet that Ethernet carries without fragmenting it.
pub const LONGEST_PACKET: usize = 1472;
const MOST_MESSAGES: usize = 256;

const OUT_OF_BAND: u8 = 0x80;
const HAS_PEER_SESSION: u8 = 0x10;
const HAS_SESSION: u8 = 0x08;
const HAS_MISSED: u8 = 0x04;
const HAS_NEXT_MESSAGE: u8 = 0x02;
const HAS_INTERVAL: u8 = 0x01;

/// Why a datagram is not an Airhook packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the datagram is marked as out of band")]
    OutOfBand,
    #[error("the packet is cut short")]
    Truncated,
    #[error("the packet holds more than {MOST_MESSAGES} messages")]
    TooManyMessages,
}

/// All that comes before a packet's messages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header<'a> {
    /// The low byte of the last sequence number that the sender accepted.
    pub observed: u8,
    pub sequence: u16,
    /// The receiver's session, as the sender knows it.
    pub peer_session: u32,
    pub session: u32,
    /// The number of the first message here, or of the next one to come.
    pub next_message: u8,
    /// The numbers of messages that never arrived, oldest first; at most 256.
    pub missed: &'a [u8],
}

impl Header<'_> {
    pub fn encoded_len(&self) -> usize {
        4 + 4 * usize::from(self.peer_session != 0)
            + 4 * usize::from(self.session != 0)
            + usize::from(self.next_message != 0)
            + if self.missed.is_empty() { 0 } else { run_len(self.missed) }
    }

    /// Writes the header into `buffer`, which must have room for it, and returns its length.
    pub fn encode(&self, buffer: &mut [u8]) -> usize {
        let [high, low] = self.sequence.to_be_bytes();
        buffer[..4].copy_from_slice(&[0, self.observed, high, low]);
        let mut length = 4;
        let numbers: [(u8, &[u8]); 3] = [
            (HAS_PEER_SESSION, &self.peer_session.to_be_bytes()),
            (HAS_SESSION, &self.session.to_be_bytes()),
            (HAS_NEXT_MESSAGE, &[self.next_message]),
        ];
        for (flag, bytes) in numbers {
            if bytes.iter().any(|&byte| byte != 0) {
                buffer[0] |= flag;
                buffer[length..][..bytes.len()].copy_from_slice(bytes);
                length += bytes.len();
            }
        }
        if !self.missed.is_empty() {
            buffer[0] |= HAS_MISSED;
            length += encode_run(self.missed, &mut buffer[length..]);
        }
        length
    }
}

/// The encoded length of a run: a message or a missed list, after a byte that counts it.
pub fn run_len(run: &[u8]) -> usize {
    1 + run.len()
}

/// Writes a run of 1 to 256 bytes into `buffer`, which must have room, and returns its length.
pub fn encode_run(run: &[u8], buffer: &mut [u8]) -> usize {
    buffer[0] = (run.len() - 1) as u8;
    buffer[1..=run.len()].copy_from_slice(run);
    run_len(run)
}

/// The messages of a packet, in order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Messages<'a>(pub &'a [u8]);

impl<'a> Iterator for Messages<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        take_run(&mut self.0).ok()
    }
}

/// A whole packet, borrowed from its datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub header: Header<'a>,
    pub messages: Messages<'a>,
    pub message_count: usize,
}

impl<'a> Packet<'a> {
    pub fn decode(datagram: &'a [u8]) -> Result<Self, Malformed> {
        let mut rest = datagram;
        let [flags] = take(&mut rest)?;
        if flags & OUT_OF_BAND != 0 {
            return Err(Malformed::OutOfBand);
        }
        let has = |flag: u8| flags & flag != 0;
        let [observed] = take(&mut rest)?;
        let sequence = u16::from_be_bytes(take(&mut rest)?);
        let peer_session = u32::from_be_bytes(take_if(has(HAS_PEER_SESSION), &mut rest)?);
        let session = u32::from_be_bytes(take_if(has(HAS_SESSION), &mut rest)?);
        let [_reserved] = take_if(has(HAS_INTERVAL), &mut rest)?;
        let [next_message] = take_if(has(HAS_NEXT_MESSAGE), &mut rest)?;
        let missed = if has(HAS_MISSED) { take_run(&mut rest)? } else { &[] };

        let messages = Messages(rest);
        let mut message_count = 0;
        while !rest.is_empty() {
            take_run(&mut rest)?;
            message_count += 1;
        }
        if message_count > MOST_MESSAGES {
            return Err(Malformed::TooManyMessages);
        }
        let header = Header { observed, sequence, peer_session, session, next_message, missed };
        Ok(Self { header, messages, message_count })
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Malformed> {
    let (field, rest) = bytes.split_first_chunk().ok_or(Malformed::Truncated)?;
    *bytes = rest;
    Ok(*field)
}

fn take_if<const N: usize>(present: bool, bytes: &mut &[u8]) -> Result<[u8; N], Malformed> {
    if present { take(bytes) } else { Ok([0; N]) }
}

fn take_run<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], Malformed> {
    let [last_index] = take(bytes)?;
    bytes.split_off(..=usize::from(last_index)).ok_or(Malformed::Truncated)
}
