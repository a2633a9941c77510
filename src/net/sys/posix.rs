//! Descriptors, files, clocks, signals and threads, as every Unix has them.

use std::ffi::{OsStr, c_int};
use std::fs::File;
use std::io;
use std::mem::{self, MaybeUninit};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::ptr;
use std::time::Duration;

use socket2::Socket;

/// Gives a new descriptor a number above 2. A host that has closed its standard streams may still
/// print to them, or reopen them with `dup2`, and neither must reach a descriptor of ours.
pub fn off_stdio<T: From<OwnedFd> + Into<OwnedFd>>(opened: T) -> io::Result<T> {
    let opened: OwnedFd = opened.into();
    if opened.as_raw_fd() > libc::STDERR_FILENO {
        return Ok(opened.into());
    }
    Ok(rustix::io::fcntl_dupfd_cloexec(&opened, libc::STDERR_FILENO + 1)?.into())
}

/// Tells whether the kernel took the option.
pub fn set_option(socket: &Socket, level: c_int, name: c_int, value: c_int) -> bool {
    let (fd, size) = (socket.as_raw_fd(), size_of::<c_int>() as libc::socklen_t);
    // SAFETY: the value is live and has the stated size.
    unsafe { libc::setsockopt(fd, level, name, ptr::from_ref(&value).cast(), size) == 0 }
}

/// The count that a system call gave, or its error.
pub fn counted(result: impl TryInto<usize>) -> io::Result<usize> {
    result.try_into().map_err(|_| io::Error::last_os_error())
}

/// Only for a clock that starts at boot: `time_t` may have 32 bits here.
pub fn read_clock(clock: libc::clockid_t) -> Duration {
    // SAFETY: all zeroes is a time, and the call only writes to it.
    let now = unsafe {
        let mut now: libc::timespec = mem::zeroed();
        libc::clock_gettime(clock, &mut now);
        now
    };
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

/// Neither blocks on a pipe nor adopts a terminal.
pub fn open_to_read(path: &Path) -> io::Result<File> {
    off_stdio(
        File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?,
    )
}

/// The names in a directory, `.` and `..` included. `std::fs::read_dir` would hide its descriptor
/// from [`off_stdio`].
pub fn list_directory(path: &Path) -> io::Result<Vec<PathBuf>> {
    let directory = File::options().read(true).custom_flags(libc::O_DIRECTORY).open(path)?;
    let entries = rustix::fs::Dir::new(off_stdio(directory)?)?;
    entries.map(|entry| Ok(path_from_bytes(entry?.file_name().to_bytes()).to_owned())).collect()
}

/// Closes a descriptor that the application has given up, and may have closed already.
///
/// # Safety
/// Nothing in the library may own the number.
pub unsafe fn close_descriptor(number: c_int) {
    // SAFETY: the caller's promise.
    unsafe { libc::close(number) };
}

/// The path that a C string spells.
pub fn path_from_bytes(bytes: &[u8]) -> &Path {
    OsStr::from_bytes(bytes).as_ref()
}

/// One write, so that lines stay whole. `std::io::stderr` has a lock that a child may inherit held.
pub fn write_to_stderr(line: &str) {
    _ = rustix::io::write(rustix::stdio::stderr(), line.as_bytes());
}

/// Has the loader call an `extern "C" fn()` before the host's own code runs.
macro_rules! run_at_load {
    ($function:path) => {
        #[used]
        // SAFETY: the function is safe to call at any time, and takes no arguments.
        #[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
        #[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
        static AT_LOAD: extern "C" fn() = $function;
    };
}
pub(crate) use run_at_load;

/// Has the three functions run around every `fork`.
pub fn at_fork(before: extern "C" fn(), in_parent: extern "C" fn(), in_child: extern "C" fn()) {
    // SAFETY: the functions are safe to call, and the library is never unloaded.
    unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
}

/// Keeps asynchronous signals from the calling thread until it is dropped.
pub struct BlockedSignals {
    previous: libc::sigset_t,
}

impl BlockedSignals {
    /// Blocking a fault would bypass the application's crash handler.
    const FAULTS: [c_int; 6] =
        [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGTRAP, libc::SIGSYS];

    pub fn new() -> Self {
        let mut blocked = MaybeUninit::<libc::sigset_t>::zeroed();
        let mut previous = MaybeUninit::<libc::sigset_t>::zeroed();
        // SAFETY: both sets are live, and all zeroes is a valid set.
        unsafe {
            libc::sigfillset(blocked.as_mut_ptr());
            for fault in Self::FAULTS {
                libc::sigdelset(blocked.as_mut_ptr(), fault);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), previous.as_mut_ptr());
            Self { previous: previous.assume_init() }
        }
    }
}

impl Drop for BlockedSignals {
    fn drop(&mut self) {
        // SAFETY: the set is live, and the old one is not asked for.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.previous, ptr::null_mut()) };
    }
}
