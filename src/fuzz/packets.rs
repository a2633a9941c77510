//! The targets that take packets.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::LazyLock;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::mutate::{mutate, pick};
use super::session::{self, Framing, LARGEST_MESSAGE};
use super::{forge, paths};
use crate::message::NO_LANE;
use crate::protocol::Listener;
use crate::sim::{Datagram, Network, Node, Route, millis, secs};
use crate::stats::State;
use crate::wire::classic::{Chunk, Offer, Packet};
use crate::wire::native::{Frame, Piece, lane_cost};
use crate::wire::{connection_id, datagram, describe};

/// The first datagrams of connections between two of IHMC's nodes.
static CAPTURES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vectors/mockets");
    let mut paths: Vec<_> =
        std::fs::read_dir(directory).unwrap().map(|e| e.unwrap().path()).collect();
    paths.sort();
    let mut captures = Vec::new();
    for path in paths.iter().filter(|path| path.extension().is_some_and(|end| end == "jsonl")) {
        for line in std::fs::read_to_string(path).unwrap().lines().take(6) {
            let record: serde_json::Value = serde_json::from_str(line).unwrap();
            let hex = record["hex"].as_str().unwrap();
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            captures.push((0..hex.len()).step_by(2).map(byte).collect());
        }
    }
    captures
});

/// What a tap has seen.
#[derive(Default)]
struct Corpus {
    datagrams: Vec<Datagram>,
    damaged: u64,
}

/// Collects the real packets, and damages this share of them on their way.
fn tap(network: &mut Network, share: f64) -> Rc<RefCell<Corpus>> {
    let (corpus, mut rng) = (Rc::<RefCell<Corpus>>::default(), network.new_rng());
    let shared = corpus.clone();
    network.tap = Some(Box::new(move |datagram| {
        let corpus = &mut *shared.borrow_mut();
        corpus.datagrams.push(datagram.clone());
        if rng.random_bool(share) {
            damage(&mut rng, &mut datagram.bytes, corpus);
        }
        true
    }));
    corpus
}

fn damage(rng: &mut StdRng, bytes: &mut Vec<u8>, corpus: &mut Corpus) {
    let donor = pick(rng, &corpus.datagrams).bytes;
    mutate(rng, bytes, &donor);
    corpus.damaged += 1;
    assert!(!describe(bytes).contains([',', '"', '\n']));
    assert!(connection_id(bytes).is_none() || bytes.len() >= 9);
}

/// Delivers a damaged copy of a recent packet, or of a captured one, at times from a stranger.
fn replay(network: &mut Network, corpus: &RefCell<Corpus>, rng: &mut StdRng) {
    let Some(last) = corpus.borrow().datagrams.len().checked_sub(1) else { return };
    let mut datagram = pick(rng, &corpus.borrow().datagrams[last.saturating_sub(20)..]);
    match rng.random_range(0..10) {
        0 => datagram.from = network.client_address(9),
        1 | 2 => datagram.bytes = pick(rng, &CAPTURES),
        _ => {}
    }
    damage(rng, &mut datagram.bytes, &mut corpus.borrow_mut());
    network.deliver(datagram);
}

/// A listener and connecting clients among damaged handshakes. An honest client then connects.
pub fn handshake(rng: &mut StdRng) -> u64 {
    let framing = pick(rng, &Framing::ALL);
    let mut network = Network::new(Route::clean(), framing.random_settings(rng), rng.random());
    let corpus = tap(&mut network, pick(rng, &[0.1, 0.5]));
    for _ in 0..4 {
        let own = if rng.random_bool(0.7) { framing } else { pick(rng, &Framing::ALL) };
        network.connect(own.random_settings(rng));
        for _ in 0..12 {
            network.run_for(millis(pick(rng, &[5, 10, 20, 100])));
            (0..8).for_each(|_| replay(&mut network, &corpus, rng));
        }
    }
    (0..20).for_each(|_| session::act(&mut network, rng));
    // The listener is restarted, so that inquiries and their answers are damaged too.
    let is_server = |node: &&mut Node| node.address.ip() == Network::LISTENER.ip();
    if rng.random_bool(0.3) {
        network
            .nodes
            .iter_mut()
            .filter(is_server)
            .for_each(|node| node.connection.abort_silently());
        network.nodes.iter_mut().filter(is_server).for_each(|node| node.is_off = true);
        network.listener = Listener::new(network.new_rng());
        for _ in 0..12 {
            network.run_for(millis(500));
            (0..8).for_each(|_| replay(&mut network, &corpus, rng));
        }
    }
    network.tap = None;
    let honest = network.connect(framing.settings());
    assert!(network.run_until(secs(20), |network| network[honest].state() == State::Connected));
    session::finish(&mut network);
    corpus.borrow().damaged
}

