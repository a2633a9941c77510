//! Bad input for the tunnel's parsers. `docs/fuzzing.md` describes the targets.

use std::net::{IpAddr, SocketAddr};

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::address::{Host, LONGEST_NAME, Target, Transport};
use super::allow::Pattern;
use super::protocol::{Reason, Request, datagram_header, split_datagram};
use super::rule::{Rule, SocksRule};
use super::socks;

const INPUTS_PER_CASE: u64 = 100;
const SOUND_TEXTS: &[&str] = &[
    "8001:127.0.0.1:8000",
    "[::]:53:[fd00::1]:53/udp,priority=9",
    "*:80:web.example:8080/tcp",
    "localhost:1080,priority=0",
    "10.1.0.0/16:80-443/tcp",
    "[fd00::]/8:*",
    "2200-2299",
    "tcp web.example:80",
    "confirm [::1]:22",
    "listen udp 127.0.0.1:0",
    "arrived 3 [::1]:4000",
];
const WORDS: &[&str] = &[
    ":",
    "[",
    "]",
    "]/",
    "/",
    "-",
    ",",
    "*",
    " ",
    ".",
    "%",
    "0",
    "33",
    "129",
    "256",
    "65535",
    "65536",
    "::",
    "/udp",
    "priority=",
    "\0",
    "é",
    "\u{1F4FB}",
];

/// Inserts, removes and repeats parts.
fn mutate<T: Clone>(rng: &mut StdRng, items: &mut Vec<T>, word: impl Fn(&mut StdRng) -> Vec<T>) {
    for _ in 0..rng.random_range(1..4) {
        let start = rng.random_range(0..=items.len());
        let span = start..items.len().min(start + rng.random_range(0..5));
        let new = match rng.random_range(0..6) {
            0 => Vec::new(),
            1 => vec![&items[span.clone()]; rng.random_range(2..100)].concat(),
            _ => word(rng),
        };
        items.splice(span, new);
    }
}

fn check_target(target: Target) {
    assert_ne!(target.port, 0);
    check_request(&Request::Forward(Transport::Udp, target.clone()));
    check_request(&Request::Confirm(target));
}

fn check_request(request: &Request) {
    let label = request.to_string();
    assert!(label.len() <= 255 && !label.contains(char::is_control), "{label:?}");
    assert_eq!(Request::parse(&label).as_ref(), Some(request));
}

/// A datagram's header, and the code of a lane's reset.
fn check_datagram(rng: &mut StdRng) {
    let lane = rng.random::<u64>() >> rng.random_range(0..64);
    let mut message = [datagram_header(lane, &mut Default::default()), b"data"].concat();
    assert_eq!(split_datagram(&message), Some((lane, &b"data"[..])));
    mutate(rng, &mut message, |rng| vec![rng.random()]);
    assert!(split_datagram(&message).is_none_or(|(_, rest)| rest.len() < message.len()));
    let reason = Reason::from_code(lane as u32);
    assert!(reason as u32 == lane as u32 || reason == Reason::Reset);
}

fn rules(rng: &mut StdRng) -> u64 {
    for _ in 0..INPUTS_PER_CASE {
        let mut characters = SOUND_TEXTS.choose(rng).unwrap().chars().collect();
        mutate(rng, &mut characters, |rng| WORDS.choose(rng).unwrap().chars().collect());
        let text = String::from_iter(characters);
        if let Ok(rule) = text.parse::<Rule>() {
            assert!(rule.listen.ip().is_loopback() || text.matches(':').count() > 2, "{text:?}");
            check_request(&Request::Listen(rule.transport, rule.listen));
            check_target(rule.target);
        }
        if let Ok(rule) = text.parse::<SocksRule>() {
            assert!(rule.listen.ip().is_loopback() || text.contains(':'), "{text:?}");
        }
        let public = SocketAddr::from(([192, 0, 2, 1], rng.random()));
        if Pattern::of_targets(&text).is_ok_and(|it| it.permits(public, Transport::Tcp)) {
            assert!(text.contains(['*', '/']), "{text:?}");
        }
        if Pattern::of_ports(&text).is_ok_and(|it| it.permits(public, Transport::Tcp)) {
            assert!(text.contains(':'), "{text:?}");
        }
        Request::parse(&text).iter().for_each(check_request);
        check_datagram(rng);
    }
    INPUTS_PER_CASE
}

/// A client's whole handshake, and what it asks for.
fn sound_handshake(rng: &mut StdRng) -> (Vec<u8>, Target) {
    let (host, address) = match rng.random_range(0..3) {
        0 => {
            let octets: [u8; 4] = rng.random();
            (Host::Address(IpAddr::from(octets)), [&[1], &octets[..]].concat())
        }
        1 => {
            let octets: [u8; 16] = rng.random();
            (Host::Address(IpAddr::from(octets)), [&[4], &octets[..]].concat())
        }
        _ => {
            let name = "n".repeat(rng.random_range(1..=LONGEST_NAME));
            (Host::Name(name.clone()), [&[3, name.len() as u8], name.as_bytes()].concat())
        }
    };
    let port: u16 = rng.random_range(1..=u16::MAX);
    let bytes = [&[5, 2, 2, 0, 5, 1, 0], &address[..], &port.to_be_bytes()].concat();
    (bytes, Target { host, port })
}

/// Feeds the bytes in pieces of at most this length. Gives the target, and what was left unread.
async fn shake_hands(bytes: &[u8], piece: usize) -> Option<(Target, Vec<u8>)> {
    let (mut client, from_client) = tokio::io::duplex(piece);
    let send = async move { _ = client.write_all(bytes).await };
    let serve = async move {
        let mut proxy = tokio::io::join(from_client, Vec::new());
        let (target, mut rest) = (socks::handshake(&mut proxy).await.ok()?, Vec::new());
        proxy.read_to_end(&mut rest).await.unwrap();
        assert_eq!(proxy.writer(), &[5, 0]);
        Some((target, rest))
    };
    tokio::join!(send, serve).1
}

fn socks(rng: &mut StdRng) -> u64 {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    for _ in 0..INPUTS_PER_CASE {
        let ((mut bytes, target), piece) = (sound_handshake(rng), rng.random_range(1..300));
        let shake_hands = |bytes: &[u8]| runtime.block_on(shake_hands(bytes, piece));
        assert_eq!(shake_hands(&bytes[..rng.random_range(0..bytes.len())]), None);
        bytes.extend(b"data");
        assert_eq!(shake_hands(&bytes), Some((target, b"data".to_vec())));
        mutate(rng, &mut bytes, |rng| vec![rng.random::<u8>() >> rng.random_range(0..8)]);
        if let Some((target, rest)) = shake_hands(&bytes) {
            assert!(bytes.ends_with(&rest));
            check_target(target);
        }
    }
    3 * INPUTS_PER_CASE
}

mod targets {
    use crate::fuzz_runner::fuzz;

    #[test]
    fn rules() {
        fuzz("rules", 1000, super::rules);
    }

    #[test]
    fn socks() {
        fuzz("socks", 100, super::socks);
    }
}
