//! Waiting on descriptors.

use std::sync::OnceLock;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;

use super::process::LONGEST_WAIT;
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

/// Tells which descriptors can be read, waiting for one. It may come back early with none.
/// An error is one that lasts, so do not call again.
pub fn poll<'a>(
    descriptors: impl IntoIterator<Item = Descriptor<'a>>,
    timeout: Option<Duration>,
) -> Result<Vec<bool>> {
    let entry = |descriptor| PollFd::from_borrowed_fd(descriptor, PollFlags::IN);
    let mut entries: Vec<_> = descriptors.into_iter().map(entry).collect();
    let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout.min(LONGEST_WAIT)).ok());
    let cause = match rustix::event::poll(&mut entries, timeout.as_ref()) {
        Ok(_) if entries.iter().any(|it| it.revents().contains(PollFlags::NVAL)) => Errno::BADF,
        Ok(_) | Err(Errno::INTR) => {
            return Ok(entries.iter().map(|it| !it.revents().is_empty()).collect());
        }
        Err(cause) => cause,
    };
    Err(Error::new(ErrorKind::System, format!("cannot poll this host's sockets: {cause}")))
}
