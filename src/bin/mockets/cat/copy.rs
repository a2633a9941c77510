//! From standard input to messages, and from messages to standard output.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use mockets::{ErrorKind, Flow, Mocket, SendOptions};
use rustix::{process, termios};

use super::progress::Progress;
use super::{closed_early, unreadable};
use crate::failure::{Failure, Outcome};
use crate::interrupt::TICK;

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

pub struct Input {
    file: File,
    pub source: Source,
}

impl Input {
    pub fn open() -> Outcome<Self> {
        let mut file = File::from(io::stdin().as_fd().try_clone_to_owned().map_err(unreadable)?);
        let metadata = file.metadata().map_err(unreadable)?;
        let source = match metadata.file_type() {
            kind if kind.is_dir() => return Err(unreadable(io::ErrorKind::IsADirectory.into())),
            kind if kind.is_file() => Source::File {
                length: metadata.len().saturating_sub(file.stream_position().unwrap_or(0)),
            },
            _ if file.is_terminal() => Source::Terminal,
            kind if kind.is_char_device() => Source::Device,
            _ => Source::Pipe,
        };
        Ok(Self { file, source })
    }

    pub fn send(self, mocket: &Mocket, flow: Flow, lines: bool) -> Outcome {
        let mut options = SendOptions::default();
        (options.flow, options.receipt) = (flow, !flow.is_reliable());
        let largest = mocket.get("MaximumMessageSize")?.parse().unwrap_or(MESSAGE_SIZE);
        let is_short = !flow.is_reliable() || mocket.health().classic;
        let size = largest.min(if is_short { SHORT_MESSAGE_SIZE } else { MESSAGE_SIZE });

        let mut reader = BufReader::with_capacity(READ_SIZE, self.file);
        let mut message = Vec::new();
        loop {
            if self.source == Source::Terminal {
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
            match length {
                Ok(0) => return Ok(()),
                Ok(length) => match mocket.send(&message[..length], &options) {
                    Err(error) if error.kind() == ErrorKind::Closed => return Err(closed_early()),
                    sent => _ = sent?,
                },
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(unreadable(cause)),
            }
        }
    }
}

/// Reading the terminal would stop a job that was started with `&`, and its receiving too.
fn wait_for_foreground() {
    while termios::tcgetpgrp(io::stdin()).is_ok_and(|group| group != process::getpgrp()) {
        thread::sleep(TICK);
    }
}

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
