//! The one error type: a kind for programs, a message for people.

use std::borrow::Cow;
use std::io;

/// The result of any call that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong, in the terms a program acts on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is out of range or malformed.
    InvalidArgument,
    /// The call does not fit the handle's state, such as a send before connecting.
    WrongState,
    /// The time-out passed. With a time-out of zero: the call would have had to wait.
    TimedOut,
    /// The connection or listener is closing, or has closed in good order.
    Closed,
    /// This side aborted the connection.
    Aborted,
    /// The connection ended without an orderly close.
    ConnectionLost,
    /// The host name has no address.
    Unresolved,
    /// The local address or port cannot be had.
    Bind,
    /// The peer never answered.
    NoAnswer,
    /// The peer answered, but opened no connection, for instance because its backlog is full.
    HandshakeIncomplete,
    /// The message is larger than this side or the peer allows.
    MessageTooLarge,
    /// A setting or a configuration file cannot be read.
    Config,
    /// A security setting cannot be met.
    Security,
    /// The operating system refused a resource, such as a descriptor or a thread.
    System,
    /// The peer, the carrier or this build cannot do what was asked.
    Unsupported,
    /// This side or the peer has suspended the connection.
    Suspended,
    /// A saved state is cut, altered, or not one that this library can read.
    BadState,
    /// The peer refused a saved state that has been resumed before.
    Refused,
    /// The peer has reset or stopped this direction of a lane. See [`Error::reset_code`].
    LaneReset,
    /// As many lanes are open as the two ends allow.
    TooManyLanes,
}

/// A failure, with a message that names its cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: Cow<'static, str>,
    ended_wait_for_room: bool,
    reset_code: Option<u32>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Self {
        Self { kind, message: message.into(), ended_wait_for_room: false, reset_code: None }
    }

    pub(crate) fn lane_reset(code: u32, message: String) -> Self {
        Self { reset_code: Some(code), ..Self::new(ErrorKind::LaneReset, message) }
    }

    pub(crate) fn while_waiting_for_room(self) -> Self {
        let message = format!("{self} while waiting for room");
        Self { ended_wait_for_room: true, message: message.into(), ..self }
    }

    pub(crate) fn ended_wait_for_room(&self) -> bool {
        self.ended_wait_for_room
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// With [`ErrorKind::LaneReset`]: the code that the peer's application gave.
    pub fn reset_code(&self) -> Option<u32> {
        self.reset_code
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }
}

/// The [`Error`] stays inside, where [`io::Error::downcast`] finds it.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::InvalidArgument | ErrorKind::MessageTooLarge => io::ErrorKind::InvalidInput,
            ErrorKind::TimedOut | ErrorKind::NoAnswer => io::ErrorKind::TimedOut,
            ErrorKind::Closed => io::ErrorKind::BrokenPipe,
            ErrorKind::Aborted => io::ErrorKind::ConnectionAborted,
            ErrorKind::ConnectionLost | ErrorKind::LaneReset => io::ErrorKind::ConnectionReset,
            ErrorKind::Refused => io::ErrorKind::ConnectionRefused,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}
