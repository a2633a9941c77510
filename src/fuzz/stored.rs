//! The targets that take saved state, files and status datagrams.

use std::fs;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::LazyLock;

use rand::RngExt;
use rand::rngs::StdRng;

use super::mutate::{mutate, number, pick};
use super::session::{self, Framing};
use crate::config::Config;
use crate::protocol::{Connection, SAVED_HEADER_LENGTH, saved_length};
use crate::settings::Settings;
use crate::sim::{Network, Route, millis, secs};
use crate::wire::status::{StatusCounts, StatusEvent, StatusNotice, StatusReport};

/// Every key, from the page that lists them.
static KEYS: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let (config, page) = (Config::default(), include_str!("../../docs/configuration.md"));
    page.split('`').filter(|word| config.get(word).is_ok()).collect()
});

/// Suspends node 0, and returns its state.
pub fn suspend(network: &mut Network) -> Vec<u8> {
    let now = network.now;
    network[0].suspend(now, millis(0), secs(600)).unwrap();
    assert!(network.run_until(secs(600), |network| network[0].poll_move() == Some(Ok(()))));
    network[0].save(network.now).unwrap()
}

/// Puts a restored connection in the place of node 0.
pub fn resume(network: &mut Network, mut connection: Connection) {
    connection.resume(network.now, network.nodes[0].address.port(), secs(20));
    network[0] = connection;
}

/// The state with another body, and the length and checksums to match.
pub fn with_body(state: &[u8], body: &[u8]) -> Vec<u8> {
    let checksum = |bytes: &[u8]| crc32fast::hash(bytes).to_be_bytes();
    let header = [&state[..12], &(body.len() as u64).to_be_bytes()].concat();
    [&header[..], &checksum(&header), body, &checksum(body)].concat()
}

/// Changes pile up in a state for as long as it is accepted. Gives the last one's connection.
fn change_state(
    state: &[u8],
    inputs: u64,
    restore: &mut impl FnMut(&[u8]) -> crate::Result<Connection>,
    rng: &mut StdRng,
) -> Connection {
    let mut restored = restore(state).expect("an undamaged state");
    let mut body = state[SAVED_HEADER_LENGTH..state.len() - 4].to_vec();
    // The peer would not answer if the ids or the secret changed, so some cases change little.
    let mut changes_left = pick(rng, &[1, 3, 8, 20]);
    for _ in 0..inputs / 2 {
        let mut damaged = state.to_vec();
        mutate(rng, &mut damaged, &body);
        assert!(damaged == state || restore(&damaged).is_err());
        assert!(saved_length(&damaged).ok().is_none_or(|length| length == state.len()));

        let mut changed = body.clone();
        mutate(rng, &mut changed, &body);
        if let Ok(connection) = restore(&with_body(state, &changed))
            && connection.peer() == restored.peer()
            && connection.peer_id() == restored.peer_id()
            && changes_left > 0
        {
            (restored, body, changes_left) = (connection, changed, changes_left - 1);
        }
    }
    restored
}

/// A real connection's state is changed, and then resumes with its peer.
pub fn saved_state(rng: &mut StdRng) -> u64 {
    const INPUTS: u64 = 100;
    let settings = pick(rng, &Framing::ALL).random_settings(rng);
    let routes = [(); 2].map(|()| session::random_route(rng));
    let mut network = match settings.classic_framing || rng.random() {
        true => Network::pair(routes[0].clone(), &settings, rng.random()),
        false => session::on_several_paths(&routes, &settings, rng.random()),
    };
    for _ in 0..rng.random_range(0..30) {
        let node = rng.random_range(0..2);
        session::send(&mut network, node, rng);
        (0..5).for_each(|_| super::lanes::act(network.now, &mut network[node], rng));
        if rng.random_bool(0.1) {
            network[node].cancel(pick(rng, &crate::Flow::ALL), 1);
        }
        network.run_for(millis(pick(rng, &[0, 1, 20])));
    }
    let state = suspend(&mut network);
    let now = network.now;
    let mut restore =
        |state: &[u8]| Connection::restore(now, settings.clone(), state, network.new_rng());
    let restored = change_state(&state, INPUTS, &mut restore, rng);
    resume(&mut network, restored);
    network.run_for(secs(3));
    (0..60).for_each(|_| session::act(&mut network, rng));
    session::finish(&mut network);
    INPUTS
}

