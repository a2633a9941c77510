//! Reading a file that a setting names, whatever it turns out to be.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

const LARGEST_FILE: u64 = 256 << 10;

pub fn read_small_file(path: &Path) -> io::Result<Vec<u8>> {
    // Merely opening a pipe can block, and opening a serial port can reset the radio behind it.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let file =
        File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    let mut bytes = Vec::new();
    file.take(LARGEST_FILE + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(io::Error::other(format!("it is larger than {} KiB", LARGEST_FILE >> 10)));
    }
    Ok(bytes)
}

/// One write, so that lines stay whole. `std::io::stderr` has a lock that a child may inherit held.
pub fn write_to_stderr(line: &str) {
    // SAFETY: the pointer and the length are those of `line`.
    unsafe { libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), line.len()) };
}
