//! The ports by which programs come into the tunnel: the client's for `-L` and `-D`, and the
//! server's for `-R`.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use mockets::LaneId;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::task::{self, AbortHandle, JoinSet};
use tokio::time::{sleep, timeout};

use super::address::{Target, Transport};
use super::datagrams::{self, Association};
use super::log::{self, Record};
use super::protocol::{Reason, Request, tag};
use super::relay;
use super::session::Session;
use super::socks::{self, Rejection};

const BACKLOG: i32 = 4096;
/// How long a request waits for the connection's first bytes, to share a packet with them. Only
/// protocols in which the server speaks first wait that long.
const FIRST_BYTES_TIME: Duration = Duration::from_millis(5);
const SOCKS_HANDSHAKE_TIME: Duration = Duration::from_secs(30);
/// After a failed accept, which mostly means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);
/// The least that RFC 4787 allows a NAT.
const UDP_IDLE_TIME: Duration = Duration::from_secs(120);
/// How long a refused sender is ignored, so that it does not cost a request for each datagram.
const UDP_REFUSAL_TIME: Duration = Duration::from_secs(10);
/// For each port. A resolver sends each query from a new port, and must not use up the lanes.
const MOST_UDP_SENDERS: usize = 1024;

/// Where an entrance leads.
#[derive(Clone)]
pub enum Route {
    To(Target),
    /// Each connection names its target.
    Socks,
    /// To the client, which knows the target by the lane that asked for this port.
    Back(LaneId),
}

enum Port {
    Tcp(TcpListener),
    Udp(Rc<UdpSocket>),
}

pub struct Entrance {
    port: Port,
    pub address: SocketAddr,
    route: Route,
    priority: u8,
}

impl Entrance {
    pub fn open(
        address: SocketAddr,
        transport: Transport,
        route: Route,
        priority: u8,
    ) -> io::Result<Rc<Self>> {
        let kind = if transport == Transport::Tcp { Type::STREAM } else { Type::DGRAM };
        let socket = Socket::new(Domain::for_address(address), kind, None)?;
        socket.set_nonblocking(true)?;
        // For UDP it would let two sockets share the port.
        socket.set_reuse_address(transport == Transport::Tcp)?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.bind(&address.into())?;
        let address = socket.local_addr()?.as_socket().unwrap_or(address);
        let port = match transport {
            Transport::Tcp => {
                socket.listen(BACKLOG)?;
                Port::Tcp(TcpListener::from_std(socket.into())?)
            }
            Transport::Udp => Port::Udp(Rc::new(UdpSocket::from_std(socket.into())?)),
        };
        Ok(Rc::new(Self { port, address, route, priority }))
    }

    /// Forwards all that comes. Connections outlive this future, and associations do not.
    pub async fn serve(&self, session: &Rc<Session>) -> Infallible {
        match &self.port {
            Port::Tcp(listener) => loop {
                let (socket, from) = tokio::select! {
                    accepted = self.accept(listener) => accepted,
                    // In the kernel's backlog, a connection also outlasts a restart of the server.
                    () = session.link.await_outage() => {
                        session.link.await_silence(false).await;
                        continue;
                    }
                };
                let arrival = self.arrival(from);
                session
                    .spawn_connection(async move |session| arrival.forward(socket, session).await);
            },
            Port::Udp(socket) => self.serve_senders(socket, session).await,
        }
    }

    /// Drops the datagrams that have been waiting for a tunnel.
    pub fn drop_datagrams(&self) {
        if let Port::Udp(socket) = &self.port {
            let socket = SockRef::from(&**socket);
            let waiting = std::iter::from_fn(|| io::Read::read(&mut &*socket, &mut [0]).ok());
            // The bound is for a sender that is faster than this.
            waiting.take(1 << 16).for_each(drop);
        }
    }

    /// Resets the connections that have been waiting for a tunnel.
    pub fn turn_away(&self) {
        if let Port::Tcp(listener) = &self.port {
            let waiting = std::iter::from_fn(|| SockRef::from(listener).accept().ok());
            for (socket, _) in waiting.take(BACKLOG as usize) {
                _ = socket.set_linger(Some(Duration::ZERO));
            }
        }
    }

