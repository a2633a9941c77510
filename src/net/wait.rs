//! Waiting on descriptors.

use std::sync::OnceLock;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;

use super::sys;
use crate::{Error, ErrorKind, Result};

/// An open socket or flag, as `poll` knows it.
pub type Descriptor<'a> = rustix::fd::BorrowedFd<'a>;

/// A descriptor that is readable from `raise` until `lower`.
#[derive(Debug)]
pub struct Flag(sys::Flag);

impl Flag {
    pub fn new() -> Result<Self> {
        sys::Flag::new().map(Self).map_err(|cause| {
            Error::new(ErrorKind::System, format!("cannot open an event descriptor: {cause}"))
        })
    }

    /// The flag in `cell`, which is made on first use.
    pub fn once(cell: &OnceLock<Self>) -> Result<&Self> {
        match cell.get() {
            Some(flag) => Ok(flag),
            None => Self::new().map(|flag| cell.get_or_init(|| flag)),
        }
    }

    pub fn raise(&self) {
        self.0.raise();
    }

    pub fn lower(&self) {
        self.0.lower();
    }

    pub fn descriptor(&self) -> Descriptor<'_> {
        self.0.descriptor()
    }
}

/// Tells which descriptors can be read, waiting for one. None can after the time-out or a signal.
/// An error is one that lasts, so do not call again.
pub fn poll<'a>(
    descriptors: impl IntoIterator<Item = Descriptor<'a>>,
    timeout: Option<Duration>,
) -> Result<Vec<bool>> {
    let entry = |descriptor| PollFd::from_borrowed_fd(descriptor, PollFlags::IN);
    let mut entries: Vec<_> = descriptors.into_iter().map(entry).collect();
    let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
    let cause = match rustix::event::poll(&mut entries, timeout.as_ref()) {
        Ok(_) if entries.iter().any(|it| it.revents().contains(PollFlags::NVAL)) => Errno::BADF,
        Ok(_) | Err(Errno::INTR) => {
            return Ok(entries.iter().map(|it| !it.revents().is_empty()).collect());
        }
        Err(cause) => cause,
    };
    Err(Error::new(ErrorKind::System, format!("cannot poll this host's sockets: {cause}")))
}

impl rustix::fd::AsFd for Flag {
    fn as_fd(&self) -> Descriptor<'_> {
        self.descriptor()
    }
}

pub fn wait_readable<const N: usize>(
    all: [Descriptor<'_>; N],
    timeout: Option<Duration>,
) -> [bool; N] {
    let readable = poll(all, timeout);
    std::array::from_fn(|index| readable.as_ref().map_or(true, |it| it[index]))
}

pub fn wait_readable_among<'a>(
    all: impl Iterator<Item = Descriptor<'a>>,
    timeout: Option<Duration>,
) -> Vec<bool> {
    let all: Vec<_> = all.collect();
    poll(all.iter().copied(), timeout).unwrap_or_else(|_| vec![true; all.len()])
}

pub(super) fn timespec(timeout: Duration) -> libc::timespec {
    libc::timespec {
        tv_sec: timeout.as_secs().min(i32::MAX as u64) as _,
        tv_nsec: timeout.subsec_nanos() as _,
    }
}
