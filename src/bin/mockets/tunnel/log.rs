//! The log: lines on standard error, or JSON on standard output. A thread of its own writes it, so
//! that a slow reader holds up no traffic.

use std::cell::Cell;
use std::fmt;
use std::net::SocketAddr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use crossbeam_channel::{Sender, bounded};
use serde_json::{Value, json};

use super::address::Transport;
use super::protocol::Reason;
use crate::text;

const MOST_WAITING_LINES: usize = 16384;
/// How long the last lines may hold up the exit.
const FLUSH_TIME: Duration = Duration::from_millis(300);

static LOG: OnceLock<Log> = OnceLock::new();

struct Log {
    is_json: bool,
    entries: Sender<Entry>,
    dropped: AtomicU64,
}

enum Entry {
    Line(String),
    /// Answered when all before it are written.
    Flush(Sender<()>),
}

/// Waits for the last lines when it is dropped.
pub struct Flush(&'static Log);

pub fn start(is_json: bool) -> Flush {
    let (entries, waiting) = bounded(MOST_WAITING_LINES);
    let log = LOG.get_or_init(|| Log { is_json, entries, dropped: AtomicU64::new(0) });
    thread::spawn(move || {
        for entry in &waiting {
            match entry {
                // The tunnel outlives the reader of its log.
                Entry::Line(line) if is_json => _ = text::print(&line),
                Entry::Line(line) => text::note(&line),
                Entry::Flush(done) => _ = done.send(()),
            }
            if waiting.is_empty()
                && let count @ 1.. = log.dropped.swap(0, Ordering::Relaxed)
            {
                warn(&format!("{count} lines were dropped, since the log was read too slowly"));
            }
        }
    });
    if std::env::var_os("MOCKETS_LOG").is_none() && log::set_logger(&LibraryLog).is_ok() {
        log::set_max_level(log::LevelFilter::Info);
    }
    Flush(log)
}

impl Drop for Flush {
    fn drop(&mut self) {
        let (done, answer) = bounded(1);
        if self.0.entries.try_send(Entry::Flush(done)).is_ok() {
            _ = answer.recv_timeout(FLUSH_TIME);
        }
    }
}

/// `fields` is a JSON object with what a program may want to know of `message`.
pub fn write(event: &str, message: &str, mut fields: Value) {
    let Some(log) = LOG.get() else { return };
    let line = if log.is_json {
        fields["time"] = humantime::format_rfc3339_millis(SystemTime::now()).to_string().into();
        (fields["event"], fields["message"]) = (event.into(), message.into());
        fields.to_string()
    } else {
        message.to_owned()
    };
    if log.entries.try_send(Entry::Line(line)).is_err() {
        log.dropped.fetch_add(1, Ordering::Relaxed);
    }
}

pub fn warn(message: &str) {
    write("warning", &format!("warning: {message}"), json!({}));
}

/// Something that happened to a whole tunnel.
pub fn about(peer: &Peer, event: &str, message: &str) {
    write(event, &format!("{peer}: {message}"), json!({"peer": peer.address, "key": peer.key}));
}

/// A port of a rule is open. `purpose` completes the line.
pub fn listening(peer: Option<&Peer>, transport: Transport, address: SocketAddr, purpose: &str) {
    let prefix = peer.map_or_else(String::new, |peer| format!("{peer}: "));
    let message = format!("{prefix}listening on {address}{} {purpose}", transport.suffix());
    let mut fields = json!({"transport": transport.to_string(), "address": address.to_string()});
    if let Some(peer) = peer {
        (fields["peer"], fields["key"]) = (json!(peer.address), json!(peer.key));
    }
    write("listening", &message, fields);
}

pub fn port_in_use(peer: &Peer, transport: Transport, address: SocketAddr) {
    let port = format!("{address}{}", transport.suffix());
    warn(&format!("{peer}: {port} is in use at the server, which opens it once it is free"));
}

pub fn socks_refused(from: SocketAddr, cause: &str) {
    let fields = json!({"transport": "tcp", "from": from.to_string(), "reason": "unsupported"});
    write("refused", &format!("SOCKS from {from} refused: {cause}"), fields);
}

/// The other end of a tunnel.
pub struct Peer {
    pub address: String,
    pub key: Option<String>,
}

impl fmt::Display for Peer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.key {
            Some(key) => write!(formatter, "{} ({key})", self.address),
            None => formatter.write_str(&self.address),
        }
    }
}

