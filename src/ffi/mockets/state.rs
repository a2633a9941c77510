//! Where a connection is in its life, why it ended, and what it still holds.

use std::ffi::c_int;

use crate::{Backlog, CloseReason, Limit, State};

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

/// Limit: nothing waits, so the application sends less than it could.
pub const MOCKET_LIMIT_APPLICATION: c_int = 0;
/// Limit: the link carries no more.
pub const MOCKET_LIMIT_LINK: c_int = 1;
/// Limit: the peer has no room, as when its application reads slowly.
pub const MOCKET_LIMIT_PEER_WINDOW: c_int = 2;
/// Limit: TransmitRateLimit.
pub const MOCKET_LIMIT_RATE_LIMIT: c_int = 3;
/// Limit: the peer does not answer, or this side keeps radio silence.
pub const MOCKET_LIMIT_OUTAGE: c_int = 4;

pub(super) fn limit_code(limit: Limit) -> c_int {
    match limit {
        Limit::Application => MOCKET_LIMIT_APPLICATION,
        Limit::Link => MOCKET_LIMIT_LINK,
        Limit::PeerWindow => MOCKET_LIMIT_PEER_WINDOW,
        Limit::RateLimit => MOCKET_LIMIT_RATE_LIMIT,
        Limit::Outage => MOCKET_LIMIT_OUTAGE,
    }
}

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
