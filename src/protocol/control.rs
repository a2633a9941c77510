//! What a connection and its framing tell each other about packets that carry no message.

use std::net::SocketAddr;
use std::time::Duration;

use crate::interface::LocalEnd;
use crate::time::Time;
use crate::wire::CloseFrame;
use crate::wire::native::{KeepAlive, PathId};

/// Something that one end says to the other about the connection. Each framing encodes it in its
/// own way, and keeps whatever secrets that takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    Heartbeat,
    /// Shows the peer where we are, and draws an answer if the framing has a way to.
    Ping,
    /// A ping that is repeated until the peer is heard.
    Greeting,
    Close(CloseFrame),
    /// A Shutdown and this last frame in one packet, so that neither overtakes the other.
    CloseAtOnce(CloseFrame),
    KeepAlive(KeepAlive),
    PathChallenge(u64),
    PathResponse(u64),
    /// Asks which packets of this other path have arrived.
    AckRequest(PathId),
    Suspend,
    SuspendAck,
    /// The connection goes on from its saved state, at this port.
    Resume {
        port: u16,
    },
    /// The peer's first answer to that, where resuming takes two round trips.
    ResumeReply {
        is_refused: bool,
    },
    /// The connection now sends from this port.
    Migrate {
        port: u16,
    },
    /// The peer has proved that it has resumed or migrated to the packet's source.
    Moved,
}

/// Any bytes from any address.
#[derive(Clone, Copy, Debug)]
pub struct Arrival<'a> {
    pub now: Time,
    pub from: SocketAddr,
    pub local: LocalEnd,
    pub bytes: &'a [u8],
}

/// What is left to do about a packet whose messages and acknowledgements the framing has taken.
#[derive(Debug, Default)]
pub struct Received {
    pub path: PathId,
    pub controls: Vec<Control>,
    /// A finished packet in answer.
    pub reply: Option<(SocketAddr, Vec<u8>)>,
    /// Whether it may be a copy that anyone has replayed, and so shows no life.
    pub may_be_replay: bool,
    /// Whether the peer sent it to where we are now, and so has followed our move.
    pub is_answer: bool,
    /// It shows that the peer is not suspended, if the peer asked for that at least this long ago.
    pub withdraws_suspend_after: Option<Duration>,
    /// Whether it is known to be the latest that the peer has sent on its path so far.
    pub is_newest: bool,
    /// The peer is sending a reliable message over our limit, so the flow cannot go on.
    pub is_too_large: bool,
}

impl From<Control> for Received {
    fn from(control: Control) -> Self {
        Self { controls: vec![control], ..Self::default() }
    }
}
