//! From standard input to messages.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use crossbeam_channel::Sender;
use mockets::{ErrorKind, Flow, Mocket, SendOptions};
use rustix::{process, termios};

use crate::failure::{Failure, Outcome};
use crate::interrupt::TICK;
use crate::stdio;

const READ_SIZE: usize = 64 << 10;
const MESSAGE_SIZE: usize = 8 << 10;
/// Fits one packet, so that a loss costs no more. IHMC's streams also drop the tail of a long one.
const SHORT_MESSAGE_SIZE: usize = 1400;

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    File {
        length: u64,
    },
    Pipe,
    Terminal,
    /// Such as `/dev/null`.
    Device,
}

impl Source {
    pub fn of_stdin() -> Outcome<Self> {
        let mut file = File::from(io::stdin().as_fd().try_clone_to_owned().map_err(unreadable)?);
        let metadata = file.metadata().map_err(unreadable)?;
        Ok(match metadata.file_type() {
            kind if kind.is_dir() => return Err(unreadable(io::ErrorKind::IsADirectory.into())),
            kind if kind.is_file() => Self::File {
                length: metadata.len().saturating_sub(file.stream_position().unwrap_or(0)),
            },
            _ if file.is_terminal() => Self::Terminal,
            kind if kind.is_char_device() => Self::Device,
            _ => Self::Pipe,
        })
    }
}

/// Standard input, with a count of the bytes that have been taken from it.
struct Counted<'a>(&'a AtomicU64);

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = stdio::stdin().read(buffer)?;
        self.0.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}

/// Copies until the input ends, and counts its bytes in `read`. Each message that asks for a
/// receipt first takes a place in `receipts_due`.
pub fn send(
    source: Source,
    mocket: &Mocket,
    (flow, lines): (Flow, bool),
    read: &AtomicU64,
    receipts_due: &Sender<()>,
) -> Outcome {
    let options = SendOptions::new().flow(flow).receipt(!flow.is_reliable());
    let largest = mocket.get("MaximumMessageSize")?.parse().unwrap_or(MESSAGE_SIZE);
    let is_short = !flow.is_reliable() || mocket.health().classic;
    let size = largest.min(if is_short { SHORT_MESSAGE_SIZE } else { MESSAGE_SIZE });

    let mut reader = BufReader::with_capacity(READ_SIZE, Counted(read));
    let mut message = Vec::new();
    loop {
        if source == Source::Terminal {
            wait_for_foreground();
        }
        let length = if lines {
            message.clear();
            // One byte over the limit lets the send refuse an endless line.
            reader.by_ref().take(largest as u64 + 1).read_until(b'\n', &mut message)
        } else {
            message.resize(size, 0);
            reader.read(&mut message)
        };
        let length = match length {
            Ok(0) => return Ok(()),
            length => length.map_err(unreadable)?,
        };
        if options.receipt {
            _ = receipts_due.send(());
        }
        match mocket.send(&message[..length], &options) {
            Err(error) if error.kind() == ErrorKind::Closed => return Err(closed_early()),
            sent => _ = sent?,
        }
    }
}

/// Reading the terminal would stop a job that was started with `&`, and its receiving too.
fn wait_for_foreground() {
    while termios::tcgetpgrp(io::stdin()).is_ok_and(|group| group != process::getpgrp()) {
        thread::sleep(TICK);
    }
}

pub fn closed_early() -> Failure {
    let next_step = "if it is `mockets cat`, give it a longer --wait, or /dev/null as its input";
    Failure::new("the peer closed the connection before the input ended", next_step)
}

fn unreadable(cause: io::Error) -> Failure {
    Failure::new(format!("cannot read the input: {cause}"), "give it a file or a pipe")
}
