//! The driver alone, in virtual time. Its datagrams are carried by hand, and never reach a socket.

use std::collections::BTreeMap;
use std::iter;

use super::*;
use crate::SendOptions;
use crate::protocol::{Listener, Verdict};

const TIMEOUT: Duration = Duration::from_secs(30);

fn address(last: u8) -> SocketAddr {
    ([127, 0, 0, last], 7000).into()
}

/// How an address behaves.
#[derive(Clone, Copy, PartialEq)]
enum Host {
    Dead,
    Live,
    /// It hands out cookies, but opens no connection.
    Stuck,
}

/// A client's driver, and one server that has several addresses.
struct World {
    now: Time,
    client: Driver,
    listener: Listener,
    hosts: Vec<Host>,
    opened: Vec<(SocketAddr, Connection)>,
    delay: Duration,
    /// By arrival: whether it goes to the client, the server's address, and the bytes.
    under_way: BTreeMap<(Time, usize), (bool, SocketAddr, Vec<u8>)>,
    count: usize,
}

impl World {
    fn connecting(hosts: &[Host], delay: Duration, timeout: Duration) -> Self {
        let now = Time::ZERO + Duration::from_secs(1);
        let mut client = Driver::new(now, Config::default(), None);
        client.connect(now, "name", timeout, None);
        client.on_resolved(now, now + timeout, Ok((1..=hosts.len() as u8).map(address).collect()));
        let listener = Listener::new(rand::SeedableRng::seed_from_u64(1));
        let (opened, under_way, count) = Default::default();
        Self { now, client, listener, hosts: hosts.to_vec(), opened, delay, under_way, count }
    }

    fn connected() -> Self {
        let mut world = Self::connecting(&[Host::Live], Duration::from_millis(10), TIMEOUT);
        world.run_until(|it| it.client.meets(Need::ConnectOutcome));
        assert_eq!(world.client.poll_event(), Some(Event::Connected));
        world
    }

    /// Gives the time that it took.
    fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) -> Duration {
        let start = self.now;
        while !is_done(self) {
            assert!(self.now - start < 2 * TIMEOUT, "it never happened");
            self.step();
            self.now += Duration::from_millis(1);
        }
        self.now - start
    }

    /// Calls the driver only when it has asked for that.
    fn step(&mut self) {
        let now = self.now;
        while let Some(entry) = self.under_way.first_entry().filter(|it| it.key().0 <= now) {
            match entry.remove() {
                (true, from, bytes) => self.deliver(from, &bytes),
                (false, to, bytes) => self.serve(to, &bytes),
            }
        }
        if self.client.next_timer().is_some_and(|due| due <= now) {
            self.client.on_timer(now);
        }
        while self.client.next_transmit().is_some_and(|due| due <= now)
            && let Some(Outbound { batch, .. }) = self.client.poll_transmit(now)
        {
            batch.iter().for_each(|(bytes, to)| self.carry(false, to.peer, bytes));
            self.client.on_sent(batch, Ok(()));
        }
        let (mut buffer, mut opened) =
            ([0; crate::protocol::MAX_DATAGRAM], mem::take(&mut self.opened));
        for (at, connection) in &mut opened {
            connection.on_timer(now);
            while let Some(packet) = connection.transmit(now, &mut buffer) {
                self.carry(true, *at, &buffer[..packet.length]);
            }
        }
        self.opened = opened;
    }

    fn carry(&mut self, to_client: bool, server: SocketAddr, bytes: &[u8]) {
        self.count += 1;
        self.under_way
            .insert((self.now + self.delay, self.count), (to_client, server, bytes.into()));
    }

    fn deliver(&mut self, from: SocketAddr, bytes: &[u8]) {
        if let Some(socket) = self.client.binding().socket().map(|socket| socket.id()) {
            self.client.receive(
                self.now,
                socket,
                None,
                iter::once(Datagram { bytes, from, to: Default::default() }),
            );
        }
    }

    fn serve(&mut self, at: SocketAddr, bytes: &[u8]) {
        let host = self.hosts[(1..).position(|last| address(last) == at).unwrap()];
        let (now, from, settings) = (self.now, address(200), crate::settings::Settings::default());
        if host == Host::Dead || self.opened.iter_mut().any(|(_, it)| it.receive(now, from, bytes))
        {
            return;
        }
        match self.listener.receive(now, &settings, from, bytes) {
            Verdict::Reply(reply) => self.carry(true, at, &reply),
            Verdict::Open(request) if host == Host::Live => {
                let (connection, reply) = self.listener.open(now, settings, request, at.port());
                self.opened.push((at, connection));
                self.carry(true, at, &reply);
            }
            _ => {}
        }
    }

    fn connect(&mut self) -> (Duration, Result<SocketAddr>) {
        let took = self.run_until(|it| it.client.meets(Need::ConnectOutcome));
        (took, self.client.connect_outcome().map(|()| self.client.connection().unwrap().peer()))
    }
}

