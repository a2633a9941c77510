//! Receiving into the caller's memory, or into memory from `malloc`.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr;

use libc::iovec;

use super::connection::mocket_t;
use crate::ffi::arguments::{self, non_null, timeout};
use crate::ffi::error::{
    Failure, MOCKET_ERROR_BUFFER_TOO_SMALL, MOCKET_ERROR_SYSTEM, MOCKET_ERROR_UNSUPPORTED, Outcome,
};
use crate::ffi::handle::with;
use crate::ffi::sized::{Growable, Output};
use crate::message::{Flow, MessageRef};

/// Receive flag: take a message that does not fit, and lose its end.
pub const MOCKET_RECEIVE_TRUNCATE: u32 = 1;

/// What is known about a received message.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_message_info_t {
    /// sizeof(mocket_message_info_t)
    pub size: u32,
    /// The whole message's bytes, even if they did not fit.
    pub length: u32,
    /// The sender's tag.
    pub tag: u16,
    /// The MOCKET_FLOW_* that it came on.
    pub flow: u8,
    /// Unused.
    pub reserved: u8,
}

// SAFETY: integers only, without padding, and the size comes first.
unsafe impl Growable for mocket_message_info_t {
    const FIRST_SIZE: usize = 12;
}

#[inline]
fn describe(data: &[u8], tag: u16, flow: Flow, output: Option<&Output<mocket_message_info_t>>) {
    if let Some(output) = output {
        let (length, flow) = (data.len() as u32, flow as u8);
        output.write(&mocket_message_info_t { length, tag, flow, ..Default::default() });
    }
}

/// Where the caller wants a message.
pub(super) struct Target<'a> {
    pieces: &'a [iovec],
    capacity: usize,
    truncates: bool,
    info: Option<Output<mocket_message_info_t>>,
    /// Of the message that was offered.
    length: Cell<usize>,
}

impl Target<'_> {
    /// # Safety
    /// The pieces, what they point to and the info are null, or writable while this lives.
    #[inline(always)]
    pub(super) unsafe fn new(
        pieces: *const iovec,
        count: usize,
        flags: u32,
        info: *mut mocket_message_info_t,
    ) -> Outcome<Self> {
        // SAFETY: the caller's promise.
        let (pieces, info) =
            unsafe { (arguments::pieces(pieces, count)?, Output::optional(info, "info")?) };
        if flags & !MOCKET_RECEIVE_TRUNCATE != 0 {
            return Err(Failure::new(MOCKET_ERROR_UNSUPPORTED, "flags has an unknown flag"));
        }
        let capacity = pieces.iter().map(|piece| piece.iov_len).fold(0, usize::saturating_add);
        Ok(Self { pieces, capacity, truncates: flags != 0, info, length: Cell::new(0) })
    }

    /// Fills in the info, and tells whether to take the message.
    #[inline]
    pub(super) fn admits(&self, data: &[u8], tag: u16, flow: Flow) -> bool {
        describe(data, tag, flow, self.info.as_ref());
        self.length.set(data.len());
        data.len() <= self.capacity || self.truncates
    }

    #[inline]
    pub(super) fn copy(&self, mut data: &[u8]) {
        for piece in self.pieces.iter().filter(|piece| piece.iov_len != 0) {
            let (part, rest) = data.split_at(data.len().min(piece.iov_len));
            // SAFETY: the piece is writable, and no shorter than the part. No slice is made of it,
            // since it may be uninitialised.
            unsafe { ptr::copy_nonoverlapping(part.as_ptr(), piece.iov_base.cast(), part.len()) };
            data = rest;
        }
    }

    /// What the receive returns.
    #[inline]
    pub(super) fn outcome(&self, is_taken: bool) -> Outcome<c_int> {
        let (length, capacity) = (self.length.get(), self.capacity);
        if !is_taken {
            let text = format!("the message has {length} bytes, but the buffer {capacity}");
            return Err(Failure::new(MOCKET_ERROR_BUFFER_TOO_SMALL, &text));
        }
        Ok(arguments::count(length.min(capacity)))
    }
}

/// Waits for the next message of any flow, copies it into the buffer and gives the bytes copied.
/// Messages that arrived before the connection ended are delivered first; then an orderly close
/// gives MOCKET_ERROR_CLOSED. A message that does not fit stays queued and gives
/// MOCKET_ERROR_BUFFER_TOO_SMALL, unless flags has MOCKET_RECEIVE_TRUNCATE. The info may be NULL,
/// and is filled in both of those cases too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_receive(
    connection: *mut mocket_t,
    buffer: *mut c_void,
    capacity: usize,
    timeout_ms: i64,
    flags: u32,
    info: *mut mocket_message_info_t,
) -> c_int {
    let piece = iovec { iov_base: buffer, iov_len: capacity };
    // SAFETY: the header's contract.
    unsafe { mocket_sreceive(connection, &piece, 1, timeout_ms, flags, info) }
}

/// As mocket_receive, but scatters the message over several buffers, filling each in turn.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_sreceive(
    connection: *mut mocket_t,
    pieces: *const iovec,
    count: usize,
    timeout_ms: i64,
    flags: u32,
    info: *mut mocket_message_info_t,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let target = Target::new(pieces, count, flags, info)?;
            let admits = |it: MessageRef<'_>| target.admits(it.data, it.tag, it.flow);
            let copy = |message: MessageRef<'_>| target.copy(message.data);
            target.outcome(connection.receive_if(
                timeout(timeout_ms, "timeout_ms")?,
                admits,
                copy,
            )?)
        })
    }
}

/// As mocket_receive, for a message of any length. On success *data is a buffer from malloc, which
/// the caller releases with free; otherwise it is left as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_receive_alloc(
    connection: *mut mocket_t,
    data: *mut *mut c_void,
    timeout_ms: i64,
    info: *mut mocket_message_info_t,
) -> c_int {
    // SAFETY: the header's contract, and the buffer is as long as the message.
    unsafe {
        with(connection, |connection| {
            let (data, info) = (non_null(data, "data")?, Output::optional(info, "info")?);
            let (buffer, mut length) = (Cell::new(ptr::null_mut::<c_void>()), 0);
            // Allocating first means that a failure loses no message.
            let allocate = |message: MessageRef<'_>| {
                buffer.set(libc::malloc(message.data.len()));
                !buffer.get().is_null()
            };
            let copy = |message: MessageRef<'_>| {
                length = message.data.len();
                ptr::copy_nonoverlapping(message.data.as_ptr(), buffer.get().cast(), length);
                describe(message.data, message.tag, message.flow, info.as_ref());
            };
            if !connection.receive_if(timeout(timeout_ms, "timeout_ms")?, allocate, copy)? {
                return Err(Failure::new(MOCKET_ERROR_SYSTEM, "no memory for the message"));
            }
            data.write(buffer.get());
            Ok(arguments::count(length))
        })
    }
}

/// Waits for the next message and gives its length, without taking it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_next_message_size(
    connection: *mut mocket_t,
    timeout_ms: i64,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            Ok(arguments::count(connection.next_message_size(timeout(timeout_ms, "timeout_ms")?)?))
        })
    }
}

/// The bytes of all the messages that can be received without waiting.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_available_bytes(connection: *const mocket_t) -> i64 {
    // SAFETY: the header's contract.
    unsafe { with(connection, |connection| Ok(connection.available_bytes() as i64)) }
}
