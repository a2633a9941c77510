//! What a connection tells about itself.

use std::net::SocketAddr;
use std::time::Duration;

/// Where a connection is in its life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// Not connected yet, or the last attempt failed.
    #[default]
    New,
    /// The handshake is under way.
    Connecting,
    /// Messages can be sent, even if the peer is silent just now.
    Connected,
    /// One side has closed; queued messages are still being delivered.
    Closing,
    /// Ended. Messages that arrived before can still be read.
    Closed,
    /// This side is suspending, or is suspended and can be saved.
    Suspended,
    /// The peer is suspended. Sends fail until it resumes; receives wait.
    PeerSuspended,
}

/// Why a connection ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CloseReason {
    /// This side closed, and the peer acknowledged all that it sent.
    Local,
    /// The peer closed, and all that it sent has arrived.
    Peer,
    /// This side aborted.
    Aborted,
    /// The peer gave the connection up before everything was delivered.
    PeerAborted,
    /// The linger time or close deadline passed first.
    LingerExpired,
    /// The peer was silent for longer than the application allows.
    PeerSilent,
    /// The peer sent a reliable message over this side's size limit.
    MessageTooLarge,
    /// The handshake failed, or the attempt to resume.
    ConnectFailed,
    /// This side was suspended, and goes on wherever its saved state is resumed.
    Suspended,
    /// The peer's program was restarted, and no longer has the connection.
    PeerRestarted,
}

/// What keeps a sender from sending more.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// Nothing waits: the application sends less than it could.
    #[default]
    Application,
    /// The link carries no more.
    Link,
    /// The peer has no room, as when its application reads slowly.
    PeerWindow,
    /// `TransmitRateLimit`.
    RateLimit,
    /// The peer does not answer, or this side keeps radio silence.
    Outage,
}

/// An amount of queued data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backlog {
    /// Messages, whole or in part.
    pub messages: u64,
    /// Their payload bytes.
    pub bytes: u64,
}

impl Backlog {
    pub(crate) fn new(messages: usize, bytes: usize) -> Self {
        Self { messages: messages as u64, bytes: bytes as u64 }
    }

    pub(crate) fn plus(self, more: Self) -> Self {
        Self { messages: self.messages + more.messages, bytes: self.bytes + more.bytes }
    }

    pub(crate) fn minus(self, part: Self) -> Self {
        Self { messages: self.messages - part.messages, bytes: self.bytes - part.bytes }
    }
}

/// Messages counted by flow, for one tag or for all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MessageCounts {
    /// Accepted for sending, indexed by `Flow as usize`.
    pub sent: [u64; 4],
    /// Delivered to this side, indexed likewise.
    pub received: [u64; 4],
    /// Packets that `cancel` and `replace` removed.
    pub cancelled_packets: u64,
}

/// A connection's counters.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Payload bytes accepted for sending.
    pub sent_bytes: u64,
    /// Packets sent with new data.
    pub sent_packets: u64,
    /// Packets that carried data again.
    pub retransmitted_packets: u64,
    /// Packets that were given up as lost. Those that the peer rebuilt do not count.
    pub lost_packets: u64,
    /// Repair packets sent.
    pub repair_packets: u64,
    /// Payload bytes of delivered messages.
    pub received_bytes: u64,
    /// Packets received with data.
    pub received_packets: u64,
    /// Lost packets that this side rebuilt from repair packets.
    pub repaired_packets: u64,
    /// Packets dropped because they had arrived before.
    pub duplicate_packets: u64,
    /// Packets dropped for want of receive memory.
    pub no_room_packets: u64,
    /// Packets dropped because their message could not be completed.
    pub incomplete_packets: u64,
    /// All bytes put on the link, IP and UDP headers included.
    pub wire_bytes_sent: u64,
    /// All bytes that came from the peer, likewise.
    pub wire_bytes_received: u64,
    /// What has not been transmitted yet.
    pub unsent: Backlog,
    /// Transmitted and not acknowledged, on the reliable sequenced flow.
    pub unacknowledged_sequenced: Backlog,
    /// The same on the reliable unsequenced flow.
    pub unacknowledged_unsequenced: Backlog,
    /// Messages of all tags.
    pub messages: MessageCounts,
    /// The highest tag above 0 that was sent or received.
    pub highest_tag: Option<u16>,
}

/// A connection's condition, in one reading.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Health {
    /// Where the connection is in its life.
    pub state: State,
    /// Why it ended, once it has.
    pub close_reason: Option<CloseReason>,
    /// Time since the last packet from the peer.
    pub silence: Duration,
    /// The smoothed round trip, once one is measured.
    pub round_trip: Option<Duration>,
    /// The share of recently sent packets that were lost, from 0 to 1.
    pub loss: f64,
    /// The link's estimated rate in bytes a second, once one is measured.
    pub rate: Option<u64>,
    /// What is unsent or unacknowledged. After the end: what stayed undelivered.
    pub backlog: Backlog,
    /// The largest UDP payload that is known to get through.
    pub path_mtu: u16,
    /// The peer's address.
    pub peer: Option<SocketAddr>,
    /// Whether the connection uses the classic framing, as it does with IHMC's library.
    pub classic: bool,
    /// What has limited this side's sending for most of the last second or so.
    pub limited_by: Limit,
    /// Whether the peer has said that it keeps radio silence.
    pub peer_radio_silence: bool,
    /// Only for the `mockets` command. A reliable message is known to be on its way: part of it,
    /// or a later one of its flow, has arrived. After the end: as it was then.
    #[doc(hidden)]
    pub awaits_data: bool,
    /// Only for the `mockets` command. This side closed and stopped waiting for the peer's answer,
    /// so the peer may have had more to send.
    #[doc(hidden)]
    pub is_close_unanswered: bool,
}

/// What a path is used for just now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PathState {
    /// It answers, and carries data whenever that helps.
    Active,
    /// It is a standby path, and rests while another works.
    Standby,
    /// It does not answer. It is used again as soon as it does.
    Down,
}

/// One path's condition.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PathHealth {
    /// From 0 to 7. A later path may get the id of one that was closed.
    pub id: u8,
    /// The interface that it leaves by, if `Interfaces` names any.
    pub interface: Option<String>,
    /// The peer's address on this path.
    pub peer: SocketAddr,
    /// What it is used for just now.
    pub state: PathState,
    /// Whether either end has marked it as a standby path.
    pub is_standby: bool,
    /// Time since the last packet came by it.
    pub silence: Duration,
    /// The smoothed round trip, once one is measured.
    pub round_trip: Option<Duration>,
    /// The share of recently sent packets that were lost, from 0 to 1.
    pub loss: f64,
    /// Its estimated rate in bytes a second, once one is measured.
    pub rate: Option<u64>,
    /// The largest UDP payload that is known to get through.
    pub path_mtu: u16,
    /// All bytes sent under this id, IP and UDP headers included.
    pub wire_bytes_sent: u64,
    /// All bytes received under this id, likewise.
    pub wire_bytes_received: u64,
}