#[test]
fn each_dead_address_costs_one_attempt_delay() {
    let hosts = [Host::Dead, Host::Dead, Host::Live];
    let (took, peer) = World::connecting(&hosts, Duration::from_millis(25), TIMEOUT).connect();
    assert_eq!(peer, Ok(address(3)));
    assert!((600..620).contains(&took.as_millis()), "{took:?}");
}

#[test]
fn on_a_long_path_several_addresses_cost_nothing_and_open_one_connection() {
    let delay = Duration::from_millis(2200);
    let mut world = World::connecting(&[Host::Live; 4], delay, TIMEOUT);
    let (took, peer) = world.connect();
    assert_eq!(peer, Ok(address(1)));
    assert!(took < 4 * delay + Duration::from_millis(20), "{took:?}");
    let end = world.now + TIMEOUT;
    world.run_until(|it| it.now > end);
    assert_eq!(world.opened.len(), 1);
}

#[test]
fn an_address_that_answers_but_never_opens_gives_way() {
    let mut world =
        World::connecting(&[Host::Stuck, Host::Live], Duration::from_millis(5), TIMEOUT);
    assert_eq!(world.connect().1, Ok(address(2)));
}

#[test]
fn a_short_time_out_tries_every_address_and_names_them() {
    let timeout = Duration::from_millis(150);
    let mut world = World::connecting(&[Host::Dead; 3], Duration::ZERO, timeout);
    let (took, outcome) = world.connect();
    let text = "no answer from 127.0.0.1:7000 or 127.0.0.2:7000 or 127.0.0.3:7000 within 150 ms";
    assert_eq!(outcome, Err(Error::new(ErrorKind::NoAnswer, text)));
    assert!(took <= timeout + Duration::from_millis(2));
    assert_eq!(world.client.poll_event(), Some(Event::Closed(CloseReason::ConnectFailed)));
    assert_eq!((world.client.state(), world.client.local_address()), (State::New, None));
}

#[test]
fn a_look_up_that_comes_too_late_does_not_steer_the_next_connect() {
    let mut driver = Driver::new(Time::ZERO, Config::default(), None);
    let deadline = Time::ZERO + TIMEOUT;
    driver.connect(Time::ZERO, "slow", TIMEOUT, None);
    assert_eq!(driver.next_timer(), Some(deadline));
    driver.on_timer(deadline);
    assert_eq!(driver.connect_outcome().unwrap_err().kind(), ErrorKind::Unresolved);
    driver.connect(deadline, "other", TIMEOUT, None);
    driver.on_resolved(deadline, deadline, Ok(vec![address(1)]));
    assert_eq!((driver.state(), driver.next_transmit()), (State::Connecting, None));
}

