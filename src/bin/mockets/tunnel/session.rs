//! What the tasks of one tunnel share.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;
use std::time::Duration;

use mockets::Message;
use tokio::sync::SetOnce;
use tokio::task::spawn_local;

use super::datagrams::Datagrams;
use super::link::{Lane, Link, NOW};
use super::log::{self, Peer};
use super::protocol::{Reason, is_tunnel, tag};

const LONGEST_GOODBYE: usize = 200;

pub struct Session {
    pub link: Rc<Link>,
    pub datagrams: Datagrams,
    /// From a client's Hello.
    pub identity: SetOnce<Vec<u8>>,
    connections: Cell<usize>,
    /// From whichever side ended the tunnel on purpose.
    cause_of_end: OnceCell<String>,
}

impl Session {
    pub fn check_peer(link: &Link) -> Result<(), &'static str> {
        let is_tunnel = is_tunnel(link.mocket().peer_application());
        is_tunnel.then_some(()).ok_or("the other end is not a `mockets tunnel`")
    }

    pub fn start(link: Rc<Link>, stale: Duration) -> Rc<Self> {
        let datagrams = Datagrams::new(stale);
        let (identity, connections, cause_of_end) = Default::default();
        let session = Rc::new(Self { link, datagrams, identity, connections, cause_of_end });
        log::about(&session.peer(), "connected", "connected");
        session.spawn(async |session| session.take_messages().await);
        session.spawn(async |session| session.log_outages().await);
        session
    }

    /// Runs a task until it returns or the link ends.
    pub fn spawn(self: &Rc<Self>, task: impl AsyncFnOnce(&Rc<Self>) + 'static) {
        let session = Rc::clone(self);
        spawn_local(async move {
            tokio::select! {
                biased;
                () = session.link.ended() => {}
                () = task(&session) => {}
            }
        });
    }

    /// Runs the task of a TCP connection, which sees to its own end.
    pub fn spawn_connection(self: &Rc<Self>, task: impl AsyncFnOnce(&Rc<Self>) + 'static) {
        let session = Rc::clone(self);
        session.connections.update(|count| count + 1);
        spawn_local(async move {
            task(&session).await;
            session.connections.update(|count| count - 1);
        });
    }

    pub fn has_connections(&self) -> bool {
        self.connections.get() > 0
    }

    /// Whether ending the session would cut nothing off.
    pub fn is_idle(&self) -> bool {
        !self.has_connections() && self.link.mocket().health().backlog.messages == 0
    }

    pub fn peer(&self) -> Peer {
        self.link.peer()
    }

    pub fn refuse_unknown(&self, lane: &Lane) {
        log::about(&self.peer(), "refused", "refused a request that this release does not know");
        lane.abort(Reason::Unsupported);
    }

    /// Makes all tasks wind up. Whoever runs the session then calls [`Self::close`].
    pub fn end(&self, cause: &str) {
        if self.cause_of_end.set(cause.to_owned()).is_ok() {
            self.link.tell(tag::GOODBYE, cause.as_bytes());
        }
        self.link.end();
    }

    pub async fn close(&self) {
        let end = loop {
            match self.link.mocket().receive(NOW) {
                Ok(message) => self.on_message(message),
                Err(end) => break end.to_string(),
            }
        };
        let cause = self.cause_of_end.get().unwrap_or(&end);
        log::about(&self.peer(), "disconnected", &format!("disconnected: {cause}"));
        self.link.close().await;
    }

    async fn take_messages(&self) {
        while let Ok(message) = self.link.receive().await {
            self.on_message(message);
        }
    }

    fn on_message(&self, message: Message) {
        match message.tag {
            tag::DATA => self.datagrams.deliver(message.data),
            tag::HELLO => _ = self.identity.set(message.data),
            tag::GOODBYE => {
                let text = &message.data[..message.data.len().min(LONGEST_GOODBYE)];
                _ = self.cause_of_end.set(String::from_utf8_lossy(text).into_owned());
            }
            _ => {}
        }
    }

    async fn log_outages(&self) {
        loop {
            self.link.await_outage().await;
            log::about(&self.peer(), "silent", "silent; connections wait for it");
            self.link.await_silence(false).await;
            log::about(&self.peer(), "back", "heard again");
        }
    }
}
