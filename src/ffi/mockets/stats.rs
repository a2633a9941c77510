//! What a connection tells about itself: its health and its counters.

use std::ffi::c_int;

use super::address::mocket_address_t;
use super::connection::mocket_t;
use super::state::{close_reason_code, limit_code, mocket_backlog_t, state_code};
use crate::ffi::arguments::millis;
use crate::ffi::error::MOCKET_OK;
use crate::ffi::handle::with;
use crate::ffi::sized::{Growable, Output};
use crate::{Health, MessageCounts, Stats};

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
    /// A MOCKET_LIMIT_*: what has limited this side's sending for most of the last second or so.
    pub limited_by: i32,
    /// 1 if the peer has said that it keeps radio silence; else 0.
    pub peer_radio_silence: i32,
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
            limited_by: limit_code(health.limited_by),
            peer_radio_silence: health.peer_radio_silence.into(),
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