    async fn accept(&self, listener: &TcpListener) -> (TcpStream, SocketAddr) {
        loop {
            match listener.accept().await {
                Ok(accepted) => return accepted,
                Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(cause) => {
                    log::warn(&format!("connections to {} have to wait: {cause}", self.address));
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    fn arrival(&self, from: SocketAddr) -> Arrival {
        let from = SocketAddr::new(from.ip().to_canonical(), from.port());
        Arrival { from, at: self.address, route: self.route.clone(), priority: self.priority }
    }

    async fn serve_senders(&self, socket: &Rc<UdpSocket>, session: &Session) -> Infallible {
        let mut senders = Senders::default();
        loop {
            let newcomer =
                datagrams::receive(socket, |datagram, from| match senders.all.get(&from) {
                    Some((association, _)) => {
                        association.send(datagram);
                        None
                    }
                    None => Some((datagram.to_vec(), from)),
                });
            let (datagram, from) = tokio::select! {
                newcomer = newcomer => match newcomer {
                    Some(newcomer) => newcomer,
                    None => continue,
                },
                Some(ended) = senders.tasks.join_next_with_id() => {
                    _ = ended.map(|(task, from)| senders.remove(from, task));
                    continue;
                }
            };
            let (request, record) = self.arrival(from).request(Transport::Udp, session);
            match session.link.open(&request, self.priority).await {
                Ok(lane) => {
                    // This announces the lane, so that its request leaves before the datagram.
                    lane.try_receive();
                    let new = session.datagrams.add(lane, record, Rc::clone(socket), Some(from));
                    new.send(&datagram);
                    senders.insert(from, new);
                }
                Err(reason) => record.end(Err(reason)),
            }
        }
    }
}

/// Who has sent to a UDP port lately.
#[derive(Default)]
struct Senders {
    all: HashMap<SocketAddr, (Rc<Association>, AbortHandle)>,
    /// One for each, which returns when it is to be forgotten.
    tasks: JoinSet<SocketAddr>,
}

impl Senders {
    fn insert(&mut self, from: SocketAddr, association: Rc<Association>) {
        if self.all.len() == MOST_UDP_SENDERS
            && let Some((&oldest, _)) = self.all.iter().min_by_key(|(_, it)| it.0.last_used())
            && let Some((association, task)) = self.all.remove(&oldest)
        {
            association.end(Ok(()));
            task.abort();
        }
        let watched = Rc::clone(&association);
        let task = self.tasks.spawn_local(async move {
            let outcome = tokio::select! {
                outcome = watched.ended() => outcome,
                () = watched.unused_for(UDP_IDLE_TIME) => Ok(()),
            };
            watched.end(outcome);
            if outcome.is_err() {
                sleep(UDP_REFUSAL_TIME).await;
            }
            from
        });
        self.all.insert(from, (association, task));
    }

    fn remove(&mut self, from: SocketAddr, task: task::Id) {
        if self.all.get(&from).is_some_and(|(_, current)| current.id() == task) {
            self.all.remove(&from);
        }
    }
}

/// A connection, or a new sender of datagrams.
struct Arrival {
    from: SocketAddr,
    at: SocketAddr,
    route: Route,
    priority: u8,
}

impl Arrival {
    /// What to ask of the exit, and the record for the log.
    fn request(&self, transport: Transport, session: &Session) -> (Request, Record) {
        let (request, to) = match &self.route {
            Route::To(target) => (Request::Forward(transport, target.clone()), target.to_string()),
            &Route::Back(port) => (Request::Arrived { port, from: self.from }, self.at.to_string()),
            Route::Socks => unreachable!("a SOCKS client names its own target"),
        };
        (request, Record::new(session.peer(), transport, Some(self.from), to))
    }

    async fn forward(&self, socket: TcpStream, session: &Session) {
        relay::prepare(&socket);
        if let Route::Socks = self.route {
            return self.forward_for_socks(socket, session).await;
        }
        let (request, record) = self.request(Transport::Tcp, session);
        _ = timeout(FIRST_BYTES_TIME, socket.readable()).await;
        match session.link.open(&request, self.priority).await {
            Ok(lane) => relay::run(&socket, &lane, &record).await,
            Err(reason) => record.end(Err(reason)),
        }
    }

    async fn forward_for_socks(&self, mut socket: TcpStream, session: &Session) {
        let handshake = timeout(SOCKS_HANDSHAKE_TIME, socks::handshake(&mut socket)).await;
        let too_slow = |_| Err(Rejection::new("the client sent no request in time", &[]));
        let target = match handshake.unwrap_or_else(too_slow) {
            Ok(target) => target,
            Err(Rejection { cause, reply }) => {
                log::socks_refused(self.from, &cause);
                return say_last(socket, &reply).await;
            }
        };
        let record =
            Record::new(session.peer(), Transport::Tcp, Some(self.from), target.to_string());
        let confirmed = async {
            let lane = session.link.open(&Request::Confirm(target), self.priority).await?;
            relay::send_early_bytes(&socket, &lane, &record).await?;
            match lane.receive().await? {
                Some(message) if message.tag == tag::CONNECTED => Ok(lane),
                _ => Err(Reason::Unsupported),
            }
        };
        match confirmed.await {
            Ok(lane) => match socket.write_all(&socks::reply(Ok(()))).await {
                Ok(()) => relay::run(&socket, &lane, &record).await,
                Err(_) => {
                    lane.abort(Reason::Reset);
                    record.end(Err(Reason::Reset));
                }
            },
            Err(reason) => {
                record.end(Err(reason));
                say_last(socket, &socks::reply(Err(reason))).await;
            }
        }
    }
}

async fn say_last(mut socket: TcpStream, words: &[u8]) {
    if !words.is_empty() && socket.write_all(words).await.is_ok() {
        relay::finish(&socket);
    }
}