/// What is logged of one forwarded connection or association. It has a last line however its
/// task ends.
pub struct Record {
    peer: Peer,
    transport: Transport,
    from: Option<SocketAddr>,
    to: String,
    /// The server's flag that permits this kind of request.
    flag: &'static str,
    start: Instant,
    sent: Cell<u64>,
    received: Cell<u64>,
    has_ended: Cell<bool>,
}

impl Record {
    pub fn new(peer: Peer, transport: Transport, from: Option<SocketAddr>, to: String) -> Self {
        let (sent, received, has_ended) = Default::default();
        let start = Instant::now();
        Self { peer, transport, from, to, flag: "--allow", start, sent, received, has_ended }
    }

    /// Logs that a port of `-R` stays closed.
    pub fn refuse_port(peer: Peer, transport: Transport, address: SocketAddr, reason: Reason) {
        let mut record = Self::new(peer, transport, None, address.to_string());
        record.flag = "--allow-listen";
        record.end(Err(reason));
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended.get()
    }

    pub fn opened(&self) {
        self.write("opened", "opened", json!({}));
    }

    /// Bytes from the program at this end.
    pub fn count_sent(&self, bytes: usize) {
        self.sent.update(|sum| sum + bytes as u64);
    }

    pub fn count_received(&self, bytes: usize) {
        self.received.update(|sum| sum + bytes as u64);
    }

    /// Writes the last line. Only the first call counts.
    pub fn end(&self, outcome: Result<(), Reason>) {
        if self.has_ended.replace(true) {
            return;
        }
        let reason = outcome.err();
        let (name, cause) = reason.map(Reason::name_and_text).unzip();
        if reason.is_some_and(Reason::is_refusal) {
            let mut text = format!("refused: {}", cause.unwrap_or_default());
            if reason == Some(Reason::NotAllowed) {
                let (flag, to, suffix) = (self.flag, &self.to, self.transport.suffix());
                text += &format!("; {flag} {to}{suffix} at the server would permit it");
            }
            return self.write("refused", &text, json!({"reason": name}));
        }
        let (sent, received) = (self.sent.get(), self.received.get());
        let seconds = self.start.elapsed().as_millis() as f64 / 1000.0;
        let text = format!(
            "closed after {seconds:.1} s, {} sent, {} received{}",
            text::bytes(sent),
            text::bytes(received),
            cause.map_or_else(String::new, |cause| format!(": {cause}")),
        );
        let fields = json!({"reason": name, "seconds": seconds, "sent_bytes": sent, "received_bytes": received});
        self.write("closed", &text, fields);
    }

    fn write(&self, event: &str, text: &str, mut fields: Value) {
        let Self { peer, transport, from, to, .. } = self;
        let source = from.map_or_else(String::new, |from| format!(" from {from}"));
        let message = format!("{peer}: {transport}{source} to {to} {text}");
        (fields["peer"], fields["key"]) = (json!(peer.address), json!(peer.key));
        (fields["from"], fields["to"]) = (json!(from.map(|it| it.to_string())), json!(to));
        fields["transport"] = json!(transport.to_string());
        write(event, &message, fields);
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        self.end(Err(Reason::TunnelEnded));
    }
}

/// Passes on what the library has to tell an operator, such as a client with a wrong key.
struct LibraryLog;

impl log::Log for LibraryLog {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        // A bad configuration file also comes back as an error, which is reported.
        let is_repeat =
            metadata.target() == "mockets::config" && metadata.level() == log::Level::Error;
        metadata.target().starts_with("mockets::") && !is_repeat
    }

    fn log(&self, record: &log::Record) {
        match record.level() {
            _ if !self.enabled(record.metadata()) => {}
            log::Level::Info => write("info", &record.args().to_string(), json!({})),
            _ => warn(&record.args().to_string()),
        }
    }

    fn flush(&self) {}
}
