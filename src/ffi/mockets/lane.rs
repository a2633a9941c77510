//! Lanes: independent sequences of messages inside a connection.

use std::ffi::{c_char, c_int, c_void};

use libc::iovec;

use super::connection::mocket_t;
use super::receive::{Target, mocket_message_info_t};
use super::send::{mocket_send_options_t, send_on};
use super::stream::read_into;
use crate::Lane;
use crate::ffi::arguments::{bytes, copy_string, count, non_null, optional_string, timeout};
use crate::ffi::error::MOCKET_OK;
use crate::ffi::handle::{self, Opaque, act, with};

/// An independent, two-way, reliable and ordered sequence of messages inside a connection. It may
/// outlive the connection; its calls then fail.
pub struct mocket_lane_t;

impl Opaque for mocket_lane_t {
    type Target = Lane;
    const NAME: &str = "lane";

    fn release(lane: &Lane) {
        lane.end_both_ways();
    }
}

/// Opens a lane at no round trip and puts it in *lane; free it with mocket_lane_free. The peer
/// learns of it with the first call that sends, receives or ends it. The label has at most 255
/// bytes, or is NULL. Higher priorities leave first; a message's default is 5. It waits only at
/// MaximumLanes, for lanes that this side has ended. An old peer gives MOCKET_ERROR_UNSUPPORTED.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_open_lane(
    connection: *mut mocket_t,
    label: *const c_char,
    priority: u8,
    timeout_ms: i64,
    lane: *mut *mut mocket_lane_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let target = non_null(lane, "lane")?;
            let label = optional_string(label, "label")?.unwrap_or_default();
            let opened =
                connection.open_lane(label, priority, timeout(timeout_ms, "timeout_ms")?)?;
            target.write(handle::new(opened));
            Ok(MOCKET_OK)
        })
    }
}

/// Waits for a lane that the peer has opened, and puts it in *lane; free it with mocket_lane_free.
/// After mocket_resume it first gives the lanes that were in use, whichever side opened them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_accept_lane(
    connection: *mut mocket_t,
    timeout_ms: i64,
    lane: *mut *mut mocket_lane_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let target = non_null(lane, "lane")?;
            target.write(handle::new(connection.accept_lane(timeout(timeout_ms, "timeout_ms")?)?));
            Ok(MOCKET_OK)
        })
    }
}

/// Finishes this side's direction, stops the peer's with code 0, and frees the lane; NULL is
/// ignored. What is queued is still delivered, but not waited for. Blocked calls return.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_free(lane: *mut mocket_lane_t) {
    // SAFETY: the header's contract.
    unsafe { handle::free(lane) }
}

/// The lane's id in events, which is above 0. It is the same at both ends, and after a resume.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_id(lane: *const mocket_lane_t) -> i64 {
    // SAFETY: the header's contract.
    unsafe { with(lane, |lane| Ok(lane.id().cast_signed())) }
}

/// Copies the lane's label and gives its length, as mocket_get does. 256 bytes always suffice.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_label(
    lane: *const mocket_lane_t,
    buffer: *mut c_char,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(lane, |lane| copy_string(lane.label(), buffer, capacity)) }
}

/// Gives the priority of what this side sends. At both ends it starts as the opener's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_priority(lane: *const mocket_lane_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(lane, |lane| Ok(lane.priority()?.into())) }
}

/// Changes the priority of what this side sends, including what is queued.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_set_priority(lane: *mut mocket_lane_t, priority: u8) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(lane, |lane| Ok(lane.set_priority(priority)?)) }
}

/// As mocket_send. The options' flow and priority are ignored, and the room is the lane's own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_send(
    lane: *mut mocket_lane_t,
    data: *const c_void,
    length: usize,
    options: *const mocket_send_options_t,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe { send_on(lane, (data, length), options, Lane::send) }
}

