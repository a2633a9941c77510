//! QUIC and KCP behind the workload's channel interface, so that they run the very code that
//! measures every other transport.

#[allow(unsafe_code)]
mod ffi;
mod kcp;
mod quic;

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use socket2::SockRef;

/// The kernel grants at most `net.core.rmem_max` and `wmem_max` of this.
const SOCKET_BUFFER_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Server,
    Client,
}

/// One end of a connection. It has no thread, and makes progress only inside these calls.
trait Channel {
    /// Sends a reliable sequenced message; blocks while there is no room.
    fn send(&mut self, message: &[u8]) -> Result<()>;

    /// Returns the next message's length, or `None` after `timeout`. A byte stream is cut into
    /// messages as long as `buffer`.
    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<usize>>;

    fn wait(&mut self, duration: Duration) -> Result<()>;
}

fn open(name: &str, role: Role, server: SocketAddr) -> Result<Box<dyn Channel>> {
    let local = match role {
        Role::Server => server,
        Role::Client => (Ipv4Addr::UNSPECIFIED, 0).into(),
    };
    let socket = UdpSocket::bind(local).with_context(|| format!("cannot bind {local}"))?;
    SockRef::from(&socket).set_recv_buffer_size(SOCKET_BUFFER_BYTES)?;
    SockRef::from(&socket).set_send_buffer_size(SOCKET_BUFFER_BYTES)?;
    Ok(match name {
        "quic-cubic" => Box::new(quic::Quic::open(socket, role, server, quic::Control::Cubic)?),
        "quic-bbr" => Box::new(quic::Quic::open(socket, role, server, quic::Control::Bbr)?),
        "kcp" => Box::new(kcp::Kcp::open(socket, role, server)?),
        _ => bail!("PEER must be quic-cubic, quic-bbr or kcp, not '{name}'"),
    })
}
