//! Binding and connecting: the steps that may block, around the driver's connector.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::waiting::{Deadline, wait_for};
use crate::endpoint::driver::{Binding, Need, Origin};
use crate::endpoint::socket::Socket;
use crate::endpoint::threads::{self, Guard, Role, Shared};
use crate::net::dtls::{Context, Side};
use crate::net::{self, Stack};
use crate::time::Time;
use crate::{Error, ErrorKind, Result};

/// Binds the handle's carrier, or else a new socket.
pub fn bind(guard: &mut Guard<'_>, host: Option<&str>, port: u16) -> Result<()> {
    guard.check_unused()?;
    if guard.binding().is_bound() {
        return Err(Error::new(ErrorKind::WrongState, "bound already"));
    }
    let (carrier, offload) = (guard.binding().socket().cloned(), !guard.config().disable_offload);
    let socket = guard.unlocked(|| Socket::bind(carrier, host, port, offload))?;
    if let Err(failure) = guard.check_unused() {
        guard.unlocked(|| drop(socket));
        return Err(failure);
    }
    guard.rebind(Binding::new(socket, Origin::Chosen));
    Ok(())
}

/// What a connect and a resume both need: the threads, and a carrier bound.
pub fn prepare(shared: &Arc<Shared>, guard: &mut Guard<'_>) -> Result<()> {
    guard.check_unused()?;
    guard.check_may_transmit()?;
    if guard.binding().socket().is_some() && !guard.binding().is_bound() {
        bind(guard, None, 0)?;
    }
    threads::start(shared, guard, &Role::ALL)
}

pub fn start(shared: &Arc<Shared>, host: &str, port: u16, timeout: Option<Duration>) -> Result<()> {
    let mut guard = shared.lock()?;
    guard.check_unused()?;
    guard.config().check_client()?;
    let files = guard.config().dtls.then(|| guard.config().dtls_files.clone());
    let load = |files| guard.unlocked(|| Context::load(Side::Client, &files));
    let certificates = files.map(load).transpose()?;
    if port == 0 {
        return Err(Error::new(ErrorKind::InvalidArgument, "cannot connect to port 0"));
    }
    prepare(shared, &mut guard)?;
    if guard.config().dtls != certificates.is_some() {
        return Err(Error::new(ErrorKind::Security, "DTLS was turned on or off during connect"));
    }

    let (now, timeout) = (net::now(), timeout.unwrap_or(guard.config().settings.connect_timeout));
    let numeric = host.parse::<IpAddr>().ok();
    if numeric.is_none() {
        look_up(shared, host.to_owned(), port, now + timeout)?;
    }
    guard.connect(now, host, timeout, certificates);
    if let Some(ip) = numeric {
        guard.on_resolved(now, now + timeout, Ok(vec![(ip, port).into()]));
    }
    Ok(())
}

/// A look-up cannot be interrupted, so it gets a thread that nobody has to wait for.
fn look_up(shared: &Arc<Shared>, host: String, port: u16, deadline: Time) -> Result<()> {
    let shared = Arc::downgrade(shared);
    let resolver = net::spawn("mocket-resolve", Stack::Small, move || {
        let addresses = net::resolve(&host, port);
        if let Some(shared) = shared.upgrade() {
            shared.enter().on_resolved(net::now(), deadline, addresses);
        }
    });
    resolver.map(drop)
}

pub fn finish(guard: &mut Guard<'_>, timeout: Option<Duration>) -> Result<()> {
    wait_for(guard, Need::ConnectOutcome, &mut Deadline::after(timeout))?;
    guard.connect_outcome()
}
