//! Connections that move: to another socket, or through a saved state to another process.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::waiting::{Deadline, wait_for};
use super::{closing, connecting};
use crate::endpoint::driver::{Binding, Need, Origin};
use crate::endpoint::socket::Socket;
use crate::endpoint::threads::{self, Guard, Role, Shared};
use crate::net::{self, UdpSocket};
use crate::protocol::Connection;
use crate::{Error, ErrorKind, Result};

pub fn suspend(shared: &Shared, flush: Option<Duration>, answer: Option<Duration>) -> Result<()> {
    let (flush, answer) = (flush.unwrap_or(Duration::MAX), time_to_answer(answer)?);
    let mut guard = shared.lock()?;
    guard.suspend(net::now(), flush, answer)?;
    await_move(&mut guard)?;
    closing::await_port(&mut guard);
    Ok(())
}

pub fn resume(shared: &Arc<Shared>, state: &[u8], timeout: Option<Duration>) -> Result<()> {
    let timeout = time_to_answer(timeout)?;
    let mut guard = shared.lock()?;
    connecting::prepare(shared, &mut guard)?;
    guard.config().check()?;
    guard.check_not_dtls()?;
    let (settings, rng) = (guard.config().settings.clone(), net::seeded_rng()?);
    let connection = Connection::restore(net::now(), settings, state, rng)?;
    guard.resume(net::now(), connection, timeout)?;
    connecting::finish(&mut guard, None)
}

pub fn reestablish(shared: &Arc<Shared>, timeout: Option<Duration>) -> Result<()> {
    let timeout = time_to_answer(timeout)?;
    // These are dropped after the guard, since a carrier then runs the application's code. The old
    // port is kept until the peer has followed: a listener takes a free one for a dead connection.
    let (new, _old_socket, _old_route);
    let mut guard = shared.lock()?;
    let connection = guard.movable()?;
    connection.check_reestablish()?;
    let (peer, offload) = (connection.peer(), !guard.config().disable_offload);
    let old = guard.binding().socket().cloned();
    new = guard.unlocked(move || old.map_or(Ok(None), |old| successor(&old, peer, offload)))?;

    guard.movable()?.check_reestablish()?;
    if let Some(new) = &new {
        threads::start(shared, &mut guard, &[Role::Receiver])?;
        _old_socket = guard.rebind(Binding::new(Arc::clone(new), Origin::Opened));
        _old_route = guard.replace_route(None);
    }
    guard.reestablish(net::now(), timeout)?;
    // Should the connection end, whoever closes the new socket must not wait for this call.
    guard.unlocked(|| drop(new));
    await_move(&mut guard)
}

fn await_move(guard: &mut Guard<'_>) -> Result<()> {
    wait_for(guard, Need::MoveOutcome, &mut Deadline::after(None))?;
    guard.finish_move()
}

/// The socket to move to. `None` for a carrier that has only the one, which then stays in use.
fn successor(old: &Socket, peer: SocketAddr, offload: bool) -> Result<Option<Arc<Socket>>> {
    let Some(socket) = old.udp() else { return old.sibling(0, offload) };
    // An address that the application chose is kept for as long as the host has it.
    let mut address = socket.local_address();
    address.set_port(0);
    let socket = UdpSocket::bind(address).or_else(|_| UdpSocket::bind_to_reach(peer))?;
    Ok(Some(Socket::from_udp(socket, offload)))
}

fn time_to_answer(timeout: Option<Duration>) -> Result<Duration> {
    if timeout == Some(Duration::ZERO) {
        let message = "a time-out of 0 leaves the peer no time to answer";
        return Err(Error::new(ErrorKind::InvalidArgument, message));
    }
    Ok(timeout.unwrap_or(Duration::MAX))
}
