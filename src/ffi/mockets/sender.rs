//! A handle that sends on one flow, with default options of its own.

use std::ffi::{c_int, c_void};
use std::io::IoSlice;

use libc::iovec;

use super::connection::mocket_t;
use super::send::{Options, gather, mocket_send_options_t, read_options};
use crate::MessageSender;
use crate::ffi::arguments::{bytes, count};
use crate::ffi::handle::{self, Opaque, with};

/// Sends on one flow of a connection. It may outlive the connection; its calls then fail.
pub struct mocket_sender_t;

pub struct Sender {
    inner: MessageSender,
    defaults: Options,
}

impl Opaque for mocket_sender_t {
    type Target = Sender;
    const NAME: &str = "sender";

    fn release(sender: &Sender) {
        sender.inner.release();
    }
}

/// Makes a sender, before or after connecting, or gives NULL. The defaults (which may be NULL) are
/// copied, and fix its flow. Free it with mocket_sender_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_sender_new(
    connection: *mut mocket_t,
    defaults: *const mocket_send_options_t,
) -> *mut mocket_sender_t {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let defaults = read_options(defaults, Options::default())?;
            Ok(handle::new(Sender { inner: connection.sender(defaults.send.flow), defaults }))
        })
    }
}

/// Frees a sender, but not its connection or what it has queued; NULL is ignored. Sends that are
/// blocked on it return, and it waits for them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_sender_free(sender: *mut mocket_sender_t) {
    // SAFETY: the header's contract.
    unsafe { handle::free(sender) }
}

/// As mocket_send. NULL options are the sender's defaults, and the flow is always the sender's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_sender_send(
    sender: *mut mocket_sender_t,
    data: *const c_void,
    length: usize,
    options: *const mocket_send_options_t,
) -> i64 {
    let piece = iovec { iov_base: data.cast_mut(), iov_len: length };
    // SAFETY: the header's contract.
    unsafe { mocket_sender_gsend(sender, &piece, 1, options) }
}

/// As mocket_gsend, with options as in mocket_sender_send.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_sender_gsend(
    sender: *mut mocket_sender_t,
    pieces: *const iovec,
    count: usize,
    options: *const mocket_send_options_t,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe {
        with(sender, |sender| {
            let options = read_options(options, sender.defaults)?;
            options.outcome(sender.inner.send_vectored(&gather(pieces, count)?, &options.send))
        })
    }
}

/// As mocket_replace, with options as in mocket_sender_send.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_sender_replace(
    sender: *mut mocket_sender_t,
    old_tag: u16,
    data: *const c_void,
    length: usize,
    options: *const mocket_send_options_t,
) -> i64 {
    // SAFETY: the header's contract.
    unsafe {
        with(sender, |sender| {
            let options = read_options(options, sender.defaults)?;
            let message = [IoSlice::new(bytes(data, length, "data")?)];
            options.outcome(sender.inner.replace(old_tag, &message, &options.send))
        })
    }
}

/// As mocket_cancel, on the sender's flow.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_sender_cancel(sender: *mut mocket_sender_t, tag: u16) -> c_int {
    // SAFETY: the header's contract.
    unsafe { with(sender, |sender| Ok(count(sender.inner.cancel(tag)?))) }
}
