//! What a connection tells about itself: its health and its counters.

use std::ffi::c_int;

use super::address::mocket_address_t;
use super::connection::mocket_t;
use crate::ffi::arguments::millis;
use crate::ffi::error::MOCKET_OK;
use crate::ffi::handle::with;
use crate::ffi::sized::{Growable, Output};
use crate::{Backlog, CloseReason, Health, MessageCounts, State, Stats};

/// State: not connected yet, or the last attempt failed.
pub const MOCKET_STATE_NEW: c_int = 0;
/// State: the handshake is under way.
pub const MOCKET_STATE_CONNECTING: c_int = 1;
/// State: messages can be sent, even if the peer is silent just now.
pub const MOCKET_STATE_CONNECTED: c_int = 2;
/// State: one side has closed; queued messages are still being delivered.
pub const MOCKET_STATE_CLOSING: c_int = 3;
/// State: ended. Messages that arrived before can still be received.
pub const MOCKET_STATE_CLOSED: c_int = 4;
/// State: this side has suspended the connection.
pub const MOCKET_STATE_SUSPENDED: c_int = 5;
/// State: the peer has suspended the connection; nothing can be sent until it resumes.
pub const MOCKET_STATE_PEER_SUSPENDED: c_int = 6;

/// Close reason: this side closed, and the peer acknowledged all that it sent.
pub const MOCKET_CLOSE_LOCAL: c_int = 1;
/// Close reason: the peer closed, and all that it sent has arrived.
pub const MOCKET_CLOSE_PEER: c_int = 2;
/// Close reason: this side aborted.
pub const MOCKET_CLOSE_ABORTED: c_int = 3;
/// Close reason: the peer gave the connection up before everything was delivered.
pub const MOCKET_CLOSE_PEER_ABORTED: c_int = 4;
/// Close reason: LingerTime or the close's deadline passed first.
pub const MOCKET_CLOSE_LINGER_EXPIRED: c_int = 5;
/// Close reason: the peer was silent for longer than SilenceTimeout or the callback allows.
pub const MOCKET_CLOSE_PEER_SILENT: c_int = 6;
/// Close reason: the peer sent a reliable message over MaximumMessageSize.
pub const MOCKET_CLOSE_MESSAGE_TOO_LARGE: c_int = 7;
/// Close reason: the handshake failed; mocket_finish_connect tells why.
pub const MOCKET_CLOSE_CONNECT_FAILED: c_int = 8;
/// Close reason: the connection was suspended, and goes on wherever its state is resumed.
pub const MOCKET_CLOSE_SUSPENDED: c_int = 9;
/// Close reason: the peer's program was restarted, and no longer has the connection.
pub const MOCKET_CLOSE_PEER_RESTARTED: c_int = 10;

pub(super) fn state_code(state: State) -> c_int {
    match state {
        State::New => MOCKET_STATE_NEW,
        State::Connecting => MOCKET_STATE_CONNECTING,
        State::Connected => MOCKET_STATE_CONNECTED,
        State::Closing => MOCKET_STATE_CLOSING,
        State::Closed => MOCKET_STATE_CLOSED,
        State::Suspended => MOCKET_STATE_SUSPENDED,
        State::PeerSuspended => MOCKET_STATE_PEER_SUSPENDED,
    }
}

pub(super) fn close_reason_code(reason: CloseReason) -> c_int {
    match reason {
        CloseReason::Local => MOCKET_CLOSE_LOCAL,
        CloseReason::Peer => MOCKET_CLOSE_PEER,
        CloseReason::Aborted => MOCKET_CLOSE_ABORTED,
        CloseReason::PeerAborted => MOCKET_CLOSE_PEER_ABORTED,
        CloseReason::LingerExpired => MOCKET_CLOSE_LINGER_EXPIRED,
        CloseReason::PeerSilent => MOCKET_CLOSE_PEER_SILENT,
        CloseReason::MessageTooLarge => MOCKET_CLOSE_MESSAGE_TOO_LARGE,
        CloseReason::ConnectFailed => MOCKET_CLOSE_CONNECT_FAILED,
        CloseReason::Suspended => MOCKET_CLOSE_SUSPENDED,
        CloseReason::PeerRestarted => MOCKET_CLOSE_PEER_RESTARTED,
    }
}

/// An amount of queued data.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_backlog_t {
    /// Messages, whole or in part.
    pub messages: u64,
    /// Their payload bytes.
    pub bytes: u64,
}

impl From<Backlog> for mocket_backlog_t {
    fn from(Backlog { messages, bytes }: Backlog) -> Self {
        Self { messages, bytes }
    }
}

/// A connection's condition, in one reading.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_health_t {
    /// sizeof(mocket_health_t)
    pub size: u32,
    /// A MOCKET_STATE_*.
    pub state: i32,
    /// A MOCKET_CLOSE_*, or 0 before the end.
    pub close_reason: i32,
    /// The largest UDP payload that is known to get through, in bytes.
    pub path_mtu: u16,
    /// 1 in the classic framing, as with a peer that runs IHMC's library; else 0.
    pub classic: u8,
    /// Unused.
    pub reserved: u8,
    /// Time since the last packet from the peer.
    pub silence_ms: i64,
    /// The smoothed round trip, or -1 until one is measured.
    pub round_trip_ms: f64,
    /// The share of recently sent packets that were lost, from 0 to 1.
    pub loss: f64,
    /// The link's estimated rate in bytes a second, or -1 until one is measured.
    pub rate: i64,
    /// What is unsent or unacknowledged. After the end: what stayed undelivered.
    pub backlog: mocket_backlog_t,
    /// The peer's address.
    pub peer: mocket_address_t,
}