/// Cancels this lane's messages with old_tag, then sends as mocket_lane_send does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_replace(
    lane: *mut mocket_lane_t,
    old_tag: u16,
    data: *const c_void,
    length: usize,
    options: *const mocket_send_options_t,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe {
        send_on(lane, (data, length), options, |it, data, how| it.replace(old_tag, data, how))
    }
}

/// As mocket_cancel, for this lane's messages.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_cancel(lane: *mut mocket_lane_t, tag: u16) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(lane, |lane| Ok(count(lane.cancel(tag)?))) }
}

/// As mocket_receive. After the last message it gives MOCKET_ERROR_CLOSED if the peer finished the
/// lane, MOCKET_ERROR_LANE_RESET if it reset it, and MOCKET_ERROR_CONNECTION_LOST if the connection
/// closed before either.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_receive(
    lane: *mut mocket_lane_t,
    buffer: *mut c_void,
    capacity: usize,
    timeout_ms: i64,
    flags: u32,
    info: *mut mocket_message_info_t,
) -> c_int {
    let piece = iovec { iov_base: buffer, iov_len: capacity };
    // SAFETY: the header's contract.
    unsafe {
        with(lane, |lane| {
            let target = Target::new(&piece, 1, flags, info)?;
            let admits = |data: &[u8], tag| target.admits(data, tag, Default::default());
            let taken = lane.receive_if(timeout(timeout_ms, "timeout_ms")?, admits)?;
            taken.iter().for_each(|message| target.copy(&message.data));
            target.outcome(taken.is_some())
        })
    }
}

/// Waits for the next message and gives its length, without taking it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_next_message_size(
    lane: *mut mocket_lane_t,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(lane, |lane| {
            let mut length = 0;
            lane.receive_if(timeout(timeout_ms, "timeout_ms")?, |data, _| {
                length = data.len();
                false
            })?;
            Ok(count(length))
        })
    }
}

/// Writes to the lane as a byte stream, waiting for room, and gives the bytes taken: all, unless
/// something that would be an error stopped it after some. Nothing is held back. Writes that
/// overlap may interleave.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_write(
    lane: *mut mocket_lane_t,
    data: *const c_void,
    length: usize,
    timeout_ms: i64,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe {
        with(lane, |lane| {
            let stream = lane.stream(timeout(timeout_ms, "timeout_ms")?);
            Ok(stream.write_some(bytes(data, length, "data")?)? as i64)
        })
    }
}

/// As mocket_lane_write, but takes all of the bytes or none: it waits for some room, and then
/// queues a copy of them all. With a length of 0 it only waits for room.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_write_all(
    lane: *mut mocket_lane_t,
    data: *const c_void,
    length: usize,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(lane, |lane| {
            let stream = lane.stream(timeout(timeout_ms, "timeout_ms")?);
            Ok(stream.write_whole(bytes(data, length, "data")?)?)
        })
    }
}

/// Waits for data, copies as much as has arrived and fits, and gives the bytes copied. The rest of
/// a message stays as the lane's next. It ends as mocket_lane_receive does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_read(
    lane: *mut mocket_lane_t,
    buffer: *mut c_void,
    capacity: usize,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(lane, |lane| {
            read_into(lane.stream(timeout(timeout_ms, "timeout_ms")?), buffer, capacity)
        })
    }
}

/// Ends this side's direction after what is queued, and returns at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_finish(lane: *mut mocket_lane_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(lane, |lane| Ok(lane.finish()?)) }
}

/// Ends this side's direction at once, and drops what is queued. The peer's receives then give
/// MOCKET_ERROR_LANE_RESET, and its mocket_last_reset_code this code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_reset(lane: *mut mocket_lane_t, code: u32) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(lane, |lane| Ok(lane.reset(code)?)) }
}

/// Ends the peer's direction at once, and drops what is unread. The peer's sends then give
/// MOCKET_ERROR_LANE_RESET, and its mocket_last_reset_code this code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_lane_stop(lane: *mut mocket_lane_t, code: u32) -> c_int {
    // SAFETY: the header's contract.
    unsafe { act(lane, |lane| Ok(lane.stop(code)?)) }
}
