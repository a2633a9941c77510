//! The standard streams. Another program may have made them non-blocking, and the mode is shared
//! with that program, so these wait in `poll` and leave it as it is.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::BorrowedFd;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use rustix::stdio;

use crate::failure::{Failure, Outcome};

// One text may take several writes, and another thread's must not come between them.
static STDOUT: Mutex<Stream> = Mutex::new(Stream(stdio::stdout()));
static STDERR: Mutex<Stream> = Mutex::new(Stream(stdio::stderr()));

/// A standard stream that always blocks, and has no buffer.
pub struct Stream(BorrowedFd<'static>);

impl Stream {
    fn retry(
        &self,
        readiness: PollFlags,
        mut call: impl FnMut() -> rustix::io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            match call() {
                Err(Errno::AGAIN) => match poll(&mut [PollFd::new(&self.0, readiness)], None) {
                    Ok(_) | Err(Errno::INTR) => {}
                    Err(cause) => return Err(cause.into()),
                },
                Err(Errno::INTR) => {}
                result => return Ok(result?),
            }
        }
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(PollFlags::IN, || rustix::io::read(self.0, &mut *buffer))
    }
}

impl Write for Stream {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, || rustix::io::write(self.0, data))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn stdin() -> Stream {
    Stream(stdio::stdin())
}

pub fn write_stdout(data: &[u8]) -> Outcome {
    STDOUT.lock().write_all(data).map_err(Failure::from_output)
}

/// A failure is ignored, since there is nowhere left to report it.
pub fn write_stderr(text: &str) {
    _ = STDERR.lock().write_all(text.as_bytes());
}

/// Lets the reader of standard output see its end while this program runs on.
pub fn close_stdout() -> Outcome {
    let null = File::options().write(true).open("/dev/null");
    null.and_then(|null| Ok(stdio::dup2_stdout(null)?)).map_err(Failure::from_output)
}
