//! A listener: its handle here, and behind it the state that its threads and connections share.

mod backlog;
mod config;
mod files;
mod half_open;
mod network;
mod parked;
mod state;
mod table;

use std::fmt;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use config::{ListenerConfig, Step};
use network::NetworkThread;
use state::SharedListener;

use super::mocket::Mocket;
use super::socket::{Socket, address_to_bind};
use super::threads::{self, Role};
use crate::net::Descriptor;
use crate::net::dtls::{Context, Gate, Side};
use crate::{Carrier, Error, ErrorKind, Result};

/// Listens for connections.
///
/// Handshakes advance whether or not anyone is in [`Self::accept`]. Accepted connections start
/// with the listener's configuration and identifier, and outlive it.
pub struct ServerMocket {
    listener: Arc<SharedListener>,
}

impl ServerMocket {
    /// A handle that does not listen yet.
    pub fn new() -> Self {
        Self { listener: SharedListener::new(None) }
    }

    /// A handle that will listen on `carrier` in place of UDP.
    pub fn with_carrier(carrier: Box<dyn Carrier>) -> Self {
        Self { listener: SharedListener::new(Some(Socket::from_carrier(carrier))) }
    }

    /// Sets a configuration key, for the listener and the connections that come after. A change
    /// of `RadioSilence` also reaches those that it has opened before.
    pub fn set(&self, key: &str, value: &str) -> Result<()> {
        self.configure(|config| {
            config.add(Step::Set { key: key.to_owned(), value: value.to_owned() })
        })
    }

    /// As [`Mocket::set_application`].
    #[doc(hidden)]
    pub fn set_application(&self, application: u32) -> Result<()> {
        self.configure(|config| {
            config.base_mut().settings.application = application;
            Ok(())
        })
    }

    /// The value of a configuration key.
    pub fn get(&self, key: &str) -> Result<String> {
        self.listener.lock()?.config().base().get(key)
    }

    /// Applies the good lines of a configuration file, and reports the others. The file is read
    /// anew for each connection.
    pub fn read_config(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        // The program may change its directory later.
        let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
        self.configure(|config| config.add(Step::Read(path)))
    }

    /// Admits the clients that have this key, in place of any earlier key of that name.
    ///
    /// The first key must come before [`Self::listen`]. From then on no client connects without
    /// one, even when all are removed. Fails if `MOCKETS_CONFIG` has set keys.
    pub fn add_key(&self, name: &str, key: &[u8; 32]) -> Result<()> {
        self.configure(|config| config.base_mut().add_key(name, key))
    }

    /// Refuses a key from [`Self::add_key`] from now on. Connections that it has opened end under
    /// `EndRevokedConnections`, and otherwise go on; [`Mocket::key_name`] tells which they are.
    pub fn remove_key(&self, name: &str) -> Result<()> {
        self.configure(|config| config.base_mut().remove_key(name))
    }

    /// Names the connections that come after, for status monitors.
    pub fn set_identifier(&self, identifier: Option<&str>) {
        if let Ok(mut state) = self.listener.lock() {
            *state.identifier() = identifier.map(str::to_owned);
        }
    }

    /// The name from [`Self::set_identifier`].
    pub fn identifier(&self) -> Option<String> {
        self.listener.lock().ok()?.identifier().clone()
    }

    /// Starts listening, and gives the port. Port 0 takes any free one. With no host it listens
    /// on all addresses, IPv4 and IPv6. Naming the port that it listens on gives that port again.
    pub fn listen(&self, host: Option<&str>, port: u16) -> Result<u16> {
        let _turn = self.listener.prepare()?;
        self.listener.reopen()?;
        let state = self.listener.enter();
        let (config, socket, is_listening) =
            (Arc::clone(state.config()), state.socket().cloned(), state.is_listening());
        drop(state);
        let base = config.base();
        base.check()?;
        if let Some(socket) = socket.as_ref().filter(|_| is_listening) {
            return listen_again(socket, host, port);
        }

        let dtls = base.dtls.then(|| Context::load(Side::Server, &base.dtls_files)).transpose()?;
        self.listener.waker()?;
        files::start(&self.listener, &config)?;
        let socket = Socket::bind(socket, host, port, !base.disable_offload)?;
        socket.udp().inspect(|socket| socket.report_destinations());
        let mut measured = ListenerConfig::clone(&config);
        measured.base_mut().settings.socket_buffer = socket.receive_capacity();
        self.listener.set_config(measured);
        let thread = NetworkThread::new(
            Arc::clone(&self.listener),
            Arc::clone(&socket),
            dtls.map(Gate::new),
        )?;
        self.listener.start_listening(&socket, || thread.run())?;
        log::debug!("listening on port {}", socket.port());
        Ok(socket.port())
    }

