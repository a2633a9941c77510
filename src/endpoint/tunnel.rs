//! Where DTLS meets a connection and a listener.

use std::net::SocketAddr;
use std::sync::Arc;

use super::core::Core;
use super::line::{Line, LineBuffer};
use super::shared::Locked;
use crate::net::Datagram;
use crate::net::dtls::{Context, Received, Session, Side};
use crate::{Error, ErrorKind, Result};

#[derive(Default)]
pub struct Tunnel {
    /// A client's certificate, read when it starts to connect.
    context: Option<Context>,
    pub session: Option<Arc<Session>>,
}

impl Tunnel {
    pub fn is(&self, session: &Arc<Session>) -> bool {
        self.session.as_ref().is_some_and(|own| Arc::ptr_eq(own, session))
    }
}

impl Core {
    /// Each address that a connect tries gets a session of its own.
    pub fn start_tunnel(&mut self, listener: SocketAddr) -> Result<()> {
        self.tunnel.session = match (&self.tunnel.context, self.config.dtls) {
            (_, false) => None,
            (Some(context), true) => {
                Some(Arc::new(Session::connect(context, self.config.settings.mtu, listener)?))
            }
            (None, true) => {
                return Err(Error::new(ErrorKind::Security, "DTLS was turned on during connect"));
            }
        };
        Ok(())
    }

    /// Says of a silent peer how far DTLS had got, and forgets the session.
    pub fn end_tunnel(&mut self, failure: Error) -> Error {
        let unfinished = self.tunnel.session.take().filter(|session| !session.is_established());
        match unfinished.filter(|_| failure.kind() == ErrorKind::NoAnswer) {
            Some(session) if session.has_heard_peer() => Error::new(
                ErrorKind::HandshakeIncomplete,
                format!("the DTLS handshake began, but then {failure}"),
            ),
            Some(_) => Error::new(failure.kind(), format!("{failure}; it may not be using DTLS")),
            None => failure,
        }
    }
}

impl Locked<'_> {
    pub fn load_certificates(&mut self) -> Result<()> {
        if self.config.dtls {
            let files = self.config.dtls_files.clone();
            self.tunnel.context = Some(self.unlocked(|| Context::load(Side::Client, &files))?);
        }
        Ok(())
    }

    /// Like [`Self::take_in`], for datagrams of the connection's session.
    pub fn take_in_sealed(&mut self, session: &Arc<Session>, buffer: &LineBuffer) {
        let Some(line) = self.line.clone() else { return };
        let mut opened: Vec<(Datagram<'_>, Received)> = self.unlocked(|| {
            let line = line;
            let open = |datagram: &Datagram<'_>| {
                let received = session.receive(datagram.bytes, datagram.from);
                answer(&line, *datagram, &received);
                received
            };
            buffer.iter().map(|datagram| (datagram, open(&datagram))).collect()
        });
        if !self.tunnel.is(session) {
            return;
        }
        if let Some(attempt) = self.attempt.as_mut().filter(|_| session.has_heard_peer()) {
            attempt.stay_with_address();
            if let Some(failure) = opened.iter_mut().find_map(|(_, it)| it.failure.take()) {
                self.fail_connect(failure);
            }
        }
        self.take_in(|| opened.iter().flat_map(|(sealed, received)| packets(*sealed, received)));
    }
}

/// Sends the handshake's replies. One that is lost is asked for again.
pub fn answer(line: &Line, sealed: Datagram<'_>, received: &Received) {
    received.replies.iter().for_each(|reply| _ = line.send_to(reply, sealed.from, sealed.to));
}

/// The packets that a datagram held, each as if it had come alone.
pub fn packets<'a>(sealed: Datagram<'a>, of: &'a Received) -> impl Iterator<Item = Datagram<'a>> {
    of.packets.iter().map(move |bytes| Datagram { bytes, ..sealed })
}
