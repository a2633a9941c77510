//! UDP. The datagrams of one sender are an association, which has a lane for its request and its
//! end. They themselves travel beside the lanes, unreliably and in any order.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::rc::{Rc, Weak};
use std::time::Duration;

use mockets::{Flow, LaneId, SendOptions};
use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::task::coop;
use tokio::time::{Instant, sleep_until};

use super::link::Lane;
use super::log::Record;
use super::protocol::{Reason, datagram_header, split_datagram};
use super::relay::READ_BUFFER;

/// The most datagrams that wait for their association to be set up.
const MOST_EARLY: usize = 256;

type Associations = RefCell<HashMap<LaneId, Weak<Association>>>;

pub struct Association {
    lane: Lane,
    record: Record,
    socket: Rc<UdpSocket>,
    /// The program that it serves, unless the socket is connected to that.
    program: Option<SocketAddr>,
    priority: u8,
    stale: Duration,
    last_used: Cell<Instant>,
    entered_in: Rc<Associations>,
}

impl Association {
    pub fn last_used(&self) -> Instant {
        self.last_used.get()
    }

    /// Sends a datagram over the link, unless the queue is full.
    pub fn send(&self, datagram: &[u8]) {
        if self.record.has_ended() {
            return;
        }
        self.last_used.set(Instant::now());
        self.record.count_sent(datagram.len());
        let mocket = self.lane.link().mocket();
        // On a very slow link, a datagram would otherwise go stale while it leaves.
        let rate = mocket.health().rate.unwrap_or(u64::MAX).max(1);
        let airtime = Duration::from_secs_f64(datagram.len() as f64 / rate as f64);
        let options = (SendOptions::new().flow(Flow::UnreliableUnsequenced))
            .priority(self.priority)
            .time_to_live(self.stale + airtime)
            .enqueue_timeout(Duration::ZERO);
        let mut space = Default::default();
        let header = datagram_header(self.lane.id(), &mut space);
        _ = mocket.send_vectored(&[IoSlice::new(header), IoSlice::new(datagram)], &options);
    }

    /// Hands a datagram to the program. One that finds no room is dropped, as by a router.
    fn deliver(&self, datagram: &[u8]) {
        self.last_used.set(Instant::now());
        self.record.count_received(datagram.len());
        let socket = SockRef::from(&*self.socket);
        match self.program {
            Some(program) => _ = socket.send_to(datagram, &program.into()),
            // The first try may only report that an earlier datagram was refused.
            None => _ = socket.send(datagram).or_else(|_| socket.send(datagram)),
        }
    }

    /// Waits until the peer ends it.
    pub async fn ended(&self) -> Result<(), Reason> {
        self.lane.ended().await
    }

    /// Waits until no datagram has passed either way for this long.
    pub async fn unused_for(&self, time: Duration) {
        while self.last_used().elapsed() < time {
            sleep_until(self.last_used() + time).await;
        }
    }

    pub fn end(&self, outcome: Result<(), Reason>) {
        outcome.map_or_else(|reason| self.lane.abort(reason), |()| self.lane.finish());
        self.record.end(outcome);
    }
}

impl Drop for Association {
    fn drop(&mut self) {
        self.entered_in.borrow_mut().remove(&self.lane.id());
    }
}

/// The associations of one link.
pub struct Datagrams {
    stale: Duration,
    associations: Rc<Associations>,
    /// Messages that overtook their lane's request, or came while its target was looked up.
    early: RefCell<VecDeque<(Instant, Vec<u8>)>>,
}

impl Datagrams {
    pub fn new(stale: Duration) -> Self {
        Self { stale, associations: Rc::default(), early: RefCell::default() }
    }

    pub fn add(
        &self,
        lane: Lane,
        record: Record,
        socket: Rc<UdpSocket>,
        program: Option<SocketAddr>,
    ) -> Rc<Association> {
        record.opened();
        let new = Rc::new(Association {
            priority: lane.priority(),
            lane,
            record,
            socket,
            program,
            stale: self.stale,
            last_used: Cell::new(Instant::now()),
            entered_in: Rc::clone(&self.associations),
        });
        self.early.borrow_mut().retain(|(arrived, message)| match split_datagram(message) {
            _ if arrived.elapsed() > self.stale => false,
            Some((lane, datagram)) if lane == new.lane.id() => {
                new.deliver(datagram);
                false
            }
            _ => true,
        });
        self.associations.borrow_mut().insert(new.lane.id(), Rc::downgrade(&new));
        new
    }

    /// Hands a datagram from the peer to its program.
    pub fn deliver(&self, message: Vec<u8>) {
        let Some((lane, datagram)) = split_datagram(&message) else { return };
        let association = self.associations.borrow().get(&lane).and_then(Weak::upgrade);
        if let Some(association) = association {
            return association.deliver(datagram);
        }
        let mut early = self.early.borrow_mut();
        if early.len() == MOST_EARLY {
            early.pop_front();
        }
        early.push_back((Instant::now(), message));
    }
}

/// Waits for a program's next datagram, and gives it to `take` with its sender.
pub async fn receive<T>(socket: &UdpSocket, mut take: impl FnMut(&[u8], SocketAddr) -> T) -> T {
    loop {
        coop::consume_budget().await;
        _ = socket.readable().await;
        let taken = READ_BUFFER.with_borrow_mut(|buffer| {
            let (length, from) = socket.try_recv_from(buffer)?;
            io::Result::Ok(take(&buffer[..length], from))
        });
        // An error only tells of an earlier datagram that was not delivered.
        if let Ok(taken) = taken {
            return taken;
        }
    }
}
