//! How a connection tells the application things: events, their descriptor, and callbacks.

use std::ffi::{c_int, c_void};
use std::time::Duration;

use rustix::fd::AsRawFd;

use super::connection::mocket_t;
use super::send::id_result;
use super::state::close_reason_code;
use crate::ffi::arguments::{Context, millis, timeout};
use crate::ffi::error::MOCKET_OK;
use crate::ffi::handle::{call_back, with};
use crate::ffi::sized::{Growable, Output};
use crate::{Event, Fate, PeerUnreachable};

/// Event: the handshake succeeded.
pub const MOCKET_EVENT_CONNECTED: c_int = 1;
/// Event: a message can be received. It comes again only after a receive has found nothing.
pub const MOCKET_EVENT_MESSAGE: c_int = 2;
/// Event: there is room again, after a send or a mocket_open_lane found none.
pub const MOCKET_EVENT_WRITABLE: c_int = 3;
/// Event: a message that asked for a receipt has met its fate.
pub const MOCKET_EVENT_RECEIPT: c_int = 4;
/// Event: the peer has been silent for over twice KeepAliveTimeout.
pub const MOCKET_EVENT_PEER_SILENT: c_int = 5;
/// Event: a silent or suspended peer has been heard again.
pub const MOCKET_EVENT_PEER_BACK: c_int = 6;
/// Event: the connection has ended, or could not be made. It comes after every receipt.
pub const MOCKET_EVENT_CLOSED: c_int = 7;
/// Event: the peer has suspended the connection. Sends fail until MOCKET_EVENT_PEER_BACK.
pub const MOCKET_EVENT_PEER_SUSPENDED: c_int = 8;
/// Event: the fate of every message is settled, after a mocket_flush timed out.
pub const MOCKET_EVENT_FLUSHED: c_int = 9;
/// Event: a lane can be accepted. It comes again only after an accept has found none.
pub const MOCKET_EVENT_LANE_OPENED: c_int = 10;
/// Event: a lane has messages, or has ended. It comes again only once all have been read.
pub const MOCKET_EVENT_LANE_READABLE: c_int = 11;
/// Event: a lane has room again, or its sends now fail, after a send found no room.
pub const MOCKET_EVENT_LANE_WRITABLE: c_int = 12;
/// Event: a path has opened, or answers again. Only a connection that has had several paths gets it.
pub const MOCKET_EVENT_PATH_UP: c_int = 13;
/// Event: a path has stopped answering, or is closed.
pub const MOCKET_EVENT_PATH_DOWN: c_int = 14;

/// Fate: the peer's library has all of the message.
pub const MOCKET_FATE_ACKNOWLEDGED: c_int = 1;
/// Fate: it left unreliably in the classic framing, or was empty: no more can be known.
pub const MOCKET_FATE_SENT: c_int = 2;
/// Fate: it was unreliable, and was dropped in an outage or not wholly acknowledged.
pub const MOCKET_FATE_LOST: c_int = 3;
/// Fate: it was cancelled or replaced. If it had already left, it may still arrive.
pub const MOCKET_FATE_CANCELLED: c_int = 4;
/// Fate: its time to live or retry time-out passed. If it had already left, it may still arrive.
pub const MOCKET_FATE_EXPIRED: c_int = 5;
/// Fate: the connection ended first.
pub const MOCKET_FATE_UNKNOWN: c_int = 6;

/// Something that happened to a connection. Fields that its kind does not use are 0.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_event_t {
    /// sizeof(mocket_event_t)
    pub size: u32,
    /// A MOCKET_EVENT_*. Ignore those that you do not know.
    pub kind: i32,
    /// RECEIPT: the id that the send gave. LANE_READABLE, LANE_WRITABLE: the lane's id. PATH_UP,
    /// PATH_DOWN: the path's id.
    pub id: i64,
    /// PEER_SILENT, PEER_SUSPENDED, PEER_BACK: the length of the silence.
    pub silence_ms: i64,
    /// RECEIPT: a MOCKET_FATE_*.
    pub fate: i32,
    /// CLOSED: a MOCKET_CLOSE_*.
    pub close_reason: i32,
    /// RECEIPT: the message's tag.
    pub tag: u16,
    /// Unused.
    pub reserved: [u16; 3],
}

// SAFETY: integers only, without padding, and the size comes first.
unsafe impl Growable for mocket_event_t {
    const FIRST_SIZE: usize = 40;
}

