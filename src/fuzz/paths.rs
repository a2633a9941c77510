//! Several radios: their frames with wild fields, and links and interfaces that come and go.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use rand::RngExt;
use rand::rngs::StdRng;

use super::mutate::{number, pick};
use crate::sim::{Network, millis, on_link};
use crate::wire::native::{AddressList, MOST_ADDRESSES, MOST_PATHS, PathEnd, PathId, PathList};

/// Mostly one that is in use.
pub fn id(rng: &mut StdRng) -> PathId {
    let count = pick(rng, &[3, 3, MOST_PATHS]);
    rng.random_range(0..count)
}

/// A huge one would make all later lists old news, so that is rare.
fn sequence(rng: &mut StdRng) -> u64 {
    if rng.random_bool(0.97) { rng.random_range(0..60) } else { number(rng) % (1 << 56) }
}

fn end(rng: &mut StdRng) -> PathEnd {
    PathEnd { interface: number(rng) as u32, is_standby: rng.random_bool(0.3) }
}

pub fn list(rng: &mut StdRng) -> PathList {
    let ends = std::array::from_fn(|_| rng.random_bool(0.7).then(|| end(rng)));
    PathList { sequence: sequence(rng), ends }
}

pub fn addresses(rng: &mut StdRng) -> AddressList {
    let count = rng.random_range(0..=MOST_ADDRESSES);
    let addresses = (0..count).map(|_| (end(rng), address(rng))).collect();
    AddressList { sequence: sequence(rng), addresses }
}

fn address(rng: &mut StdRng) -> SocketAddr {
    let real = on_link(id(rng), Network::LISTENER).ip();
    let odd: [IpAddr; 6] = [
        Ipv4Addr::UNSPECIFIED.into(),
        Ipv4Addr::BROADCAST.into(),
        Ipv4Addr::LOCALHOST.to_ipv6_mapped().into(),
        Ipv6Addr::from_bits(0xfe80 << 112 | 1).into(),
        Ipv4Addr::from_bits(rng.random()).into(),
        Ipv6Addr::from_bits(rng.random()).into(),
    ];
    let ip = if rng.random() { real } else { pick(rng, &odd) };
    // The simulator gives its first connection one of these ports.
    (ip, pick(rng, &[0, Network::LISTENER.port(), 10_001, 10_002])).into()
}

/// Takes a link down for a while, or gives a node other interfaces.
pub fn act(network: &mut Network, node: usize, rng: &mut StdRng) {
    let links = 0..=network.radios.len();
    if rng.random() {
        let length = millis(pick(rng, &[50, 500, 5000]));
        return network.begin_outage_on(rng.random_range(links), length);
    }
    let mut named: Vec<_> = links.map(|link| (link, rng.random_bool(0.2))).collect();
    named.retain(|_| rng.random_bool(0.8));
    network.name_links(node, rng.random_bool(0.9).then_some(&named));
}
