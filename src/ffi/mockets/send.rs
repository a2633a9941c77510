//! Sending, replacing and cancelling messages, and following them.

use std::borrow::Cow;
use std::ffi::{c_int, c_void};
use std::io::IoSlice;
use std::time::Duration;

use libc::iovec;

use super::connection::mocket_t;
use crate::ffi::arguments::{self, bytes, count, pieces, timeout};
use crate::ffi::error::{Failure, MOCKET_ERROR_TIMED_OUT, MOCKET_ERROR_UNSUPPORTED, Outcome};
use crate::ffi::handle::{Opaque, act, with};
use crate::ffi::sized::{self, Growable, Output};
use crate::{Flow, MessageId, Mocket, SendOptions};

/// Flow: every message arrives once, in order.
pub const MOCKET_FLOW_RELIABLE_SEQUENCED: u8 = 0;
/// Flow: every message arrives once, as soon as it can.
pub const MOCKET_FLOW_RELIABLE_UNSEQUENCED: u8 = 1;
/// Flow: messages may be lost; one that is overtaken is dropped.
pub const MOCKET_FLOW_UNRELIABLE_SEQUENCED: u8 = 2;
/// Flow: messages may be lost or arrive in any order.
pub const MOCKET_FLOW_UNRELIABLE_UNSEQUENCED: u8 = 3;

const _: () = assert!(
    Flow::ReliableSequenced as u8 == MOCKET_FLOW_RELIABLE_SEQUENCED
        && Flow::ReliableUnsequenced as u8 == MOCKET_FLOW_RELIABLE_UNSEQUENCED
        && Flow::UnreliableSequenced as u8 == MOCKET_FLOW_UNRELIABLE_SEQUENCED
        && Flow::UnreliableUnsequenced as u8 == MOCKET_FLOW_UNRELIABLE_UNSEQUENCED
);

/// Send flag: report the message's fate in exactly one MOCKET_EVENT_RECEIPT.
pub const MOCKET_SEND_RECEIPT: u64 = 1;
/// Send flag: if the connection ends or is suspended while the send waits for room, fail with
/// MOCKET_ERROR_TIMED_OUT, as IHMC's library does.
pub const MOCKET_SEND_END_TIMES_OUT: u64 = 2;
/// Send flag: a copy goes on every path in use. The peer gets the message once.
pub const MOCKET_SEND_EVERY_PATH: u64 = 4;

/// How to send a message. Start from MOCKET_SEND_OPTIONS_INIT, which holds the defaults.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct mocket_send_options_t {
    /// sizeof(mocket_send_options_t)
    pub size: u32,
    /// A label that the peer sees, and by which messages are cancelled and replaced. Default 0.
    pub tag: u16,
    /// A MOCKET_FLOW_*. Default: reliable and sequenced.
    pub flow: u8,
    /// Higher priorities leave first. Default 5.
    pub priority: u8,
    /// How long the send waits for room in the queue. 0 never blocks; the default, -1, has no limit.
    pub enqueue_timeout_ms: i64,
    /// How long after its first transmission lost data is still sent again. Default 0: no limit.
    pub retry_timeout_ms: i64,
    /// How long after the send the message is given up, left or not. Default 0: no limit.
    pub time_to_live_ms: i64,
    /// MOCKET_SEND_* flags. Default 0.
    pub flags: u64,
}

// SAFETY: integers only, without padding, and the size comes first.
unsafe impl Growable for mocket_send_options_t {
    const FIRST_SIZE: usize = 40;
}

impl Default for mocket_send_options_t {
    fn default() -> Self {
        let SendOptions { tag, flow, priority, .. } = SendOptions::default();
        Self {
            size: size_of::<Self>() as u32,
            tag,
            flow: flow as u8,
            priority,
            enqueue_timeout_ms: -1,
            retry_timeout_ms: 0,
            time_to_live_ms: 0,
            flags: 0,
        }
    }
}

/// How far a message has got, in payload bytes.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_progress_t {
    /// sizeof(mocket_progress_t)
    pub size: u32,
    /// The whole message.
    pub length: u32,
    /// Transmitted at least once.
    pub sent: u32,
    /// Acknowledged by the peer.
    pub acknowledged: u32,
}

// SAFETY: integers only, without padding, and the size comes first.
unsafe impl Growable for mocket_progress_t {
    const FIRST_SIZE: usize = 16;
}

#[inline]
fn flow_from(code: c_int) -> Outcome<Flow> {
    let known = usize::try_from(code).ok().and_then(|index| Flow::ALL.get(index).copied());
    known.ok_or_else(|| Failure::invalid(&format!("{code} is not a MOCKET_FLOW_*")))
}

/// Zero is no limit, so that a field left unset never makes a reliable message unreliable.
#[inline]
fn limit(millis: i64, name: &str) -> Outcome<Option<Duration>> {
    if millis == 0 { Ok(None) } else { timeout(millis, name) }
}

/// A [`mocket_send_options_t`] that has been checked.
#[derive(Clone, Copy, Default)]
pub(super) struct Options {
    pub(super) send: SendOptions,
    end_times_out: bool,
}

impl Options {
    /// What a send with these options returns.
    #[inline]
    pub(super) fn outcome(&self, sent: crate::Result<MessageId>) -> Outcome<i64> {
        match sent {
            Err(end) if self.end_times_out && end.ended_wait_for_room() => {
                Err(Failure::new(MOCKET_ERROR_TIMED_OUT, end.message()))
            }
            sent => Ok(id_result(sent?)),
        }
    }
}

