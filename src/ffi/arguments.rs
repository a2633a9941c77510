//! Checked conversions of pointers, strings and time-outs. Each `name` is the C parameter's.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::Path;
use std::ptr::{self, NonNull};
use std::time::Duration;

use libc::iovec;

use super::error::{Failure, Outcome};
use crate::net;

#[inline]
pub fn non_null<T>(pointer: *const T, name: &str) -> Outcome<NonNull<T>> {
    NonNull::new(pointer.cast_mut()).ok_or_else(|| Failure::invalid(&format!("{name} is null")))
}

/// The start of `count` items; only an empty array may be null.
#[inline]
pub fn array_start<T>(start: *const T, count: usize, name: &str) -> Outcome<NonNull<T>> {
    if count > isize::MAX as usize / size_of::<T>() {
        // Most likely a negative number, such as a failed `read`'s.
        return Err(Failure::invalid(&format!("{name} has the impossible length {count}")));
    }
    if count == 0 { Ok(NonNull::dangling()) } else { non_null(start, name) }
}

/// # Safety
/// `start` is null or points to `count` items that stay unchanged for `'a`.
#[inline]
pub unsafe fn array<'a, T>(start: *const T, count: usize, name: &str) -> Outcome<&'a [T]> {
    let start = array_start(start, count, name)?;
    // SAFETY: checked above, and by the caller's promise.
    Ok(unsafe { std::slice::from_raw_parts(start.as_ptr(), count) })
}

/// # Safety
/// As for [`array`].
#[inline]
pub unsafe fn bytes<'a>(start: *const c_void, size: usize, name: &str) -> Outcome<&'a [u8]> {
    // SAFETY: the caller's promise.
    unsafe { array(start.cast(), size, name) }
}

/// The buffers of a gather or scatter, each of them checked.
///
/// # Safety
/// As for [`array`].
#[inline(always)]
pub unsafe fn pieces<'a>(start: *const iovec, count: usize) -> Outcome<&'a [iovec]> {
    // SAFETY: the caller's promise.
    let pieces = unsafe { array(start, count, "pieces") }?;
    for piece in pieces {
        array_start(piece.iov_base.cast::<u8>(), piece.iov_len, "a buffer")?;
    }
    Ok(pieces)
}

/// # Safety
/// `text` is null or a NUL-terminated string that stays unchanged for `'a`.
unsafe fn c_string<'a>(text: *const c_char, name: &str) -> Outcome<&'a CStr> {
    // SAFETY: not null, and by the caller's promise.
    Ok(unsafe { CStr::from_ptr(non_null(text, name)?.as_ptr()) })
}

/// # Safety
/// As for [`c_string`].
pub unsafe fn string<'a>(text: *const c_char, name: &str) -> Outcome<&'a str> {
    // SAFETY: the caller's promise.
    let text = unsafe { c_string(text, name) }?;
    text.to_str().map_err(|_| Failure::invalid(&format!("{name} is not UTF-8")))
}

/// # Safety
/// As for [`c_string`].
pub unsafe fn optional_string<'a>(text: *const c_char, name: &str) -> Outcome<Option<&'a str>> {
    // SAFETY: the caller's promise.
    (!text.is_null()).then(|| unsafe { string(text, name) }).transpose()
}

/// A file name, which need not be UTF-8.
///
/// # Safety
/// As for [`c_string`].
pub unsafe fn path<'a>(text: *const c_char, name: &str) -> Outcome<&'a Path> {
    // SAFETY: the caller's promise.
    Ok(net::path_from_bytes(unsafe { c_string(text, name) }?.to_bytes()))
}

/// Copies all of `data` into `buffer`, or nothing. A null buffer of capacity 0 is no error: its
/// caller only asks for the length.
///
/// # Safety
/// `buffer` is null or has room for `capacity` bytes.
pub unsafe fn copy_out(data: &[u8], buffer: *mut c_void, capacity: usize) -> Outcome<()> {
    if buffer.is_null() && capacity == 0 {
        return Ok(());
    }
    let buffer = array_start(buffer.cast::<u8>(), capacity, "buffer")?;
    if capacity < data.len() {
        return Err(Failure::too_small(capacity, data.len()));
    }
    // SAFETY: the buffer has room for the data.
    unsafe { ptr::copy_nonoverlapping(data.as_ptr(), buffer.as_ptr(), data.len()) };
    Ok(())
}

/// Copies `text` and a NUL as [`copy_out`] does, and gives the text's length.
///
/// # Safety
/// As for [`copy_out`].
pub unsafe fn copy_string(text: &str, buffer: *mut c_char, capacity: usize) -> Outcome<c_int> {
    // SAFETY: the caller's promise.
    unsafe { copy_out(&[text.as_bytes(), &[0]].concat(), buffer.cast(), capacity) }?;
    Ok(count(text.len()))
}

/// Milliseconds, where -1 is for ever. Other negative values are refused, since they mostly come
/// from a deadline that has passed.
#[inline]
pub fn timeout(millis: i64, name: &str) -> Outcome<Option<Duration>> {
    match u64::try_from(millis) {
        Ok(millis) => Ok(Some(Duration::from_millis(millis))),
        Err(_) if millis == -1 => Ok(None),
        Err(_) => Err(Failure::invalid(&format!("{name} must be -1 or more, not {millis}"))),
    }
}

/// A duration as a C result.
pub fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

/// A count as a C result, which must never turn negative.
#[inline]
pub fn count(value: usize) -> c_int {
    c_int::try_from(value).unwrap_or(c_int::MAX)
}

/// The `void *` that goes with a callback.
#[derive(Clone, Copy)]
pub struct Context(*mut c_void);

// SAFETY: the library never follows the pointer, and the header says which threads call back.
unsafe impl Send for Context {}
// SAFETY: as above.
unsafe impl Sync for Context {}

impl Context {
    pub fn new(pointer: *mut c_void) -> Self {
        Self(pointer)
    }

    pub fn get(self) -> *mut c_void {
        self.0
    }
}
