//! Where log lines go: to a C program's callback, or to stderr under `MOCKETS_LOG`.
//!
//! With neither, no logger is installed, so a Rust program is free to install its own.

use std::cell::Cell;
use std::io::Write;
use std::sync::{Once, OnceLock};

use log::{Level, LevelFilter, Log, Metadata, Record};
use parking_lot::RwLock;

use crate::{Error, ErrorKind, Result, environment};

/// Takes each line that is at least as severe as `level`.
pub struct Sink {
    pub level: LevelFilter,
    pub write: Box<WriteLine>,
}

type WriteLine = dyn Fn(Level, &str) + Send + Sync;

struct Logger(RwLock<Option<Sink>>);

static LOGGER: Logger = Logger(RwLock::new(None));

thread_local! {
    static IN_SINK: Cell<bool> = const { Cell::new(false) };
}

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.level() <= log::max_level()
    }

    fn log(&self, record: &Record) {
        // A sink that makes the library log would otherwise recurse for ever.
        if IN_SINK.replace(true) {
            return;
        }
        if let Some(sink) = self.0.read().as_ref().filter(|sink| record.level() <= sink.level) {
            (sink.write)(record.level(), &record.args().to_string());
        }
        IN_SINK.set(false);
    }

    fn flush(&self) {}
}

/// Applies `MOCKETS_LOG`, the first time it is called.
pub fn start() {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        if let Some(sink) = stderr_sink() {
            // This fails only where a Rust program has its own logger, which then gets the lines.
            install(Some(sink)).ok();
        }
    });
}

/// Replaces the sink, once the old one has returned. `None` goes back to `MOCKETS_LOG`.
pub fn set_sink(sink: Option<Sink>) -> Result<()> {
    if IN_SINK.get() {
        return Err(Error::new(ErrorKind::WrongState, "the log callback cannot replace itself"));
    }
    start();
    install(sink.or_else(stderr_sink))
}

fn install(sink: Option<Sink>) -> Result<()> {
    static IS_OURS: OnceLock<bool> = OnceLock::new();
    if !IS_OURS.get_or_init(|| log::set_logger(&LOGGER).is_ok()) {
        return Err(Error::new(ErrorKind::Unsupported, "the program has a Rust logger of its own"));
    }
    let mut current = LOGGER.0.write();
    log::set_max_level(sink.as_ref().map_or(LevelFilter::Off, |sink| sink.level));
    *current = sink;
    Ok(())
}

fn stderr_sink() -> Option<Sink> {
    let name = environment::variable("MOCKETS_LOG")?;
    let level = name.to_string_lossy().trim().parse().unwrap_or_else(|_| {
        let advice = "MOCKETS_LOG must be off, error, warn, info, debug or trace; using warn";
        write_to_stderr(Level::Warn, advice);
        LevelFilter::Warn
    });
    Some(Sink { level, write: Box::new(write_to_stderr) })
}

fn write_to_stderr(level: Level, text: &str) {
    // One write keeps the line whole; `eprintln!` would also panic if stderr were closed.
    std::io::stderr().write_all(format!("mockets {level}: {text}\n").as_bytes()).ok();
}
