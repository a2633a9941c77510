use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::gate::{HALF_OPEN_LIFE, MOST_HALF_OPEN};
use super::*;
use crate::net::SendBatch;
use crate::time::Time;

#[path = "../../../tests/endpoint/certificates.rs"]
mod certificates;

fn address(port: usize) -> SocketAddr {
    ([192, 0, 2, 1], port as u16).into()
}

struct Bench {
    client: Context,
    gate: Gate,
    mtu: u16,
    now: Time,
}

impl Bench {
    /// Both sides verify, which makes the longest flights.
    fn new(mtu: u16) -> Self {
        let authority = certificates::Authority::new();
        let load = |side| {
            let [certificate, private_key, authorities] =
                authority.issue().map(|it| Some(it.into()));
            Context::load(side, &Files { certificate, private_key, authorities }).unwrap()
        };
        Self {
            client: load(Side::Client),
            gate: Gate::new(load(Side::Server)),
            mtu,
            now: Time::ZERO,
        }
    }

    fn client(&self) -> Session {
        Session::connect(&self.client, self.mtu, address(1)).unwrap()
    }

    fn deliver(&mut self, datagram: &[u8], port: usize) -> Option<(Arc<Session>, Received)> {
        self.gate.receive(self.now, self.mtu, datagram, address(port))
    }

    /// One try of the protocol's first packet. Gives the server's session if it got through.
    fn attempt(
        &mut self,
        client: &Session,
        port: usize,
        mut link: impl FnMut(&mut Vec<Vec<u8>>),
    ) -> Option<Arc<Session>> {
        self.now += Duration::from_millis(750);
        let mut up = sealed(client, self.now, b"init");
        while !up.is_empty() {
            assert!(up.iter().all(|datagram| datagram.len() <= self.mtu.into()));
            link(&mut up);
            let mut down = Vec::new();
            for (session, received) in up.iter().filter_map(|it| self.deliver(it, port)) {
                if received.packets == [b"init"] {
                    return Some(session);
                }
                down.extend(received.replies);
            }
            assert!(down.iter().all(|datagram| datagram.len() <= self.mtu.into()));
            link(&mut down);
            up = down
                .iter()
                .flat_map(|it| client.receive_at(self.now, it, address(1)).replies)
                .collect();
        }
        None
    }
}

fn sealed(session: &Session, now: Time, packet: &[u8]) -> Vec<Vec<u8>> {
    let mut batch = SendBatch::default();
    batch.push(packet, address(1));
    session.seal_at(now, &batch).iter().map(|(datagram, _)| datagram.to_vec()).collect()
}

#[test]
fn handshakes_get_through_loss_and_disorder() {
    // ConnectTimeout's default allows 42 tries, and the protocol's own handshake needs some.
    const TRIES: usize = 28;
    for mtu in [256, 1450] {
        let mut bench = Bench::new(mtu);
        for seed in 0..100 {
            let mut rng = StdRng::seed_from_u64(seed);
            let mut link = |datagrams: &mut Vec<Vec<u8>>| {
                datagrams.retain(|_| rng.random_bool(0.7));
                datagrams.extend(datagrams.first().cloned().filter(|_| rng.random_bool(0.1)));
                datagrams.shuffle(&mut rng);
            };
            let client = bench.client();
            let connects = (0..TRIES).any(|_| bench.attempt(&client, 2, &mut link).is_some());
            assert!(connects, "MTU {mtu}, seed {seed}");
        }
    }
}

#[test]
fn handshakes_get_through_a_path_that_drops_large_datagrams() {
    let mut bench = Bench::new(1450);
    // What IPv6 at 1280 bytes and IPv4 at 576 leave, and a packet radio.
    for (largest, tries) in [(1232, 1), (548, 1), (256, 12)] {
        let link = |datagrams: &mut Vec<Vec<u8>>| datagrams.retain(|it| it.len() <= largest);
        let client = bench.client();
        assert!((0..tries).any(|_| bench.attempt(&client, 2, link).is_some()), "{largest}");
    }
}

