//! Where a lane leaves the tunnel: connects to its target, and then relays.

use std::io;
use std::mem::MaybeUninit;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use rustix::io::Errno;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::timeout;

use super::address::{Target, Transport};
use super::allow::{self, Pattern};
use super::link::Lane;
use super::log::Record;
use super::protocol::{Reason, tag};
use super::session::Session;
use super::{datagrams, relay};

/// How long one of a name's addresses may keep the next from being tried.
const TIME_FOR_ADDRESS: Duration = Duration::from_secs(5);

pub struct Exit {
    pub target: Target,
    pub transport: Transport,
    /// What the server allows. The client has none, since its targets are from its own rules.
    pub allowed: Option<Rc<[Pattern]>>,
    /// Who came to the entrance, if it has said so.
    pub from: Option<SocketAddr>,
    /// Whether the entrance waits to hear that the target has answered.
    pub confirms: bool,
}

impl Exit {
    pub fn start(self, lane: Lane, session: &Rc<Session>) {
        let record =
            Record::new(session.peer(), self.transport, self.from, self.target.to_string());
        match self.transport {
            Transport::Tcp => session.spawn_connection(async move |_| self.tcp(lane, record).await),
            Transport::Udp => {
                session.spawn(async move |session| self.udp(lane, record, session).await)
            }
        }
    }

    async fn tcp(&self, lane: Lane, record: Record) {
        let connect = async {
            let socket = self.connect_tcp().await?;
            if self.confirms {
                lane.say(tag::CONNECTED, "").await?;
            }
            Ok(socket)
        };
        let connected = tokio::select! {
            socket = connect => socket,
            () = lane.link().ended() => Err(Reason::TunnelEnded),
        };
        match connected {
            Ok(socket) => relay::run(&socket, &lane, &record).await,
            Err(reason) => refuse(&lane, &record, reason),
        }
    }

    /// Tries the addresses in turn, and fails as the last did.
    async fn connect_tcp(&self) -> Result<TcpStream, Reason> {
        let (addresses, mut failure) = (self.addresses().await?, Reason::Unresolved);
        for (index, &address) in addresses.iter().enumerate() {
            let time = if index + 1 < addresses.len() { TIME_FOR_ADDRESS } else { Duration::MAX };
            failure = match timeout(time, connect(address)).await {
                Ok(Ok(socket)) => return Ok(socket),
                Ok(Err(cause)) => Reason::of_failed_connect(&cause),
                Err(_) => Reason::TimedOut,
            };
        }
        Err(failure)
    }

    async fn udp(&self, lane: Lane, record: Record, session: &Session) {
        let socket = match self.connect_udp().await {
            Ok(socket) => Rc::new(socket),
            Err(reason) => return refuse(&lane, &record, reason),
        };
        let association = session.datagrams.add(lane, record, Rc::clone(&socket), None);
        let send_answers = async {
            loop {
                datagrams::receive(&socket, |datagram, _| association.send(datagram)).await;
            }
        };
        association.end(tokio::select! {
            outcome = association.ended() => outcome,
            never = send_answers => never,
        });
    }

    /// UDP cannot tell which of a name's addresses is served. IPv4 is the likelier.
    async fn connect_udp(&self) -> Result<UdpSocket, Reason> {
        let addresses = self.addresses().await?;
        let address = addresses.into_iter().min_by_key(SocketAddr::is_ipv6);
        let address = address.ok_or(Reason::Unresolved)?;
        let any: IpAddr = if address.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let connect = async {
            let socket = UdpSocket::bind((any, 0)).await?;
            socket.connect(address).await?;
            io::Result::Ok(socket)
        };
        connect.await.map_err(|cause| Reason::of_failed_connect(&cause))
    }

    async fn addresses(&self) -> Result<Vec<SocketAddr>, Reason> {
        match &self.allowed {
            Some(patterns) => allow::resolve_allowed(patterns, &self.target, self.transport).await,
            None => allow::resolve(&self.target).await,
        }
    }
}

/// Unlike tokio's, this keeps what a target has sent if it then resets the connection at once.
async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    relay::prepare(&socket);
    match socket.connect(&address.into()) {
        Err(cause) if Errno::from_io_error(&cause) != Some(Errno::INPROGRESS) => return Err(cause),
        _ => {}
    }
    let socket = TcpStream::from_std(socket.into())?;
    socket.writable().await?;
    match SockRef::from(&socket).peek(&mut [MaybeUninit::uninit()]) {
        Err(cause) if cause.kind() != io::ErrorKind::WouldBlock => Err(cause),
        _ => Ok(socket),
    }
}

fn refuse(lane: &Lane, record: &Record, reason: Reason) {
    lane.abort(reason);
    record.end(Err(reason));
}
