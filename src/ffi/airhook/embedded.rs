//! The original's API. It does no I/O, reads no clock and allocates nothing.

use std::ffi::{c_int, c_long, c_ulong, c_void};
use std::ptr::NonNull;
use std::time::Duration;

use super::outbox::{Data, EmbeddedMessage, IntrusiveOutbox, State};
use crate::airhook::{Handshake, Messages, Session, check_length, random_session_id};
use crate::ffi::arguments::{array, array_start, non_null};
use crate::ffi::error::{Failure, Outcome, Returned, guard};
use crate::time::Time;

/// `struct airhook_time`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Timespec {
    second: c_ulong,
    nanosecond: c_ulong,
}

impl Timespec {
    const NEVER: Self = Self { second: c_ulong::MAX, nanosecond: 0 };

    fn duration(self) -> Duration {
        Duration::from_secs(self.second as _)
            .saturating_add(Duration::from_nanos(self.nanosecond as _))
    }

    fn time(self) -> Time {
        Time::ZERO + self.duration()
    }
}

impl From<Duration> for Timespec {
    fn from(duration: Duration) -> Self {
        Self { second: duration.as_secs() as _, nanosecond: duration.subsec_nanos().into() }
    }
}

impl From<Time> for Timespec {
    fn from(time: Time) -> Self {
        (time - Time::ZERO).into()
    }
}

impl From<Handshake> for State {
    fn from(handshake: Handshake) -> Self {
        match handshake {
            Handshake::Pending => Self::PENDING,
            Handshake::Sent => Self::SENT,
            Handshake::Confirmed => Self::CONFIRMED,
        }
    }
}

/// `struct airhook_settings`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Settings {
    retransmit: Timespec,
    window_size: c_ulong,
}

/// `struct airhook_status`.
#[derive(Default)]
#[repr(C)]
pub struct Status {
    settings: Settings,
    session: c_ulong,
    remote_session: c_ulong,
    state: State,
    remote_state: State,
    wanted: c_long,
    last_transmit: Timespec,
    next_transmit: Timespec,
    last_response: Timespec,
}

/// `struct airhook_outgoing_status`.
#[derive(Default)]
#[repr(C)]
pub struct OutgoingStatus {
    data: Data,
    user: *mut c_void,
    state: State,
    transmit_count: c_ulong,
    last_change: Timespec,
}

/// What `struct airhook_socket` holds.
pub struct Socket {
    session: Session,
    outbox: IntrusiveOutbox,
    window_size: c_ulong,
    /// The undelivered messages of the last packet, in the caller's buffer.
    incoming: Data,
}

// The header reserves this much, which is also what the original's structures take.
const _: () = assert!(size_of::<Socket>() <= 12_744 && align_of::<Socket>() <= align_of::<u64>());
const _: () = assert!(
    size_of::<EmbeddedMessage>() <= 104 && align_of::<EmbeddedMessage>() <= align_of::<u64>()
);
const _: () = assert!(!std::mem::needs_drop::<Socket>());

impl Returned for Status {
    fn failed(_: c_int) -> Self {
        Self { state: State::DISCARDED, next_transmit: Timespec::NEVER, ..Self::default() }
    }
}

impl Returned for OutgoingStatus {
    fn failed(_: c_int) -> Self {
        Self { state: State::DISCARDED, ..Self::default() }
    }
}

/// A result for which the original's callers take all but zero as success.
#[repr(transparent)]
pub struct ZeroOnFailure<T>(T);

impl<T: Default> Returned for ZeroOnFailure<T> {
    fn failed(_: c_int) -> Self {
        Self(T::default())
    }
}

