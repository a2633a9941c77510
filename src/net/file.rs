//! The files that the library reads and writes.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use super::sys;

const LARGEST_FILE: u64 = 256 << 10;

/// Reads a file that a setting names, whatever it turns out to be.
pub fn read_small_file(path: &Path) -> io::Result<Vec<u8>> {
    // Merely opening a pipe can block, and opening a serial port can reset the radio behind it.
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut bytes = Vec::new();
    sys::open_to_read(path)?.take(LARGEST_FILE + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err(io::Error::other(format!("it is larger than {} KiB", LARGEST_FILE >> 10)));
    }
    Ok(bytes)
}

/// Creates a file that does not exist yet.
pub fn create_file(path: &Path) -> io::Result<File> {
    sys::off_stdio(File::create_new(path)?)
}
