//! From messages to standard output.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicU64, Ordering};

use mockets::{ErrorKind, Mocket};

use super::progress::Progress;
use crate::failure::Outcome;
use crate::stdio;

/// Copies until the connection has closed. Any end but an orderly one is a failure. `written`
/// counts the payload bytes that are out.
pub fn receive(mocket: &Mocket, lines: bool, written: &AtomicU64, bar: &Progress) -> Outcome {
    let is_terminal = io::stdout().is_terminal();
    loop {
        let mut data = match mocket.receive(None) {
            Err(error) if error.kind() == ErrorKind::Closed => return Ok(()),
            received => received?.data,
        };
        let length = data.len() as u64;
        if is_terminal {
            bar.hide();
        }
        if lines && !data.ends_with(b"\n") {
            data.push(b'\n');
        }
        stdio::write_stdout(&data)?;
        written.fetch_add(length, Ordering::Relaxed);
    }
}