/// The same for the recorded states, which have each format that a release has written.
pub fn recorded_state(rng: &mut StdRng) -> u64 {
    const INPUTS: u64 = 100;
    let name = pick(rng, &["v1-classic", "v1-native", "v1-encrypted", "v2-lanes"]);
    let mut network = Network::new(Route::clean(), Settings::default(), rng.random());
    let [client, server] = ["client", "server"].map(|end| {
        let path = format!("{}/tests/vectors/saved/{name}-{end}.bin", env!("CARGO_MANIFEST_DIR"));
        let state = fs::read(path).unwrap();
        let mut restore = |state: &[u8]| {
            Connection::restore(network.now, Settings::default(), state, network.new_rng())
        };
        change_state(&state, INPUTS / 2, &mut restore, rng)
    });
    for (address, mut end) in [server.peer(), client.peer()].into_iter().zip([client, server]) {
        end.continue_without_resuming();
        network.add(address, end);
    }
    (0..60).for_each(|_| session::act(&mut network, rng));
    session::finish(&mut network);
    INPUTS
}

fn line(rng: &mut StdRng) -> String {
    let words = [
        "true",
        "no",
        "auto",
        "none",
        "0",
        "1",
        "100",
        "0.1",
        "128",
        "2048",
        "4294967295",
        "1e308",
        "NaN",
        "-1",
        "50%",
        "[::1]:9",
        "192.0.2.1",
        "a.key",
        "radio0, sat0:standby",
        ".",
        "\"1\"",
        "“1” # é",
        "",
    ];
    let value =
        if rng.random_bool(0.3) { number(rng).to_string() } else { pick(rng, &words).into() };
    let (equals, end) = (pick(rng, &["=", " = "]), pick(rng, &["\n", "\r\n", " ; c\n"]));
    format!("{}{equals}{value}{end}", pick(rng, &KEYS))
}

/// As an editor might save it, and then perhaps damaged.
fn file(rng: &mut StdRng, text: &str) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    let mut bytes = match rng.random_range(0..8) {
        0 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        1 => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        2 => marked.into_bytes(),
        _ => text.as_bytes().to_vec(),
    };
    if rng.random_bool(0.7) {
        mutate(rng, &mut bytes, text.as_bytes());
    }
    // So that no path leads out of the temporary directory.
    bytes.iter_mut().filter(|byte| **byte == b'/').for_each(|byte| *byte = b'\\');
    bytes
}

/// Configuration and key files. Two connections then live with the settings that came of them.
pub fn configuration(rng: &mut StdRng) -> u64 {
    const FILES: u64 = 20;
    let outer = tempfile::tempdir().unwrap();
    let directory = outer.path().join("files");
    fs::create_dir(&directory).unwrap();
    let (path, mut config) = (directory.join("mockets.conf"), Config::default());
    for _ in 0..FILES / 2 {
        let digits = pick(rng, &["5a", "5A:", "0x5a, "]).repeat(32);
        fs::write(directory.join("a.key"), file(rng, &digits)).unwrap();
        let lines: String = (0..rng.random_range(0..20)).map(|_| line(rng)).collect();
        fs::write(&path, file(rng, &format!("{lines}PreSharedKeyFile=a.key\n"))).unwrap();
        if let Err(error) = config.read_file(&path) {
            assert!(error.to_string().len() < 20_000, "{error}");
        }
        drop(config.check());
    }
    for key in KEYS.iter().filter(|key| !key.starts_with("PreShared")) {
        let shown = config.get(key).unwrap();
        assert_eq!(config.clone().set(key, &shown), Ok(()));
    }

    let keys =
        if config.settings.classic_framing { Vec::new() } else { config.settings.keys.clone() };
    let settings = Settings { keys, key_exchange: false, ..config.settings };
    let mut network = Network::new(Route::manet(), settings.clone(), rng.random());
    network.connect(settings);
    network.run_for(secs(1));
    (0..100).for_each(|_| session::act(&mut network, rng));
    session::finish(&mut network);
    FILES
}

/// What decodes must encode to something that stays the same from then on.
pub fn status(rng: &mut StdRng) -> u64 {
    const INPUTS: u64 = 1000;
    let tags = (0..rng.random_range(0..5)).map(|tag| (tag, StatusCounts::default())).collect();
    let report = StatusEvent::Report(StatusReport { tags, ..StatusReport::default() });
    let address = SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, 1), 7000);
    let notice = StatusNotice {
        process_id: rng.random(),
        identifier: "é".repeat(rng.random_range(0..20)),
        local: address,
        remote: address,
        event: pick(rng, &[report.clone(), report, StatusEvent::Connected]),
    };
    let original = notice.encode();
    let mut parent = original.clone();
    for _ in 0..INPUTS {
        let mut bytes = parent.clone();
        mutate(rng, &mut bytes, &original);
        if let Some(notice) = StatusNotice::decode(&bytes) {
            parent = notice.encode();
            assert_eq!(StatusNotice::decode(&parent).map(|again| again.encode()).unwrap(), parent);
        }
    }
    INPUTS
}
