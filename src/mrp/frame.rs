//! MRP's two frames: a type byte and a big-endian id, then the message if there is one.

/// The longest message.
pub const LONGEST_MESSAGE: usize = 100;

const DATA: u8 = b'D';
const ACK: u8 = b'A';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    Data {
        id: u16,
        message: &'a [u8],
    },
    /// Ordinary senders ignore `more`. Ours can agree that it lists other ids, two bytes each.
    Ack {
        id: u16,
        more: &'a [u8],
    },
}

impl<'a> Frame<'a> {
    /// `None` if the datagram is too short, too long or of an unknown type.
    pub fn decode(datagram: &'a [u8]) -> Option<Self> {
        let (&[kind, high, low], rest) = datagram.split_first_chunk()?;
        let id = u16::from_be_bytes([high, low]);
        match kind {
            _ if rest.len() > LONGEST_MESSAGE => None,
            DATA => Some(Self::Data { id, message: rest }),
            ACK => Some(Self::Ack { id, more: rest }),
            _ => None,
        }
    }

    pub fn encode(self) -> Vec<u8> {
        let (kind, id, rest) = match self {
            Self::Data { id, message } => (DATA, id, message),
            Self::Ack { id, more } => (ACK, id, more),
        };
        [&[kind][..], &id.to_be_bytes(), rest].concat()
    }
}

/// The ids listed after an acknowledgement's own.
pub fn listed_ids(more: &[u8]) -> impl Iterator<Item = u16> {
    more.as_chunks().0.iter().map(|&id| u16::from_be_bytes(id))
}
