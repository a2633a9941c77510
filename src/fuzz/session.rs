//! Real connections and an erratic application, as the setting for bad input.

use std::fmt::{self, Write};

use rand::RngExt;
use rand::rngs::StdRng;

use super::mutate::{FILLER, pick};
use super::{lanes, paths};
use crate::message::{Flow, SendOptions};
use crate::protocol::{Connection, MAX_DATAGRAM};
use crate::settings::{PreSharedKey, Settings};
use crate::sim::workloads::connected_over;
use crate::sim::{Datagram, Network, Route, millis, on_link, secs};
use crate::wire::native::{HEADER_LENGTH, PathId};

/// Small, so that the bounds on memory are soon reached.
pub const LARGEST_MESSAGE: usize = 50_000;
/// With 256 KiB of window, a connection may hold under 1 MiB of data, at 5 characters a byte, and
/// 131,072 gaps in each reliable flow.
const LARGEST_FOOTPRINT: usize = 12 << 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Framing {
    Classic,
    Native,
    Encrypted,
}

impl Framing {
    pub const ALL: [Self; 3] = [Self::Classic, Self::Native, Self::Encrypted];

    pub fn settings(self) -> Settings {
        let key = PreSharedKey { name: "key".into(), bytes: [1; 32] };
        Settings {
            classic_framing: self == Self::Classic,
            keys: Vec::from_iter((self == Self::Encrypted).then_some(key)),
            max_message_size: LARGEST_MESSAGE,
            max_lanes: 8,
            lane_memory: 256 << 10,
            ..Settings::default()
        }
    }

    pub fn random_settings(self, rng: &mut StdRng) -> Settings {
        Settings {
            mtu: pick(rng, &[Settings::MIN_MTU, 300, 1450, 1450, Settings::MAX_MTU]),
            receive_window: pick(rng, &[None, None, Some(2048), Some(20_000)]),
            two_way_handshake: rng.random_bool(0.3),
            lane_memory: pick(rng, &[0, 50_000, 256 << 10]),
            cross_sequencing: rng.random_bool(0.3),
            // Making an RSA key takes as long as many cases.
            key_exchange: rng.random_bool(0.02),
            report_received_bytes: rng.random_bool(0.2),
            compression: rng.random_bool(0.3),
            isolate_lane_compression: rng.random(),
            ..self.settings()
        }
    }
}

pub fn random_route(rng: &mut StdRng) -> Route {
    let (kbit, delay_ms) = (pick(rng, &[64.0, 2000.0, 50_000.0]), pick(rng, &[1, 20, 300]));
    Route::new(kbit, delay_ms, pick(rng, &[0.0, 5.0, 20.0]))
}

/// A client and its server, with a second path open.
pub fn on_several_paths(routes: &[Route], settings: &Settings, seed: u64) -> Network {
    let mut network = connected_over(routes, settings, seed);
    let has_paths = |network: &mut Network| network[0].paths(network.now).len() > 1;
    assert!(network.run_until(secs(600), has_paths), "no second path was opened");
    network
}

pub fn send(network: &mut Network, node: usize, rng: &mut StdRng) {
    let options = SendOptions {
        flow: pick(rng, &Flow::ALL),
        tag: rng.random_range(0..3),
        priority: pick(rng, &[0, 5, 5, 255]),
        retry_timeout: rng.random_bool(0.1).then(|| millis(rng.random_range(0..500))),
        time_to_live: rng.random_bool(0.1).then(|| millis(rng.random_range(0..2000))),
        every_path: rng.random_bool(0.1),
        ..SendOptions::default()
    };
    let (now, size) = (network.now, pick(rng, &[1, 20, 20, 300, 1500, 6000]));
    if network[node].admits(size, &options) == Ok(true) {
        network[node].send(now, vec![FILLER; size], &options);
    }
}

/// One thing that an application might do, and then perhaps a pause.
pub fn act(network: &mut Network, rng: &mut StdRng) {
    let (node, now) = (rng.random_range(0..network.nodes.len()), network.now);
    if !network.radios.is_empty() && rng.random_bool(0.03) {
        return paths::act(network, node, rng);
    }
    let connection = &mut network[node];
    match rng.random_range(0..if connection.check_lanes().is_ok() { 2000 } else { 1000 }) {
        1000.. => lanes::act(now, connection, rng),
        0..600 => send(network, node, rng),
        600..680 => drop(connection.cancel(pick(rng, &Flow::ALL), rng.random_range(0..3))),
        680..690 => connection.forget_path(now),
        690..700 => {
            let mtu = rng.random_range(Settings::MIN_MTU..=Settings::MAX_MTU);
            connection.reconfigure(Settings { mtu, ..connection.settings().clone() });
        }
        700..705 => drop(connection.reestablish(now, 1, secs(5))),
        705..707 if !connection.health(now).classic => {
            drop(connection.suspend(now, millis(100), secs(1)));
        }
        707 => connection.close(now, None),
        712..730 => {
            let radio_silence = rng.random_bool(0.3);
            connection.reconfigure(Settings { radio_silence, ..connection.settings().clone() });
        }
        708..712 => network.begin_outage(secs(3)),
        _ => {
            while let Some(message) = connection.take_message() {
                assert!(!message.data.is_empty());
            }
        }
    }
    if rng.random() {
        network.run_for(millis(pick(rng, &[1, 1, 5, 20, 200])));
    }
}

/// Whatever has happened, a close with a time limit ends every connection.
pub fn finish(network: &mut Network) {
    // No late request may open another connection.
    network.tap = Some(Box::new(|datagram| datagram.to != Network::LISTENER));
    network.run_for(secs(2));
    let now = network.now;
    network.nodes.iter_mut().for_each(|node| node.connection.close(now, Some(secs(3))));
    let is_over = |network: &mut Network| {
        network.nodes.iter().all(|node| node.connection.next_timer().is_none())
    };
    assert!(network.run_until(secs(60), is_over), "a connection never closed");
}

/// Has a native connection number and seal these bytes as its own, and hands them to its peer.
pub fn deliver_frames(network: &mut Network, node: usize, frames: &[u8]) {
    deliver_frames_on(network, node, (0, 0), frames);
}

/// The same under any path's id, and by any link.
pub fn deliver_frames_on(
    network: &mut Network,
    node: usize,
    (path, link): (PathId, usize),
    frames: &[u8],
) {
    let longest = MAX_DATAGRAM - HEADER_LENGTH - 16;
    if let Some(bytes) = network[node].forge(path, &frames[..frames.len().min(longest)]) {
        let (from, to) = (on_link(link, network.nodes[node].address), network[node].peer());
        network.deliver_on(link, Datagram { from, to, bytes });
    }
}

/// Hands a datagram to the node's peer, as if from the node.
pub fn deliver(network: &mut Network, node: usize, bytes: Vec<u8>) {
    let (from, to) = (network.nodes[node].address, network[node].peer());
    network.deliver(Datagram { from, to, bytes });
}

/// Measures by the length of the debug form, which leaves out no collection, present or future.
pub fn assert_bounded(connection: &Connection) {
    struct Budget(usize);
    impl Write for Budget {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0 = self.0.checked_sub(text.len()).ok_or(fmt::Error)?;
            Ok(())
        }
    }
    let fits = write!(Budget(LARGEST_FOOTPRINT), "{connection:?}").is_ok();
    assert!(fits, "the connection holds too much");
}