impl From<Event> for mocket_event_t {
    fn from(event: Event) -> Self {
        let plain = |kind: c_int| Self { kind, ..Self::default() };
        match event {
            Event::Connected => plain(MOCKET_EVENT_CONNECTED),
            Event::Message => plain(MOCKET_EVENT_MESSAGE),
            Event::Writable => plain(MOCKET_EVENT_WRITABLE),
            Event::Flushed => plain(MOCKET_EVENT_FLUSHED),
            Event::LaneOpened => plain(MOCKET_EVENT_LANE_OPENED),
            Event::LaneReadable(lane) => {
                Self { id: lane.cast_signed(), ..plain(MOCKET_EVENT_LANE_READABLE) }
            }
            Event::LaneWritable(lane) => {
                Self { id: lane.cast_signed(), ..plain(MOCKET_EVENT_LANE_WRITABLE) }
            }
            Event::PathUp(path) => Self { id: path.into(), ..plain(MOCKET_EVENT_PATH_UP) },
            Event::PathDown(path) => Self { id: path.into(), ..plain(MOCKET_EVENT_PATH_DOWN) },
            Event::Receipt(receipt) => Self {
                id: id_result(receipt.id),
                tag: receipt.tag,
                fate: fate_code(receipt.fate),
                ..plain(MOCKET_EVENT_RECEIPT)
            },
            Event::PeerSilent(silence) => {
                Self { silence_ms: millis(silence), ..plain(MOCKET_EVENT_PEER_SILENT) }
            }
            Event::PeerSuspended(silence) => {
                Self { silence_ms: millis(silence), ..plain(MOCKET_EVENT_PEER_SUSPENDED) }
            }
            Event::PeerBack(silence) => {
                Self { silence_ms: millis(silence), ..plain(MOCKET_EVENT_PEER_BACK) }
            }
            Event::Closed(reason) => {
                Self { close_reason: close_reason_code(reason), ..plain(MOCKET_EVENT_CLOSED) }
            }
        }
    }
}

fn fate_code(fate: Fate) -> c_int {
    match fate {
        Fate::Acknowledged => MOCKET_FATE_ACKNOWLEDGED,
        Fate::Sent => MOCKET_FATE_SENT,
        Fate::Lost => MOCKET_FATE_LOST,
        Fate::Cancelled => MOCKET_FATE_CANCELLED,
        Fate::Expired => MOCKET_FATE_EXPIRED,
        Fate::Unknown => MOCKET_FATE_UNKNOWN,
    }
}

/// Hears that the peer is silent. A result other than 0 ends the connection.
pub type mocket_unreachable_callback_t =
    Option<unsafe extern "C" fn(context: *mut c_void, silence_ms: i64) -> c_int>;

/// Hears that a silent peer is back, and how long the silence was.
pub type mocket_reachable_callback_t =
    Option<unsafe extern "C" fn(context: *mut c_void, silence_ms: i64)>;

/// # Safety
/// `callback` can be called with `context` for as long as the result lives.
pub(super) unsafe fn warning(
    callback: mocket_unreachable_callback_t,
    context: *mut c_void,
) -> Option<PeerUnreachable> {
    let (callback, context) = (callback?, Context::new(context));
    Some(Box::new(move |silence| {
        // SAFETY: the caller's promise.
        call_back(|| unsafe { callback(context.get(), millis(silence)) }) != 0
    }))
}

/// Gives a descriptor for poll or epoll that is readable exactly while mocket_next_event has an
/// event. The connection owns it: never read or close it, and stop watching it before the free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_event_fd(connection: *mut mocket_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(connection, |connection| Ok(connection.event_fd()?.as_raw_fd())) }
}

/// Waits for the next event and takes it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_next_event(
    connection: *mut mocket_t,
    timeout_ms: i64,
    event: *mut mocket_event_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let output = Output::new(event, "event")?;
            output.write(&connection.next_event(timeout(timeout_ms, "timeout_ms")?)?.into());
            Ok(MOCKET_OK)
        })
    }
}

/// Calls back every UDPReceiveTimeout while the peer has been silent for over twice
/// KeepAliveTimeout; NULL stops that. A connection's callbacks run one at a time on one of its own
/// threads, and may block and call any function. Keep the context valid until mocket_free returns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_on_peer_unreachable(
    connection: *mut mocket_t,
    callback: mocket_unreachable_callback_t,
    context: *mut c_void,
) -> c_int {
    // SAFETY: the header's contract, which covers the callback too.
    unsafe {
        with(connection, |connection| {
            connection.on_peer_unreachable(warning(callback, context));
            Ok(MOCKET_OK)
        })
    }
}

/// Calls back once when a silent peer is heard again. Otherwise as mocket_on_peer_unreachable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_on_peer_reachable(
    connection: *mut mocket_t,
    callback: mocket_reachable_callback_t,
    context: *mut c_void,
) -> c_int {
    let context = Context::new(context);
    // SAFETY: the header's contract, which covers the callback too.
    unsafe {
        with(connection, |connection| {
            connection.on_peer_reachable(callback.map(|callback| {
                Box::new(move |silence: Duration| {
                    call_back(|| callback(context.get(), millis(silence)));
                }) as _
            }));
            Ok(MOCKET_OK)
        })
    }
}