/// # Safety
/// `socket` is null, or has been through [`airhook_init`] and is in no other call.
unsafe fn enter<'a>(socket: *mut Socket) -> Outcome<&'a mut Socket> {
    // SAFETY: the caller's promise.
    Ok(unsafe { non_null(socket, "socket")?.as_mut() })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_init(socket: *mut Socket, session: c_ulong) {
    guard(|| {
        let id = match session as u32 {
            0 => random_session_id().unwrap_or(1),
            id => id,
        };
        let fresh = Socket {
            session: Session::new(id),
            outbox: IntrusiveOutbox::new(),
            window_size: 32_768,
            incoming: Data::default(),
        };
        // SAFETY: the header's structure has room for ours.
        unsafe { non_null(socket, "socket")?.write(fresh) };
        Ok(())
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_settings(socket: *mut Socket, settings: Settings) {
    guard(|| {
        // SAFETY: the header's contract.
        let socket = unsafe { enter(socket) }?;
        socket.session.retransmit = settings.retransmit.duration();
        socket.window_size = settings.window_size;
        Ok(())
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_status(socket: *const Socket) -> Status {
    guard(|| {
        // SAFETY: the header's contract.
        let Socket { session, outbox, window_size, .. } =
            unsafe { non_null(socket, "socket")?.as_ref() };
        let ((id, peer_id), (handshake, peer_handshake)) = (session.ids(), session.handshakes());
        let window = c_long::try_from(*window_size).unwrap_or(c_long::MAX);
        Ok(Status {
            settings: Settings { retransmit: session.retransmit.into(), window_size: *window_size },
            session: id.into(),
            remote_session: peer_id.into(),
            state: handshake.into(),
            remote_state: peer_handshake.into(),
            wanted: window - outbox.unconfirmed_bytes as c_long,
            last_transmit: session.last_transmit().into(),
            next_transmit: session.next_transmit(outbox).map_or(Timespec::NEVER, Timespec::from),
            last_response: session.last_response().into(),
        })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_transmit(
    socket: *mut Socket,
    now: Timespec,
    length: usize,
    data: *mut u8,
) -> ZeroOnFailure<usize> {
    guard(|| {
        let buffer = array_start(data, length, "data")?;
        // SAFETY: the header's contract.
        let (socket, buffer) =
            unsafe { (enter(socket)?, NonNull::slice_from_raw_parts(buffer, length).as_mut()) };
        let (Ok(size) | Err(size)) =
            socket.session.transmit(now.time(), &mut socket.outbox, buffer);
        Ok(ZeroOnFailure(size))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_receive(
    socket: *mut Socket,
    now: Timespec,
    packet: Data,
) -> ZeroOnFailure<c_int> {
    guard(|| {
        // SAFETY: the header's contract.
        let socket = unsafe { enter(socket) }?;
        socket.incoming = Data::default();
        // SAFETY: the header's contract.
        let packet = unsafe { array(packet.begin, packet.len(), "packet") }?;
        let messages = socket.session.receive(now.time(), &mut socket.outbox, packet);
        let Messages(messages) = messages.map_err(|cause| Failure::invalid(&cause.to_string()))?;
        socket.incoming = Data::of(messages);
        Ok(ZeroOnFailure(1))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_next_incoming(
    socket: *mut Socket,
    message: *mut Data,
) -> ZeroOnFailure<c_int> {
    guard(|| {
        // SAFETY: the header's contract.
        let (socket, output) = (unsafe { enter(socket) }?, non_null(message, "message")?);
        // SAFETY: the caller keeps the last packet's buffer while it reads the messages.
        let mut messages =
            Messages(unsafe { array(socket.incoming.begin, socket.incoming.len(), "packet") }?);
        let Some(next) = messages.next() else { return Ok(ZeroOnFailure(0)) };
        socket.incoming = Data::of(messages.0);
        // SAFETY: the header's contract.
        unsafe { output.write(Data::of(next)) };
        Ok(ZeroOnFailure(1))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_init_outgoing(
    outgoing: *mut EmbeddedMessage,
    socket: *mut Socket,
    data: Data,
    user: *mut c_void,
) {
    guard(|| {
        let outgoing = non_null(outgoing, "outgoing")?;
        // SAFETY: the header's structure has room for ours.
        unsafe { outgoing.write(EmbeddedMessage::new(data, user)) };
        let socket = non_null(socket, "socket")?;
        non_null(data.begin, "data.begin")?;
        check_length(data.len())?;
        // SAFETY: the header's contract keeps the socket, the message and its bytes in place.
        unsafe {
            IntrusiveOutbox::submit(
                NonNull::new_unchecked(&raw mut (*socket.as_ptr()).outbox),
                outgoing,
            )
        };
        Ok(())
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_discard_outgoing(outgoing: *mut EmbeddedMessage) {
    guard(|| {
        // SAFETY: the header's contract.
        unsafe { IntrusiveOutbox::discard(non_null(outgoing, "outgoing")?) };
        Ok(())
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_outgoing_status(
    outgoing: *const EmbeddedMessage,
) -> OutgoingStatus {
    guard(|| {
        // SAFETY: the header's contract.
        let &EmbeddedMessage { data, user, state, transmit_count, last_change, .. } =
            unsafe { non_null(outgoing, "outgoing")?.as_ref() };
        Ok(OutgoingStatus { data, user, state, transmit_count, last_change: last_change.into() })
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn airhook_next_changed(
    socket: *mut Socket,
    outgoing: *mut *mut EmbeddedMessage,
) -> ZeroOnFailure<c_int> {
    guard(|| {
        // SAFETY: the header's contract.
        let (socket, output) = (unsafe { enter(socket) }?, non_null(outgoing, "outgoing")?);
        let Some(changed) = socket.outbox.next_changed() else { return Ok(ZeroOnFailure(0)) };
        // SAFETY: the header's contract.
        unsafe { output.write(changed.as_ptr()) };
        Ok(ZeroOnFailure(1))
    })
}