/// The time and the bytes that a handshake takes on a link with no loss and an endless queue, if
/// the protocol tries every 2.5 s.
fn handshake_at(bits_a_second: u32) -> (Duration, usize) {
    let (mut bench, mut total) = (Bench::new(1450), 0);
    let client = bench.client();
    let (mut up, mut down) = (VecDeque::new(), VecDeque::new());
    let mut send = |way: &mut VecDeque<(Time, Vec<u8>)>, now: Time, datagrams: Vec<Vec<u8>>| {
        for datagram in datagrams {
            let airtime = Duration::from_secs(8 * (datagram.len() as u64 + 28)) / bits_a_second;
            total += datagram.len();
            way.push_back((way.back().map_or(now, |last| last.0.max(now)) + airtime, datagram));
        }
    };
    let arrived = |way: &mut VecDeque<(Time, Vec<u8>)>, now| {
        way.front().is_some_and(|next| next.0 <= now).then(|| way.remove(0))?
    };
    for tick in 0.. {
        let now = Time::ZERO + Duration::from_millis(10) * tick;
        bench.now = now;
        if tick % 250 == 0 {
            send(&mut up, now, sealed(&client, now, b"init"));
        }
        while let Some((_, datagram)) = arrived(&mut up, now) {
            send(&mut down, now, bench.deliver(&datagram, 2).map_or(vec![], |it| it.1.replies));
        }
        while let Some((_, datagram)) = arrived(&mut down, now) {
            send(&mut up, now, client.receive_at(now, &datagram, address(1)).replies);
        }
        if client.is_established() || now - Time::ZERO > Duration::from_secs(3600) {
            break;
        }
    }
    (bench.now - Time::ZERO, total)
}

#[test]
fn a_handshake_does_not_flood_a_slow_link() {
    let (_, needed) = handshake_at(1_000_000);
    for (bits_a_second, most_repeats) in [(9600, 1), (1200, 2), (300, 6)] {
        let (time, bytes) = handshake_at(bits_a_second);
        let most = needed * (1 + most_repeats);
        assert!(bytes <= most, "{bytes} bytes, for {needed}, at {bits_a_second} bit/s");
        assert!(time <= Duration::from_secs(8 * most as u64) / bits_a_second, "{time:?}");
    }
}

#[test]
fn a_fatal_error_in_an_established_session_is_reported() {
    let mut bench = Bench::new(1450);
    let client = bench.client();
    let server = bench.attempt(&client, 2, |_| {}).unwrap();
    // No record holds this much.
    assert!(server.seal_one(&[0; 20_000]).is_empty());
    let failure = server.receive(&client.seal_one(b"hello?"), address(2)).failure.unwrap();
    assert!(server.is_established());
    assert!(failure.to_string().starts_with("the DTLS session has failed: "), "{failure}");
}

#[test]
fn short_records_during_a_handshake_harm_nothing() {
    let mut bench = Bench::new(1450);
    let short = |kind: u8, length: u8| {
        let header = [kind, 0xfe, 0xfd, 0, 1, 0, 0, 0, 0, kind - 20, length, 0, length];
        [&header, &[0; 24][..length.into()]].concat()
    };
    let link = |datagrams: &mut Vec<Vec<u8>>| {
        let forged = (21..=23).flat_map(|kind| [0, 1, 15, 23].map(|length| short(kind, length)));
        datagrams.splice(..0, forged);
    };
    let client = bench.client();
    let server = bench.attempt(&client, 2, link).unwrap();
    assert_eq!(client.receive(&server.seal_one(b"reply"), address(1)).packets, [b"reply"]);
}

#[test]
fn damaged_and_repeated_records_are_dropped_and_harm_nothing() {
    let mut bench = Bench::new(1450);
    let client = bench.client();
    let server = bench.attempt(&client, 2, |_| {}).unwrap();
    let record = client.seal_one(b"message");
    assert_eq!(record.len(), b"message".len() + usize::from(OVERHEAD));
    let open = |datagram: &[u8]| server.receive(datagram, address(2)).packets;
    for index in 0..record.len() {
        for change in [1, 2, 0x20, 0xff] {
            let mut damaged = record.clone();
            damaged[index] ^= change;
            assert!(open(&damaged).is_empty());
        }
        let mut short = record.clone();
        short[12] = index.saturating_sub(13) as u8;
        assert!(open(&short).is_empty() && open(&record[..index]).is_empty());
    }
    let mut long = record.clone();
    long[11] = 0xf0;
    long.resize(0xf100, 0);
    assert!(open(&long).is_empty());
    assert_eq!(open(&record), [b"message"]);
    assert!(open(&record).is_empty());
}

