//! The ways in which a command ends early, and the one line that says why.

use std::fmt::Display;
use std::io;

use mockets::ErrorKind;
use signal_hook::consts::SIGPIPE;

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    Usage(String),
    Error(String),
    /// An interrupt, or a closed pipe. Shells expect these to end a program without a message.
    Signal(i32),
}

impl Failure {
    pub fn new(cause: impl Display, next_step: &str) -> Self {
        Self::Error(format!("{cause}; {next_step}"))
    }

    pub fn from_output(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::Signal(SIGPIPE),
            _ => Self::new(format!("cannot write the output: {cause}"), "send it somewhere else"),
        }
    }

    /// Puts clap's complaint on one line.
    pub fn from_arguments(error: &clap::Error) -> Self {
        let whole = error.to_string();
        let parts = whole.trim_start_matches("error: ").split("\n\n");
        let parts = parts.take_while(|it| !it.starts_with("Usage:") && !it.starts_with("For more"));
        let parts: Vec<String> =
            parts.map(|part| part.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        Self::Usage(format!("{}; see --help", parts.join("; ")))
    }

    /// Turns a signal into success, for commands that run until they are stopped.
    pub fn forgive_signal(self) -> Outcome {
        if matches!(self, Self::Signal(_)) { Ok(()) } else { Err(self) }
    }
}

impl From<mockets::Error> for Failure {
    fn from(error: mockets::Error) -> Self {
        let next_step = match error.kind() {
            ErrorKind::Unresolved => "check the name, or give an IP address",
            ErrorKind::Bind => "choose another port or --bind address",
            ErrorKind::NoAnswer => "check that the peer listens there, and that UDP gets through",
            ErrorKind::HandshakeIncomplete => "try again with a longer --set ConnectTimeout=MS",
            ErrorKind::Config => "correct the setting (configuration.md lists the keys)",
            ErrorKind::Security => "check the security settings, which must match at both ends",
            ErrorKind::MessageTooLarge => "send less at once, or raise MaximumMessageSize",
            ErrorKind::Closed | ErrorKind::ConnectionLost => "check the other end, then try again",
            ErrorKind::InvalidArgument => "see --help",
            _ => "run again with MOCKETS_LOG=debug to see more",
        };
        Self::new(error, next_step)
    }
}