#[test]
fn only_one_batch_is_out_at_a_time() {
    let World { mut client, now, .. } = World::connecting(&[Host::Dead], Duration::ZERO, TIMEOUT);
    let first = client.poll_transmit(now).unwrap();
    let retry = client.next_timer().unwrap();
    client.on_timer(retry);
    assert!(client.next_transmit().is_none() && client.poll_transmit(retry).is_none());
    client.on_sent(first.batch, Ok(()));
    assert!(client.poll_transmit(retry).is_some());
}

#[test]
fn only_the_native_framing_forbids_fragmenting() {
    let mut world = World::connecting(&[Host::Live], Duration::ZERO, TIMEOUT);
    let handshake = world.client.poll_transmit(world.now).unwrap().batch;
    assert!(!handshake.dont_fragment);
    let mut world = World::connected();
    world.client.alive().unwrap().send(world.now, vec![1], &SendOptions::default());
    assert!(world.client.poll_transmit(world.now + TIMEOUT).unwrap().batch.dont_fragment);
}

#[test]
fn held_bytes_leave_when_their_time_is_up() {
    let mut world = World::connected();
    let (stream, connection, config) = world.client.with_stream().unwrap();
    stream.hold(world.now, connection, config, &mut &b"few"[..]).unwrap();
    world.client.end_write(world.now, &[]);
    assert!(!world.client.meets(Need::Flush));
    let took = world.run_until(|it| it.opened[0].1.peek_message().is_some());
    assert!((110..115).contains(&took.as_millis()), "{took:?}");
    world.run_until(|it| it.client.meets(Need::Flush));
}

#[test]
fn a_large_message_is_drained_when_little_of_it_is_unsent() {
    let (mut world, options) = (World::connected(), SendOptions::default());
    world.client.alive().unwrap().send(world.now, vec![1; 1 << 20], &options);
    world.client.close(world.now, None);
    assert!(!world.client.meets(Need::Drain(300_000)));
    world.run_until(|it| it.client.meets(Need::Drain(300_000)));
    assert!((1..=300_000).contains(&world.client.connection().unwrap().stats().unsent.bytes));
}

#[test]
fn packets_from_a_socket_that_was_left_are_ignored() {
    let mut world = World::connected();
    let old = world.client.binding().socket().unwrap().id();
    let new = Socket::bind(None, Some("127.0.0.1"), 0, false).unwrap();
    world.client.rebind(Binding::new(new, Origin::Opened));
    world.opened[0].1.send(world.now, b"late".to_vec(), &SendOptions::default());
    world.run_until(|it| it.under_way.values().any(|(_, _, bytes)| bytes.ends_with(b"late")));
    let (_, from, bytes) =
        world.under_way.values().find(|it| it.2.ends_with(b"late")).unwrap().clone();
    world.client.receive(
        world.now,
        old,
        None,
        iter::once(Datagram { bytes: &bytes, from, to: Default::default() }),
    );
    assert!(!world.client.meets(Need::Message));
    world.deliver(from, &bytes);
    assert!(world.client.meets(Need::Message));
}

#[test]
fn the_end_is_told_only_once_the_socket_is_closed() {
    let mut world = World::connected();
    world.client.close(world.now, None);
    world.run_until(|it| it.client.ended().is_some() && it.client.next_transmit().is_none());
    assert!(!world.client.meets(Need::Finish) && !world.client.has_event());
    world.client.take_socket().unwrap().close();
    world.client.on_socket_closed();
    assert!(world.client.meets(Need::Finish));
    assert_eq!(world.client.poll_event(), Some(Event::Closed(CloseReason::Local)));
}

#[test]
fn quotas_share_a_pool_and_keep_a_part_each() {
    let mut config = Config::default();
    (config.listen_backlog_bytes, config.listen_backlog) = (2000, 10);
    let pool = Pool::default();
    let [mut greedy, modest] = [(); 2].map(|()| Quota::new(pool.clone(), &config));
    greedy.set_held(greedy.limit());
    assert_eq!((greedy.limit(), modest.limit()), (1100, 100));
    drop(greedy);
    assert_eq!(modest.limit(), 1100);
}