// SAFETY: numbers only, without padding, and the size comes first.
unsafe impl Growable for mocket_health_t {
    const FIRST_SIZE: usize = 88;
}

impl From<Health> for mocket_health_t {
    fn from(health: Health) -> Self {
        Self {
            size: 0,
            state: state_code(health.state),
            close_reason: health.close_reason.map_or(0, close_reason_code),
            path_mtu: health.path_mtu,
            classic: health.classic.into(),
            reserved: 0,
            silence_ms: millis(health.silence),
            round_trip_ms: health.round_trip.map_or(-1.0, |time| time.as_secs_f64() * 1e3),
            loss: health.loss,
            rate: health.rate.map_or(-1, |rate| i64::try_from(rate).unwrap_or(i64::MAX)),
            backlog: health.backlog.into(),
            peer: health.peer.map(Into::into).unwrap_or_default(),
        }
    }
}

/// Messages counted by flow, for one tag or for all.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_message_counts_t {
    /// Accepted for sending, indexed by MOCKET_FLOW_*.
    pub sent: [u64; 4],
    /// Delivered to this side, indexed likewise.
    pub received: [u64; 4],
    /// Packets that cancel and replace removed.
    pub cancelled_packets: u64,
}

impl From<MessageCounts> for mocket_message_counts_t {
    fn from(MessageCounts { sent, received, cancelled_packets }: MessageCounts) -> Self {
        Self { sent, received, cancelled_packets }
    }
}

/// A connection's counters.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_stats_t {
    /// sizeof(mocket_stats_t)
    pub size: u32,
    /// The highest tag that was sent or received, or 0.
    pub highest_tag: u32,
    /// Payload bytes accepted for sending.
    pub sent_bytes: u64,
    /// Packets sent with new data.
    pub sent_packets: u64,
    /// Packets that carried data again.
    pub retransmitted_packets: u64,
    /// Packets that were given up as lost.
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
    pub unsent: mocket_backlog_t,
    /// Transmitted and not acknowledged, on the reliable sequenced flow.
    pub unacknowledged_sequenced: mocket_backlog_t,
    /// The same on the reliable unsequenced flow.
    pub unacknowledged_unsequenced: mocket_backlog_t,
    /// Messages of all tags.
    pub messages: mocket_message_counts_t,
}

// SAFETY: integers only, without padding, and the size comes first.
unsafe impl Growable for mocket_stats_t {
    const FIRST_SIZE: usize = 232;
}

impl From<Stats> for mocket_stats_t {
    fn from(stats: Stats) -> Self {
        Self {
            size: 0,
            highest_tag: stats.highest_tag.map_or(0, u32::from),
            sent_bytes: stats.sent_bytes,
            sent_packets: stats.sent_packets,
            retransmitted_packets: stats.retransmitted_packets,
            lost_packets: stats.lost_packets,
            repair_packets: stats.repair_packets,
            received_bytes: stats.received_bytes,
            received_packets: stats.received_packets,
            repaired_packets: stats.repaired_packets,
            duplicate_packets: stats.duplicate_packets,
            no_room_packets: stats.no_room_packets,
            incomplete_packets: stats.incomplete_packets,
            wire_bytes_sent: stats.wire_bytes_sent,
            wire_bytes_received: stats.wire_bytes_received,
            unsent: stats.unsent.into(),
            unacknowledged_sequenced: stats.unacknowledged_sequenced.into(),
            unacknowledged_unsequenced: stats.unacknowledged_unsequenced.into(),
            messages: stats.messages.into(),
        }
    }
}

/// Reads the connection's condition, in any state.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_health(
    connection: *const mocket_t,
    health: *mut mocket_health_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            Output::new(health, "health")?.write(&connection.health().into());
            Ok(MOCKET_OK)
        })
    }
}

/// Reads the connection's counters as they are now, in any state.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_stats_get(
    connection: *const mocket_t,
    stats: *mut mocket_stats_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            Output::new(stats, "stats")?.write(&connection.stats().into());
            Ok(MOCKET_OK)
        })
    }
}

/// Gives 1 and the counts of a tag above 0 that has been used; else 0 and zeros. The counts may be
/// NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_stats_for_tag(
    connection: *const mocket_t,
    tag: u16,
    counts: *mut mocket_message_counts_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let found = connection.tag_counts(tag);
            if !counts.is_null() {
                counts.write(found.unwrap_or_default().into());
            }
            Ok(found.is_some().into())
        })
    }
}

/// Forgets what was measured of the link, for an application that knows that the link has changed.
/// The round trip starts again from InitialAssumedRTT if that is set, else from its last value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_reset_transmission_counters(connection: *mut mocket_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            connection.reset_transmission_counters();
            Ok(MOCKET_OK)
        })
    }
}