/// The two ends hear wild offers from each other, and then live with the terms that came of them.
pub fn offer(rng: &mut StdRng) -> u64 {
    const INPUTS: u64 = 200;
    let mut bodies = [Vec::new(), Vec::new()];
    for index in 0..INPUTS as usize {
        let mut body = forge::offer(rng).encode();
        if rng.random() {
            mutate(rng, &mut body, &bodies[0]);
        }
        if let Some(offer) = Offer::decode(&body) {
            assert_eq!(Offer::decode(&offer.encode()), Some(offer));
            bodies[index % 2] = body;
        }
    }
    let settings = Framing::Native.random_settings(rng);
    let mut network = Network::new(Route::clean(), settings.clone(), rng.random());
    network.tap = Some(Box::new(move |sent| {
        if let Ok(mut packet) = Packet::decode(&sent.bytes.clone()) {
            let body = &bodies[usize::from(sent.to == Network::LISTENER)];
            let offers = packet.chunks.iter_mut().filter(|it| matches!(it, Chunk::Extensions(_)));
            offers.for_each(|offer| *offer = Chunk::Extensions(body));
            sent.bytes = datagram(|writer| packet.encode(writer));
        }
        true
    }));
    network.connect(settings);
    network.run_for(secs(1));
    (0..200).for_each(|_| session::act(&mut network, rng));
    session::finish(&mut network);
    INPUTS
}

/// Damaged and forged packets among real ones. Forged frames are sealed with the real keys.
pub fn in_traffic(framing: Framing, rng: &mut StdRng) -> u64 {
    let settings = framing.random_settings(rng);
    let network = Network::pair(session::random_route(rng), &settings, rng.random());
    disturb(network, framing, rng)
}

/// The same on two or three links, while they and the interfaces come and go.
pub fn on_several_paths(rng: &mut StdRng) -> u64 {
    let framing = pick(rng, &[Framing::Native, Framing::Encrypted]);
    let routes: Vec<_> = (0..rng.random_range(2..4)).map(|_| session::random_route(rng)).collect();
    let network = session::on_several_paths(&routes, &framing.random_settings(rng), rng.random());
    disturb(network, framing, rng)
}

fn disturb(mut network: Network, framing: Framing, rng: &mut StdRng) -> u64 {
    let corpus = tap(&mut network, pick(rng, &[0.0, 0.02, 0.2]));
    let (mut forged, density) = (0, pick(rng, &[0.1, 0.5, 1.0]));
    for _ in 0..400 {
        session::act(&mut network, rng);
        if (0..2).any(|node| network[node].state() == State::Closed) {
            break;
        }
        if !rng.random_bool(density) {
            continue;
        }
        replay(&mut network, &corpus, rng);
        let node = rng.random_range(0..2);
        let id = network[1 - node].peer_id();
        let mut bytes = match framing {
            Framing::Classic => forge::classic_packet(rng, id),
            _ => forge::frames(rng),
        };
        if rng.random_bool(0.2) {
            mutate(rng, &mut bytes, &[]);
        }
        match framing {
            Framing::Classic => session::deliver(&mut network, node, bytes),
            _ if network.radios.is_empty() => session::deliver_frames(&mut network, node, &bytes),
            _ => {
                let way = (paths::id(rng), rng.random_range(0..=network.radios.len()));
                session::deliver_frames_on(&mut network, node, way, &bytes);
            }
        }
        forged += 1;
    }
    session::finish(&mut network);
    forged + corpus.borrow().damaged
}

/// A peer that ignores the window and repeats a pattern with rising numbers, while nobody reads.
pub fn flood(rng: &mut StdRng) -> u64 {
    const PACKETS: u64 = 3000;
    let framing = pick(rng, &[Framing::Classic, Framing::Native]);
    let mut settings = framing.settings();
    settings.receive_window = Some(256 << 10);
    let mut network = Network::pair(Route::clean(), &settings, rng.random());
    let (id, pause) = (network[1].peer_id(), millis(pick(rng, &[0, 0, 1, 20])));
    let (first, stride) = (pick(rng, &[0, 0, 1, 1 << 20]), pick(rng, &[1, 1, 2, 1000]));
    let (patterns, seed) = (rng.random_range(1..4), rng.random::<u32>());
    let (mut number, lanes) = (first, pick(rng, &[1, 1, 8, 3000]));
    for index in 0..PACKETS {
        let rng = &mut StdRng::seed_from_u64(u64::from(seed) + index % patterns);
        if framing == Framing::Classic {
            let mut header = forge::header(rng, id);
            (header.tsn, number) = (number as u32, number + stride);
            let chunks = vec![Chunk::Data { tag: 0, payload: forge::payload(rng) }];
            let bytes = datagram(|writer| Packet { header, chunks }.encode(writer));
            session::deliver(&mut network, 0, bytes);
        } else {
            let piece = if rng.random() { forge::piece(rng) } else { forge::lane_piece(rng) };
            let count = (1900 / (piece.data.len() + 30)).max(1);
            let frames = datagram(|writer| {
                for _ in 0..count * usize::from(piece.total <= LARGEST_MESSAGE as u64) {
                    let is_in_lane = piece.lane != NO_LANE;
                    let lane = if is_in_lane { 1 + index % lanes * 2 } else { NO_LANE };
                    Frame::Piece(Piece { lane, number, ..piece }).encode(writer);
                    number +=
                        if is_in_lane && stride < 3 { lane_cost(piece.total) } else { stride };
                }
            });
            session::deliver_frames(&mut network, 0, &frames);
        }
        network.run_for(pause);
    }
    session::assert_bounded(&network[1]);
    session::finish(&mut network);
    PACKETS
}
