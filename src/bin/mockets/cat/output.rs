//! From messages to standard output.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};

use mockets::{ErrorKind, Mocket};

use super::progress::Progress;
use crate::failure::{Failure, Outcome};

/// Copies until the connection has closed. Any end but an orderly one is a failure.
pub fn receive(mocket: &Mocket, lines: bool, is_writing: &AtomicBool, bar: &Progress) -> Outcome {
    // `Stdout` would search binary data for line ends.
    let output = io::stdout().as_fd().try_clone_to_owned().map_err(Failure::from_output)?;
    let is_terminal = output.is_terminal();
    let mut output = File::from(output);
    loop {
        let mut data = match mocket.receive(None) {
            Err(error) if error.kind() == ErrorKind::Closed => return Ok(()),
            received => received?.data,
        };
        is_writing.store(true, Ordering::Relaxed);
        if is_terminal {
            bar.hide();
        }
        if lines && !data.ends_with(b"\n") {
            data.push(b'\n');
        }
        output.write_all(&data).map_err(Failure::from_output)?;
        is_writing.store(mocket.available_bytes() > 0, Ordering::Relaxed);
    }
}
