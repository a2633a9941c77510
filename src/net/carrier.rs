//! A datagram service that the application supplies in place of UDP.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

/// Carries a connection's datagrams over anything: a serial radio, a tunnel, a proxy.
///
/// It may lose, repeat and reorder them, but must keep their boundaries. Addresses are only
/// labels, so a point-to-point carrier can make them up, as long as it reports the peer under the
/// address that was given to `connect`. One thread receives while others send.
pub trait Carrier: Send + Sync {
    /// Takes a local address, where port 0 means any. Called once, before any traffic.
    fn bind(&self, address: SocketAddr) -> io::Result<()>;

    /// The address that `bind` took.
    fn local_address(&self) -> io::Result<SocketAddr>;

    /// Sends one datagram. It may block while the line is busy. An error counts as a loss.
    fn send_to(&self, datagram: &[u8], to: SocketAddr) -> io::Result<()>;

    /// Waits up to `timeout` for one datagram, and gives its length and sender.
    ///
    /// The errors `TimedOut`, `WouldBlock` and `Interrupted` mean that none came. `BrokenPipe`
    /// means that the carrier is gone for good, and ends its connections. After any other error
    /// the call is repeated a little later.
    fn receive(&self, buffer: &mut [u8], timeout: Duration) -> io::Result<(usize, SocketAddr)>;

    /// Called once, when the carrier is no longer needed and no other call on it is running.
    fn close(&self) {}

    /// A new, unbound carrier for a connection that a listener accepts. With `None`, the
    /// connection shares the listener's carrier.
    fn new_instance(&self) -> io::Result<Option<Box<dyn Carrier>>> {
        Ok(None)
    }
}
