//! The ports that a server opens for its clients' `-R` rules.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::sleep;

use super::address::Transport;
use super::allow::Pattern;
use super::entrance::{Entrance, Route};
use super::link::{Lane, Link};
use super::log::{self, Record};
use super::protocol::{Reason, tag};
use super::session::Session;

/// Between tries for a port that is in use.
const RETRY_TIME: Duration = Duration::from_millis(250);

pub struct RemotePorts {
    allowed: Vec<Pattern>,
    holders: RefCell<HashMap<(Transport, SocketAddr), Holder>>,
}

struct Holder {
    link: Rc<Link>,
    displaced: Rc<Notify>,
}

/// Takes a port out of the table when its task ends.
struct Held<'a>(&'a RemotePorts, (Transport, SocketAddr));

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.0.holders.borrow_mut().remove(&self.1);
    }
}

impl RemotePorts {
    pub fn new(allowed: Vec<Pattern>) -> Self {
        Self { allowed, holders: RefCell::default() }
    }

    /// Keeps the port open, or tries to, until the client ends the lane.
    pub async fn serve(
        &self,
        transport: Transport,
        address: SocketAddr,
        lane: Lane,
        session: &Rc<Session>,
    ) {
        let reason = tokio::select! {
            _ = lane.ended() => return,
            Err(reason) = self.keep_open(transport, address, &lane, session) => reason,
        };
        if reason.is_refusal() {
            Record::refuse_port(session.peer(), transport, address, reason);
        }
        lane.abort(reason);
    }

    async fn keep_open(
        &self,
        transport: Transport,
        address: SocketAddr,
        lane: &Lane,
        session: &Rc<Session>,
    ) -> Result<(), Reason> {
        if !self.allowed.iter().any(|pattern| pattern.permits(address, transport)) {
            return Err(Reason::NotAllowed);
        }
        let mut has_said_in_use = false;
        loop {
            match Entrance::open(address, transport, Route::Back(lane.id()), lane.priority()) {
                Ok(entrance) => {
                    log::listening(Some(&session.peer()), transport, entrance.address, "for it");
                    lane.say(tag::LISTENING, &entrance.address.to_string()).await?;
                    self.hold(transport, &entrance, session).await;
                    has_said_in_use = false;
                }
                Err(cause) if cause.kind() == io::ErrorKind::AddrInUse => {
                    let is_freed = self.displace_holder(transport, address, &session.link);
                    if !is_freed && !std::mem::replace(&mut has_said_in_use, true) {
                        log::port_in_use(&session.peer(), transport, address);
                        lane.say(tag::IN_USE, "").await?;
                    }
                }
                Err(cause) => {
                    log::warn(&format!("cannot listen on {address}: {cause}"));
                    return Err(Reason::CannotListen);
                }
            }
            sleep(RETRY_TIME).await;
            // A client that was displaced gets its port back only if it is still there.
            session.link.await_silence(false).await;
        }
    }

    /// Serves the port until another client displaces this one.
    async fn hold(&self, transport: Transport, entrance: &Entrance, session: &Rc<Session>) {
        let (displaced, port) = (Rc::new(Notify::new()), (transport, entrance.address));
        let holder = Holder { link: Rc::clone(&session.link), displaced: Rc::clone(&displaced) };
        self.holders.borrow_mut().insert(port, holder);
        let _held = Held(self, port);
        tokio::select! {
            never = entrance.serve(session) => match never {},
            () = displaced.notified() => {}
        }
    }

    /// A silent holder with the same key is most likely this client before its restart. Another key
    /// never takes a port, or one node could get the connections meant for another.
    fn displace_holder(&self, transport: Transport, address: SocketAddr, link: &Link) -> bool {
        let holders = self.holders.borrow();
        let holder = holders.get(&(transport, address)).filter(|holder| {
            holder.link.is_silent() && holder.link.mocket().key_name() == link.mocket().key_name()
        });
        holder.inspect(|holder| holder.displaced.notify_one()).is_some()
    }
}
