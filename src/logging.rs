//! Where log lines go: to a C program's callback, or to stderr under `MOCKETS_LOG`.
//!
//! With neither, no logger is installed, so a Rust program is free to install its own.

use std::cell::Cell;
use std::sync::{Arc, Mutex, Once};

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::net::{self, Process, fork};
use crate::sync::{DropSignal, lock};
use crate::{Error, ErrorKind, Result, environment};

/// Takes each line that is at least as severe as `level`.
pub struct Sink {
    pub level: LevelFilter,
    pub write: Box<WriteLine>,
}

type WriteLine = dyn Fn(Level, &str) + Send + Sync;

struct Logger;

struct Installed {
    sink: Arc<Sink>,
    /// Each thread that is in the sink holds a clone. A forked child starts anew, since its
    /// parent's threads never leave.
    writers: Arc<DropSignal>,
    process: Process,
}

impl Installed {
    fn writers(&mut self) -> Arc<DropSignal> {
        if self.process.check().is_err() {
            (self.writers, self.process) = (Arc::default(), Process::current());
        }
        Arc::clone(&self.writers)
    }
}

struct State {
    has_logger: bool,
    installed: Option<Installed>,
}

/// Locked only while forks are held off.
static STATE: Mutex<State> = Mutex::new(State { has_logger: false, installed: None });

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
        let no_fork = fork::hold_off();
        let entered =
            lock(&STATE).installed.as_mut().map(|it| (Arc::clone(&it.sink), it.writers()));
        drop(no_fork);
        if let Some((sink, _writer)) = entered.filter(|(sink, _)| record.level() <= sink.level) {
            (sink.write)(record.level(), &one_line(&record.args().to_string()));
        }
        IN_SINK.set(false);
    }

    fn flush(&self) {}
}

/// Applies `MOCKETS_LOG`, the first time it is called.
pub fn start() {
    static STARTED: Once = Once::new();
    fork::call_once(&STARTED, || {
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
    let sink = sink.or_else(stderr_sink);
    let no_fork = fork::hold_off();
    let writers = install(sink)?.map(|mut old| old.writers().watch());
    drop(no_fork);
    if let Some(writers) = writers {
        writers.wait(None);
    }
    Ok(())
}

/// Gives what was installed before. The caller holds forks off.
fn install(sink: Option<Sink>) -> Result<Option<Installed>> {
    let mut state = lock(&STATE);
    state.has_logger = state.has_logger || log::set_logger(&Logger).is_ok();
    if !state.has_logger {
        return Err(Error::new(ErrorKind::Unsupported, "the program has a Rust logger of its own"));
    }
    log::set_max_level(sink.as_ref().map_or(LevelFilter::Off, |sink| sink.level));
    let (writers, process) = (Arc::default(), Process::current());
    let new = sink.map(|sink| Installed { sink: Arc::new(sink), writers, process });
    Ok(std::mem::replace(&mut state.installed, new))
}

/// Spells out control characters, which a quoted file name or a panic's text can bring.
fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            line.extend(character.escape_debug());
        } else {
            line.push(character);
        }
    }
    line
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
    net::write_to_stderr(&format!("mockets {level}: {text}\n"));
}
