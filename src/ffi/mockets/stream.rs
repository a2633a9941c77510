//! A connection as a byte stream.

use std::ffi::{c_int, c_void};
use std::ptr;

use super::connection::mocket_t;
use crate::Stream;
use crate::ffi::arguments::{self, timeout};
use crate::ffi::error::Outcome;
use crate::ffi::handle::{act, with};

/// Writes to the connection as a byte stream, waiting for room, and gives the bytes taken: all,
/// unless the time-out passed or the connection ended or was suspended after some. A failure has
/// taken nothing. The bytes travel as reliable sequenced messages of one packet each. Less than
/// that is held back for DataBufferingTime, in case more follows; flushing and closing send it
/// too, but mocket_send does not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_stream_write(
    connection: *mut mocket_t,
    data: *const c_void,
    length: usize,
    timeout_ms: i64,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let data = arguments::bytes(data, length, "data")?;
            Ok(connection.write_stream(data, timeout(timeout_ms, "timeout_ms")?)? as i64)
        })
    }
}

/// As mocket_stream_write, but takes all of the bytes or none. Once it has begun, a time-out, a
/// close or a suspension makes it queue the rest at once and succeed. It fails after taking some
/// only if the connection is lost or aborted. With a length of 0 it only waits for room.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_stream_write_all(
    connection: *mut mocket_t,
    data: *const c_void,
    length: usize,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| {
            let data = arguments::bytes(data, length, "data")?;
            Ok(connection.stream(timeout(timeout_ms, "timeout_ms")?).write_whole(data)?)
        })
    }
}

/// Queues the bytes that are held back. It waits only for room; mocket_flush waits for delivery.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_stream_flush(connection: *mut mocket_t, timeout_ms: i64) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        act(connection, |connection| {
            Ok(connection.flush_stream(timeout(timeout_ms, "timeout_ms")?)?)
        })
    }
}

/// Waits for data, copies as much as has arrived and fits, and gives the bytes copied. The rest
/// of a message is kept for the next call of this function. It ends as mocket_receive does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_stream_read(
    connection: *mut mocket_t,
    buffer: *mut c_void,
    capacity: usize,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            read_into(connection.stream(timeout(timeout_ms, "timeout_ms")?), buffer, capacity)
        })
    }
}

/// # Safety
/// `buffer` is null or has room for `capacity` bytes.
pub(super) unsafe fn read_into(
    stream: Stream<'_>,
    buffer: *mut c_void,
    capacity: usize,
) -> Outcome<c_int> {
    let mut next = arguments::array_start(buffer.cast::<u8>(), capacity, "buffer")?.as_ptr();
    // SAFETY: the caller's promise, and the parts add up to no more than the capacity.
    let copy = |part: &[u8]| unsafe {
        ptr::copy_nonoverlapping(part.as_ptr(), next, part.len());
        next = next.add(part.len());
    };
    Ok(arguments::count(stream.read_into(capacity.min(c_int::MAX as usize), copy)?))
}
