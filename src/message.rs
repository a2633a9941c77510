//! Messages: how they are sent, what arrives, and what became of them.

use std::time::Duration;

/// A delivery service. Each connection carries all four at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Flow {
    /// Every message arrives once, in order.
    #[default]
    ReliableSequenced,
    /// Every message arrives once, as soon as it can.
    ReliableUnsequenced,
    /// Messages may be lost; one that is overtaken is dropped.
    UnreliableSequenced,
    /// Messages may be lost or arrive in any order.
    UnreliableUnsequenced,
}

impl Flow {
    pub(crate) const ALL: [Self; 4] = [
        Self::ReliableSequenced,
        Self::ReliableUnsequenced,
        Self::UnreliableSequenced,
        Self::UnreliableUnsequenced,
    ];

    pub(crate) const RELIABLE: [Self; 2] = [Self::ReliableSequenced, Self::ReliableUnsequenced];

    /// The flow with these two properties.
    pub const fn new(reliable: bool, sequenced: bool) -> Self {
        match (reliable, sequenced) {
            (true, true) => Self::ReliableSequenced,
            (true, false) => Self::ReliableUnsequenced,
            (false, true) => Self::UnreliableSequenced,
            (false, false) => Self::UnreliableUnsequenced,
        }
    }

    /// Whether lost data is sent again.
    pub const fn is_reliable(self) -> bool {
        matches!(self, Self::ReliableSequenced | Self::ReliableUnsequenced)
    }

    /// Whether messages keep their order.
    pub const fn is_sequenced(self) -> bool {
        matches!(self, Self::ReliableSequenced | Self::UnreliableSequenced)
    }

    /// The flow's place in [`Self::ALL`]; the reliable flows come first.
    pub(crate) const fn index(self) -> usize {
        self as usize
    }
}

/// How to send one message. Each field has a method of the same name that sets it.
///
/// ```
/// use mockets::{Flow, SendOptions};
///
/// const POSITION: SendOptions = SendOptions::new().flow(Flow::UnreliableSequenced).priority(9);
/// assert_eq!(POSITION.tag(7).priority, 9);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SendOptions {
    /// The delivery service; reliable and sequenced by default.
    pub flow: Flow,
    /// A label that the peer sees, and by which messages are cancelled and replaced.
    pub tag: u16,
    /// Higher priorities leave first; 5 by default.
    pub priority: u8,
    /// How long to wait for room in the queue; `None` waits for ever.
    pub enqueue_timeout: Option<Duration>,
    /// How long after its first transmission lost data is still sent again.
    pub retry_timeout: Option<Duration>,
    /// How long after the send the message is given up, whether it has left or not.
    pub time_to_live: Option<Duration>,
    /// Whether to report the message's fate in a [`Receipt`].
    pub receipt: bool,
    /// Whether a copy goes on every path in use. The peer gets the message once.
    pub every_path: bool,
}

impl SendOptions {
    /// The defaults: reliable and sequenced, at priority 5, with no limit of time.
    pub const fn new() -> Self {
        Self {
            flow: Flow::ReliableSequenced,
            tag: 0,
            priority: 5,
            enqueue_timeout: None,
            retry_timeout: None,
            time_to_live: None,
            receipt: false,
            every_path: false,
        }
    }

    /// Sets the delivery service.
    #[must_use]
    pub const fn flow(self, flow: Flow) -> Self {
        Self { flow, ..self }
    }

    /// Sets the label that the peer sees.
    #[must_use]
    pub const fn tag(self, tag: u16) -> Self {
        Self { tag, ..self }
    }

    /// Sets the priority; higher ones leave first.
    #[must_use]
    pub const fn priority(self, priority: u8) -> Self {
        Self { priority, ..self }
    }

    /// Bounds the wait for room in the queue.
    #[must_use]
    pub const fn enqueue_timeout(self, timeout: Duration) -> Self {
        Self { enqueue_timeout: Some(timeout), ..self }
    }

    /// Stops resending this long after the first transmission.
    #[must_use]
    pub const fn retry_timeout(self, timeout: Duration) -> Self {
        Self { retry_timeout: Some(timeout), ..self }
    }

    /// Gives the message up this long after the send.
    #[must_use]
    pub const fn time_to_live(self, time: Duration) -> Self {
        Self { time_to_live: Some(time), ..self }
    }

    /// Sets whether the message's fate is reported.
    #[must_use]
    pub const fn receipt(self, receipt: bool) -> Self {
        Self { receipt, ..self }
    }

    /// Sets whether a copy goes on every path in use.
    #[must_use]
    pub const fn every_path(self, every_path: bool) -> Self {
        Self { every_path, ..self }
    }
}

impl Default for SendOptions {
    fn default() -> Self {
        Self::new()
    }
}

/// A received message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The payload; never empty.
    pub data: Vec<u8>,
    /// The flow it came on.
    pub flow: Flow,
    /// The sender's tag.
    pub tag: u16,
}

impl Message {
    pub(crate) fn view(&self) -> MessageRef<'_> {
        MessageRef { data: &self.data, flow: self.flow, tag: self.tag }
    }
}

/// A received message that is read where it lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MessageRef<'a> {
    pub data: &'a [u8],
    pub flow: Flow,
    pub tag: u16,
}

/// Names a sent message within its connection. Ids count up from 1.
pub type MessageId = u64;

/// Names a lane within its connection, the same at both ends. The client's are odd and the
/// server's even. None is 0, and none is used twice.
pub type LaneId = u64;

/// Stands for the four flows, where a lane is expected.
pub(crate) const NO_LANE: LaneId = 0;

/// In bytes.
pub const LONGEST_LANE_LABEL: usize = 255;

/// What became of a sent message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// The peer's library has all of it.
    Acknowledged,
    /// It left unreliably in the classic framing, or was empty: no more can be known.
    Sent,
    /// It was unreliable, and was dropped in an outage or not wholly acknowledged.
    Lost,
    /// It was cancelled or replaced. If it had already left, it may still arrive.
    Cancelled,
    /// Its time to live or retry time-out passed. If it had already left, it may still arrive.
    Expired,
    /// The connection ended first.
    Unknown,
}

/// The one report that a message gets if its sender asked for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// The id that the send returned.
    pub id: MessageId,
    /// The message's tag.
    pub tag: u16,
    /// What became of it.
    pub fate: Fate,
}

/// How far a message has got, in payload bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The whole message.
    pub size: usize,
    /// Transmitted at least once.
    pub sent: usize,
    /// Acknowledged by the peer.
    pub acknowledged: usize,
}