    /// Takes the next connection. `None` waits for ever, and zero never blocks.
    pub fn accept(&self, timeout: Option<Duration>) -> Result<Mocket> {
        self.accept_on_port(0, timeout)
    }

    /// Like [`Self::accept`], but the next handshake moves its connection to this local port.
    ///
    /// From then on, handshakes finish only while an accept waits, or after one with a time-out
    /// of zero. A connection that was complete before the first such call keeps the port it has.
    pub fn accept_on_port(&self, port: u16, timeout: Option<Duration>) -> Result<Mocket> {
        let shared = self.listener.accept(port, timeout)?;
        let mut guard = shared.enter();
        let started =
            threads::start(&shared, &mut guard, &[Role::Scanner]).map(|()| guard.on_accepted());
        drop(guard);
        started.inspect_err(|_| self.listener.put_back(Arc::clone(&shared), port))?;
        Ok(Mocket::from_shared(shared))
    }

    /// A descriptor that is readable while [`Self::accept`] would not block. Only poll it.
    pub fn event_fd(&self) -> Result<Descriptor<'_>> {
        self.listener.event_descriptor()
    }

    /// Stops listening, wakes every accept, and closes the connections nobody accepted.
    ///
    /// The port is free on return, unless connections share it, or an accepted client has not
    /// been heard yet and may need the handshake's last reply again. Once it is free, a
    /// listener without a carrier can listen again.
    pub fn close(&self) -> Result<()> {
        self.listener.close()
    }

    /// What dropping does, for a caller that must first wake the calls blocked on this handle.
    pub(crate) fn release(&self) {
        self.listener.release();
    }

    /// Keeps what `change` did even if it reports a fault, unless a listener cannot go along.
    fn configure(&self, change: impl FnOnce(&mut ListenerConfig) -> Result<()>) -> Result<()> {
        let turn = self.listener.prepare()?;
        let before = Arc::clone(self.listener.enter().config());
        let mut config = ListenerConfig::clone(&before);
        let outcome = change(&mut config);
        if self.listener.enter().is_serving() {
            config.base().check_same_protection(before.base())?;
            files::start(&self.listener, &config)?;
        }
        let is_silent = config.base().settings.radio_silence;
        self.listener.set_config(config);
        if is_silent != before.base().settings.radio_silence {
            self.listener.spread_radio_silence(is_silent);
        }
        drop(turn);
        self.listener.end_revoked(true);
        outcome
    }
}

/// IHMC's library lets a program listen twice on one port.
fn listen_again(socket: &Socket, host: Option<&str>, port: u16) -> Result<u16> {
    let asked =
        host.map(|host| address_to_bind(host, port)).transpose()?.map(|address| address.ip());
    let bound = socket.local_address().map(|address| address.ip());
    let specific = |ip: Option<IpAddr>| ip.filter(|ip| !ip.is_unspecified());
    if port == socket.port() && (host.is_none() || specific(asked) == specific(bound)) {
        return Ok(port);
    }
    Err(Error::new(ErrorKind::WrongState, "listening already, on another address or port"))
}

impl Default for ServerMocket {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for ServerMocket {
    fn drop(&mut self) {
        self.release();
    }
}

impl fmt::Debug for ServerMocket {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let local = self.listener.lock().ok().and_then(|state| state.socket()?.local_address());
        formatter.debug_struct("ServerMocket").field("local", &local).finish()
    }
}
