//! The end that listens: takes clients, and does what they ask as far as it is allowed.

use std::cell::RefCell;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use mockets::{ErrorKind, Mocket, ServerMocket};
use serde_json::json;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::address::Transport;
use super::allow::Pattern;
use super::exit::Exit;
use super::link::{Lane, Link, NOW, Readiness, loop_failure};
use super::log;
use super::options::Options;
use super::protocol::{Request, tag};
use super::remote_ports::RemotePorts;
use super::session::Session;
use crate::connection::Connection;
use crate::failure::Outcome;

/// A client with no forwarded connection is forgotten after this much silence, so that one that was
/// killed does not hold its ports and cost heartbeats for ever. If it lives, it connects again.
const LONGEST_IDLE_SILENCE: Duration = Duration::from_secs(600);
/// After a failed accept, which means that threads or descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

struct Server {
    allowed: Rc<[Pattern]>,
    ports: RemotePorts,
    stale: Duration,
    max_clients: usize,
    sessions: RefCell<Vec<Rc<Session>>>,
}

pub async fn run(options: Options, stop: impl Future<Output = ()>) -> Outcome {
    let listener = options.server()?;
    let port = options.connection.start_listening(&listener)?;
    let readiness = Readiness::new(listener.event_fd()?).map_err(loop_failure)?;
    log::write("started", &format!("listening on port {port}"), json!({"port": port}));
    if options.allow.is_empty() && options.allow_listen.is_empty() {
        log::warn("without --allow or --allow-listen, every request is refused");
    }
    let server = Rc::new(Server {
        allowed: options.allow.into(),
        ports: RemotePorts::new(options.allow_listen),
        stale: options.stale,
        max_clients: options.max_clients.into(),
        sessions: RefCell::default(),
    });

    let (mut clients, mut stop) = (JoinSet::new(), pin!(stop));
    let outcome = loop {
        tokio::select! {
            () = &mut stop => break Ok(()),
            Some(_) = clients.join_next() => {}
            accepted = accept(&listener, &readiness) => match accepted {
                Ok(mocket) => _ = clients.spawn_local(Rc::clone(&server).serve(mocket)),
                Err(failure) => break Err(failure),
            },
        }
    };
    _ = listener.close();
    // Lets the newest clients' tasks start, so that they are among the sessions.
    tokio::task::yield_now().await;
    server.sessions.borrow().iter().for_each(|session| session.end("the server is stopping"));
    while clients.join_next().await.is_some() {}
    outcome
}

async fn accept(listener: &ServerMocket, readiness: &Readiness) -> Outcome<Mocket> {
    loop {
        match readiness.retry(|| listener.accept(NOW)).await.map_err(loop_failure)? {
            Err(error) if error.kind() == ErrorKind::System => {
                log::warn(&format!("a client has to wait: {error}"));
                sleep(ACCEPT_PAUSE).await;
            }
            accepted => return Ok(accepted?),
        }
    }
}

impl Server {
    async fn serve(self: Rc<Self>, mocket: Mocket) {
        let link = match Link::new(Connection::from(mocket)) {
            Ok(link) => link,
            Err(cause) => return log::warn(&format!("cannot take a client: {cause}")),
        };
        let session = match self.admit(&link) {
            Ok(session) => session,
            Err(cause) => {
                log::about(&link.peer(), "refused", &format!("refused: {cause}"));
                link.tell(tag::GOODBYE, cause.as_bytes());
                return link.close().await;
            }
        };
        self.sessions.borrow_mut().push(Rc::clone(&session));
        session.spawn(async |session| forget_when_gone(session).await);
        let server = Rc::clone(&self);
        session.spawn(async move |session| server.end_former_selves(session).await);
        while let Ok(lane) = link.accept().await {
            self.answer(lane, &session);
        }
        self.sessions.borrow_mut().retain(|other| !Rc::ptr_eq(other, &session));
        session.close().await;
    }

    fn admit(&self, link: &Rc<Link>) -> Result<Rc<Session>, &'static str> {
        Session::check_peer(link)?;
        let mut sessions = self.sessions.borrow_mut();
        if sessions.len() >= self.max_clients {
            let silent = (0..sessions.len()).filter(|&index| sessions[index].link.is_silent());
            let oldest = silent.max_by_key(|&index| sessions[index].link.mocket().health().silence);
            let oldest =
                oldest.ok_or("the server is full; a higher --max-clients would permit it")?;
            sessions
                .swap_remove(oldest)
                .end("the client was silent, and a new one needed its place");
        }
        Ok(Session::start(Rc::clone(link), self.stale))
    }

    /// Ends the tunnels that this client had before it was killed or lost power, which would
    /// otherwise keep their connections and their heartbeats for ever.
    async fn end_former_selves(&self, session: &Session) {
        session.identity.wait().await;
        let marks = |session: &Session| {
            let mocket = session.link.mocket();
            let host = mocket.peer_address().map(|address| address.ip());
            (session.identity.get().cloned(), mocket.key_name(), host)
        };
        let start = Instant::now();
        if session.link.is_heard_for_long().await {
            let (own, waited) = (marks(session), start.elapsed());
            for other in self.sessions.borrow().iter() {
                if other.link.mocket().health().silence >= waited && marks(other) == own {
                    other.end("the client was restarted");
                }
            }
        }
    }

    fn answer(self: &Rc<Self>, lane: Lane, session: &Rc<Session>) {
        let (transport, target, confirms) = match lane.request() {
            Some(Request::Forward(transport, target)) => (transport, target, false),
            Some(Request::Confirm(target)) => (Transport::Tcp, target, true),
            Some(Request::Listen(transport, address)) => {
                let server = Rc::clone(self);
                return session.spawn(async move |session| {
                    server.ports.serve(transport, address, lane, session).await;
                });
            }
            Some(Request::Arrived { .. }) | None => return session.refuse_unknown(&lane),
        };
        let allowed = Some(Rc::clone(&self.allowed));
        Exit { target, transport, allowed, from: None, confirms }.start(lane, session);
    }
}

async fn forget_when_gone(session: &Session) {
    loop {
        session.link.await_silence(true).await;
        let is_back =
            timeout(LONGEST_IDLE_SILENCE, session.link.await_silence(false)).await.is_ok();
        if !is_back && !session.has_connections() {
            return session.end("the client was silent for long, and had no connections");
        }
    }
}
