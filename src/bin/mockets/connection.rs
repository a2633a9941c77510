//! The options that `cat`, `perf` and `tunnel` share, and the connection that they describe.

use std::io::{self, IsTerminal};
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::ValueHint;
use mockets::{Flow, Mocket, ServerMocket};

use crate::failure::Outcome;
use crate::{interrupt, text};

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// The name or address of the host that listens
    #[arg(required_unless_present = "listen", value_hint = ValueHint::Hostname)]
    host: Option<String>,
    /// The UDP port on which it listens
    #[arg(required_unless_present = "listen", value_parser = clap::value_parser!(u16).range(1..))]
    port: Option<u16>,
    /// Wait for a peer on this UDP port; 0 takes a free one
    #[arg(short, long, value_name = "PORT", conflicts_with_all = ["host", "port"])]
    listen: Option<u16>,
    /// The local address to use [default: all]
    #[arg(long, value_name = "ADDRESS")]
    bind: Option<String>,
    /// Read settings from this file; may be repeated
    #[arg(short, long, value_name = "FILE")]
    config: Vec<PathBuf>,
    /// Set a configuration key, after any files; may be repeated
    #[arg(short, long, value_name = "KEY=VALUE", value_parser = parse_setting)]
    set: Vec<(String, String)>,
    /// Compress what this end sends. Sizes can then leak content, also under encryption
    #[arg(long)]
    compress: bool,
    /// The connection's name in `mockets monitor`
    #[arg(long, value_name = "NAME")]
    identifier: Option<String>,
}

fn parse_setting(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE, as in MTU=1000")?;
    Ok((key.to_owned(), value.to_owned()))
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum FlowName {
    /// Reliable and sequenced
    Rs,
    /// Reliable, in any order
    Ru,
    /// Unreliable; what is overtaken is dropped
    Us,
    /// Unreliable, in any order
    Uu,
}

impl From<FlowName> for Flow {
    fn from(name: FlowName) -> Self {
        match name {
            FlowName::Rs => Self::ReliableSequenced,
            FlowName::Ru => Self::ReliableUnsequenced,
            FlowName::Us => Self::UnreliableSequenced,
            FlowName::Uu => Self::UnreliableUnsequenced,
        }
    }
}

impl Options {
    pub fn is_listener(&self) -> bool {
        self.listen.is_some()
    }

    /// `application` is what this end calls itself in the handshake, or 0.
    pub fn connect(&self, application: u32) -> Outcome<Connection> {
        let connection = self.start_connect(self.client(application, &[])?)?;
        interrupt::wait(|timeout| connection.finish_connect(timeout))?;
        Ok(connection)
    }

    fn settings(&self) -> impl Iterator<Item = (&str, &str)> {
        let set = self.set.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        self.compress.then_some(("Compression", "true")).into_iter().chain(set)
    }

    /// A handle that is not connected yet. The user's files and settings override `defaults`.
    pub fn client(&self, application: u32, defaults: &[(&str, &str)]) -> Outcome<Mocket> {
        show_configuration_warnings();
        let mocket = Mocket::new();
        defaults.iter().try_for_each(|(key, value)| mocket.set(key, value))?;
        self.config.iter().try_for_each(|path| mocket.read_config(path))?;
        self.settings().try_for_each(|(key, value)| mocket.set(key, value))?;
        mocket.set_application(application)?;
        mocket.set_identifier(self.identifier.as_deref());
        Ok(mocket)
    }

    pub fn start_connect(&self, mocket: Mocket) -> Outcome<Connection> {
        if let Some(address) = &self.bind {
            mocket.bind(address, 0)?;
        }
        mocket.connect_async(self.host.as_deref().unwrap_or(""), self.port.unwrap_or(0))?;
        Ok(Connection::from(mocket))
    }

    pub fn listen(&self, application: u32) -> Outcome<ServerMocket> {
        let server = self.server(application, &[])?;
        let port = self.start_listening(&server)?;
        if self.listen == Some(0) || io::stderr().is_terminal() {
            text::note(&format!("listening on port {port}"));
        }
        Ok(server)
    }

    /// As [`Self::client`].
    pub fn server(&self, application: u32, defaults: &[(&str, &str)]) -> Outcome<ServerMocket> {
        show_configuration_warnings();
        let server = ServerMocket::new();
        defaults.iter().try_for_each(|(key, value)| server.set(key, value))?;
        self.config.iter().try_for_each(|path| server.read_config(path))?;
        self.settings().try_for_each(|(key, value)| server.set(key, value))?;
        server.set_application(application)?;
        server.set_identifier(self.identifier.as_deref());
        Ok(server)
    }

    /// Gives the port.
    pub fn start_listening(&self, server: &ServerMocket) -> Outcome<u16> {
        Ok(server.listen(self.bind.as_deref(), self.listen.unwrap_or(0))?)
    }
}

/// A connection that is given up when dropped, so that the peer cannot take a failure or an
/// interrupt at this end for the end of the data.
pub struct Connection(Arc<Mocket>);

impl Connection {
    /// A handle for another thread.
    pub fn share(&self) -> Arc<Mocket> {
        Arc::clone(&self.0)
    }

    pub fn peer(&self) -> String {
        self.peer_address().map_or_else(|| "the peer".to_owned(), |address| address.to_string())
    }
}

impl From<Mocket> for Connection {
    fn from(mocket: Mocket) -> Self {
        Self(Arc::new(mocket))
    }
}

impl Deref for Connection {
    type Target = Mocket;

    fn deref(&self) -> &Mocket {
        &self.0
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        _ = self.abort_and_tell_peer();
        if self.wait_closed(Some(Duration::from_secs(2))).is_err() {
            _ = self.abort();
        }
    }
}

/// The library only logs an unknown key in a file, and a mistyped key must not pass unseen.
fn show_configuration_warnings() {
    struct Warnings;

    impl log::Log for Warnings {
        fn enabled(&self, metadata: &log::Metadata) -> bool {
            metadata.level() == log::Level::Warn && metadata.target().starts_with("mockets::config")
        }

        fn log(&self, record: &log::Record) {
            if self.enabled(record.metadata()) {
                text::note(&format!("warning: {}", record.args()));
            }
        }

        fn flush(&self) {}
    }

    if std::env::var_os("MOCKETS_LOG").is_none() && log::set_logger(&Warnings).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
}
