//! The handle of a listener.

use std::fmt;
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::Mocket;
use super::hub::Hub;
use super::line::Line;
use super::recipe::Step;
use crate::{Carrier, Result};

/// Listens for connections.
///
/// Handshakes advance whether or not anyone is in [`Self::accept`]. Accepted connections start
/// with the listener's configuration and identifier, and outlive it.
pub struct ServerMocket {
    pub(super) hub: Arc<Hub>,
}

impl ServerMocket {
    /// A handle that does not listen yet.
    pub fn new() -> Self {
        Self { hub: Hub::new(None) }
    }

    /// A handle that will listen on `carrier` in place of UDP.
    pub fn with_carrier(carrier: Box<dyn Carrier>) -> Self {
        Self { hub: Hub::new(Some(Line::over(carrier))) }
    }

    /// Sets a configuration key, for the listener and the connections that come after.
    pub fn set(&self, key: &str, value: &str) -> Result<()> {
        self.hub.configure(Step::Set { key: key.to_owned(), value: value.to_owned() })
    }

    /// The value of a configuration key.
    pub fn get(&self, key: &str) -> Result<String> {
        self.hub.lock()?.recipe.config.get(key)
    }

    /// Applies the good lines of a configuration file, and reports the others. The file is read
    /// anew for each connection.
    pub fn read_config(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        // The program may change its directory later.
        self.hub.configure(Step::Read(std::path::absolute(path).unwrap_or_else(|_| path.into())))
    }

    /// Names the connections that come after, for status monitors.
    pub fn set_identifier(&self, identifier: Option<&str>) {
        if let Ok(mut state) = self.hub.lock() {
            state.identifier = identifier.map(str::to_owned);
        }
    }

    /// The name from [`Self::set_identifier`].
    pub fn identifier(&self) -> Option<String> {
        self.hub.lock().ok()?.identifier.clone()
    }

    /// Starts listening, and gives the port. Port 0 takes any free one. With no host it listens
    /// on all addresses, IPv4 and IPv6.
    pub fn listen(&self, host: Option<&str>, port: u16) -> Result<u16> {
        self.hub.listen(host, port)
    }

    /// Takes the next connection. `None` waits for ever, and zero never blocks.
    pub fn accept(&self, timeout: Option<Duration>) -> Result<Mocket> {
        self.hub.accept(0, timeout)
    }

    /// Like [`Self::accept`], but the next handshake moves its connection to this local port.
    ///
    /// From then on, handshakes finish only while an accept waits, or after one with a time-out
    /// of zero. A connection that was complete before the first such call keeps the port it has.
    pub fn accept_on_port(&self, port: u16, timeout: Option<Duration>) -> Result<Mocket> {
        self.hub.accept(port, timeout)
    }

    /// A descriptor that is readable while [`Self::accept`] would not block. Only poll it.
    pub fn event_fd(&self) -> Result<BorrowedFd<'_>> {
        self.hub.event_fd()
    }

    /// Stops listening, wakes every accept, and closes the connections nobody accepted.
    ///
    /// The port is free on return, unless connections share it, or an accepted client has not
    /// been heard yet and may need the handshake's last reply again. Once it is free, a
    /// listener without a carrier can listen again.
    pub fn close(&self) -> Result<()> {
        self.hub.close()
    }

    /// What dropping does, for a caller that must first wake the calls blocked on this handle.
    pub(crate) fn release(&self) {
        self.hub.release();
    }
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
        let local = self.hub.lock().ok().and_then(|state| state.line.as_ref()?.local_address());
        formatter.debug_struct("ServerMocket").field("local", &local).finish()
    }
}