/// # Safety
/// As for [`sized::read`].
#[inline(always)]
pub(super) unsafe fn read_options(
    options: *const mocket_send_options_t,
    defaults: Options,
) -> Outcome<Options> {
    if options.is_null() {
        return Ok(defaults);
    }
    // SAFETY: the caller's promise.
    let options = unsafe { sized::read(options, "options") }?;
    if options.flags & !(MOCKET_SEND_RECEIPT | MOCKET_SEND_END_TIMES_OUT | MOCKET_SEND_EVERY_PATH)
        != 0
    {
        return Err(Failure::new(MOCKET_ERROR_UNSUPPORTED, "options->flags has an unknown flag"));
    }
    let send = SendOptions {
        flow: flow_from(options.flow.into())?,
        tag: options.tag,
        priority: options.priority,
        enqueue_timeout: timeout(options.enqueue_timeout_ms, "enqueue_timeout_ms")?,
        retry_timeout: limit(options.retry_timeout_ms, "retry_timeout_ms")?,
        time_to_live: limit(options.time_to_live_ms, "time_to_live_ms")?,
        receipt: options.flags & MOCKET_SEND_RECEIPT != 0,
        every_path: options.flags & MOCKET_SEND_EVERY_PATH != 0,
    };
    Ok(Options { send, end_times_out: options.flags & MOCKET_SEND_END_TIMES_OUT != 0 })
}

/// # Safety
/// As for [`pieces`]; what they point to stays unchanged for `'a`.
#[inline]
pub(super) unsafe fn gather<'a>(
    start: *const iovec,
    count: usize,
) -> Outcome<Cow<'a, [IoSlice<'a>]>> {
    // SAFETY: the caller's promise.
    let pieces = unsafe { pieces(start, count) }?;
    if pieces.iter().all(|piece| !piece.iov_base.is_null()) {
        // SAFETY: `IoSlice` has the layout of `iovec`, and each piece is a valid slice.
        return Ok(Cow::Borrowed(unsafe { arguments::array(start.cast(), count, "pieces") }?));
    }
    // SAFETY: the caller's promise.
    let slice = |piece: &iovec| unsafe { bytes(piece.iov_base, piece.iov_len, "a piece") };
    pieces.iter().map(|piece| slice(piece).map(IoSlice::new)).collect()
}

/// The whole body of a send from one buffer, on a connection or a lane.
///
/// # Safety
/// As for [`with`], [`bytes`] and [`read_options`].
#[inline]
pub(super) unsafe fn send_on<H: Opaque>(
    handle: *const H,
    (data, length): (*const c_void, usize),
    options: *const mocket_send_options_t,
    send: impl FnOnce(&H::Target, &[u8], &SendOptions) -> crate::Result<MessageId>,
) -> i64 {
    // SAFETY: the caller's promise.
    unsafe {
        with(handle, |target| {
            let options = read_options(options, Options::default())?;
            options.outcome(send(target, bytes(data, length, "data")?, &options.send))
        })
    }
}

/// Ids count up from 1, so they never reach the sign bit.
#[inline]
pub(super) fn id_result(id: MessageId) -> i64 {
    id.cast_signed()
}

/// Queues a copy of one message, whole or not at all, and gives its id, which is above 0. Blocks
/// while the queue is full, for at most the enqueue time-out. NULL options are the defaults. An
/// empty message is accepted, but nothing is sent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_send(
    connection: *mut mocket_t,
    data: *const c_void,
    length: usize,
    options: *const mocket_send_options_t,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe { send_on(connection, (data, length), options, Mocket::send) }
}

/// As mocket_send, for one message gathered from several pieces.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_gsend(
    connection: *mut mocket_t,
    pieces: *const iovec,
    count: usize,
    options: *const mocket_send_options_t,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let options = read_options(options, Options::default())?;
            options.outcome(connection.send_vectored(&gather(pieces, count)?, &options.send))
        })
    }
}

/// Cancels the messages with old_tag on the options' flow, then sends as mocket_send does. The new
/// message takes the priority of an unsent one that it replaces, if that is higher.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_replace(
    connection: *mut mocket_t,
    old_tag: u16,
    data: *const c_void,
    length: usize,
    options: *const mocket_send_options_t,
) -> i64 {
    let replace = |connection: &Mocket, data: &[u8], options: &SendOptions| {
        connection.replace(old_tag, &[IoSlice::new(data)], options)
    };
    // SAFETY: the header's contract.
    unsafe { send_on(connection, (data, length), options, replace) }
}

/// Gives up the unsent and unacknowledged messages with this tag on one MOCKET_FLOW_*, and gives
/// the number of packets removed. A message that has already left may still arrive.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_cancel(connection: *mut mocket_t, flow: c_int, tag: u16) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(connection, |connection| Ok(count(connection.cancel(flow_from(flow)?, tag)?))) }
}

/// The room in the send queue, in bytes: a smaller message never waits. 0 unless connected.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_send_room(connection: *const mocket_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(connection, |connection| Ok(count(connection.send_room()))) }
}

/// Gives 1 and the progress of a message that is under way, or 0 once its fate is settled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_progress(
    connection: *const mocket_t,
    id: i64,
    progress: *mut mocket_progress_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let output = Output::new(progress, "progress")?;
            if id <= 0 {
                return Err(Failure::invalid(&format!("{id} is not a message's id")));
            }
            let Some(progress) = connection.progress(id.cast_unsigned()) else { return Ok(0) };
            output.write(&mocket_progress_t {
                size: 0,
                length: progress.size as u32,
                sent: progress.sent as u32,
                acknowledged: progress.acknowledged as u32,
            });
            Ok(1)
        })
    }
}

/// Waits until every queued message is acknowledged, or its fate is settled in another way. Fails
/// if the connection ends first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_flush(connection: *mut mocket_t, timeout_ms: i64) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| Ok(connection.flush(timeout(timeout_ms, "timeout_ms")?)?))
    }
}
