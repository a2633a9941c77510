//! Waiting on descriptors.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::sync::OnceLock;
use std::time::Duration;
use std::{io, ptr};

use crate::{Error, ErrorKind, Result};

/// A descriptor that is readable from `raise` until `lower`.
#[derive(Debug)]
pub struct Flag(OwnedFd);

impl Flag {
    pub fn new() -> Result<Self> {
        // SAFETY: the call takes no pointer.
        let fd = unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) };
        if fd < 0 {
            let cause = io::Error::last_os_error();
            let message = format!("cannot open an event descriptor: {cause}");
            return Err(Error::new(ErrorKind::System, message));
        }
        // SAFETY: the descriptor is new, and nothing else owns it.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(fd) }))
    }

    /// The flag in `cell`, which is made on first use.
    pub fn once(cell: &OnceLock<Self>) -> Result<&Self> {
        match cell.get() {
            Some(flag) => Ok(flag),
            None => Self::new().map(|flag| cell.get_or_init(|| flag)),
        }
    }

    pub fn raise(&self) {
        // SAFETY: the call takes no pointer. It fails only if the flag is raised already.
        unsafe { libc::eventfd_write(self.0.as_raw_fd(), 1) };
    }

    pub fn lower(&self) {
        let mut count = 0;
        // SAFETY: `count` is live. The call fails only if the flag is lowered already.
        unsafe { libc::eventfd_read(self.0.as_raw_fd(), &mut count) };
    }
}

impl AsFd for Flag {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Tells which descriptors can be read, waiting for one. None can after the time-out or a signal.
pub fn wait_readable<const N: usize>(
    descriptors: [BorrowedFd<'_>; N],
    timeout: Option<Duration>,
) -> [bool; N] {
    let mut entries = descriptors.map(poll_entry);
    poll(&mut entries, timeout);
    entries.map(|entry| entry.revents != 0)
}

/// [`wait_readable`] for any number of descriptors.
pub fn wait_readable_among<'a>(
    descriptors: impl Iterator<Item = BorrowedFd<'a>>,
    timeout: Option<Duration>,
) -> Vec<bool> {
    let mut entries: Vec<_> = descriptors.map(poll_entry).collect();
    poll(&mut entries, timeout);
    entries.iter().map(|entry| entry.revents != 0).collect()
}

fn poll_entry(descriptor: BorrowedFd<'_>) -> libc::pollfd {
    libc::pollfd { fd: descriptor.as_raw_fd(), events: libc::POLLIN, revents: 0 }
}

pub(super) fn timespec(timeout: Duration) -> libc::timespec {
    libc::timespec {
        tv_sec: timeout.as_secs().min(i32::MAX as u64) as _,
        tv_nsec: timeout.subsec_nanos() as _,
    }
}

fn poll(entries: &mut [libc::pollfd], timeout: Option<Duration>) {
    let timeout = timeout.map(timespec);
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the slice has the stated length, and the time-out is live or null.
    unsafe { libc::ppoll(entries.as_mut_ptr(), entries.len() as _, timeout, ptr::null()) };
}