#[test]
fn half_open_handshakes_are_few_and_do_not_last() {
    let mut bench = Bench::new(1450);
    let proved = Arc::downgrade(&bench.attempt(&bench.client(), 2, |_| {}).unwrap());
    let hello = sealed(&bench.client(), bench.now, b"init").remove(0);
    let sessions: Vec<_> = (0..MOST_HALF_OPEN + 50)
        .map(|index| Arc::downgrade(&bench.deliver(&hello, 10 + index).unwrap().0))
        .collect();
    let alive = || sessions.iter().filter(|session| session.strong_count() > 0).count();
    assert_eq!((alive(), proved.strong_count()), (MOST_HALF_OPEN - 1, 1));

    bench.now += HALF_OPEN_LIFE;
    assert!(bench.attempt(&bench.client(), 3, |_| {}).is_some());
    assert_eq!((alive(), proved.strong_count()), (0, 0));
}

#[test]
fn a_new_handshake_from_its_address_leaves_a_connection_alone() {
    let mut bench = Bench::new(1450);
    let client = bench.client();
    let server = bench.attempt(&client, 2, |_| {}).unwrap();
    bench.gate.hand_over(address(2), &server);
    let other = bench.attempt(&bench.client(), 2, |_| {}).unwrap();
    let (session, received) = bench.deliver(&client.seal_one(b"still here"), 2).unwrap();
    assert!(Arc::ptr_eq(&session, &server) && !Arc::ptr_eq(&other, &server));
    assert_eq!(received.packets, [b"still here"]);
}

/// `docs/fuzzing.md` describes the target.
mod fuzz {
    use super::*;
    use crate::fuzz::mutate::{mutate, pick};

    /// Damaged copies of every datagram go ahead of it. They may spoil a handshake, which is not
    /// authenticated until it ends, but neither an established session nor the next handshake.
    fn dtls(rng: &mut StdRng) -> u64 {
        let (mut bench, mut inputs) = (Bench::new(pick(rng, &[256, 1450])), 0);
        let mut damage = |real: &[u8], rng: &mut StdRng| {
            let mut bytes = real.to_vec();
            // Most of what we read ourselves is in the headers.
            let body = bytes.split_off(real.len().min(pick(rng, &[13, 27, usize::MAX])));
            mutate(rng, &mut bytes, real);
            inputs += 1;
            [bytes, body].concat()
        };
        for port in 2..10 {
            let (client, share) = (bench.client(), pick(rng, &[0.05, 0.3, 1.0]));
            let mut link = |datagrams: &mut Vec<Vec<u8>>| {
                for index in (0..datagrams.len()).rev() {
                    if rng.random_bool(share) {
                        let mut damaged = damage(&datagrams[index], rng);
                        damaged.truncate(256);
                        datagrams.insert(index, damaged);
                    }
                }
            };
            (0..3).find_map(|_| bench.attempt(&client, port, &mut link));
        }
        let client = bench.client();
        let server = bench.attempt(&client, 2, |_| {}).expect("an honest handshake");
        bench.gate.hand_over(address(2), &server);
        for _ in 0..500 {
            let real = client.seal_one(b"message");
            let damaged = damage(&real, rng);
            let opened = [damaged, real].map(|it| bench.deliver(&it, 2).map(|it| it.1.packets));
            assert_eq!(opened.into_iter().flatten().flatten().collect::<Vec<_>>(), [b"message"]);
        }
        inputs
    }

    mod targets {
        #[test]
        fn dtls() {
            crate::fuzz::fuzz("dtls", 2, super::dtls);
        }
    }
}
