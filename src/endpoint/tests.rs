//! What the public API cannot set up. The other tests are in `tests/endpoint`.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use super::calls::connecting;
use super::driver::Driver;
use super::threads::Shared;
use super::{Mocket, ServerMocket};
use crate::config::Config;
use crate::net::dtls::{Context, Side};
use crate::{ErrorKind, SendOptions, net};

#[cfg(feature = "dtls")]
#[allow(clippy::duplicate_mod)]
#[path = "../../tests/endpoint/certificates.rs"]
mod certificates;

const GUARD: Option<Duration> = Some(Duration::from_secs(60));

/// Connects to a name that has two silent addresses, and then two of one server.
fn race(keys: &[(&str, &str)], bound_to: Option<&str>) {
    let shared = Shared::new(Driver::new(net::now(), Config::default(), None));
    let (client, server) = (Mocket::from_shared(shared.clone()), ServerMocket::new());
    // Long enough for the last address to start before the one before it has answered.
    for (key, value) in keys.iter().chain(&[("SimulatedDelay", "300")]) {
        client.set(key, value).and(server.set(key, value)).unwrap();
    }
    let port = server.listen(None, 0).unwrap();
    bound_to.inspect(|host| client.bind(host, 0).unwrap());
    let hosts = ["127.0.0.1"].into_iter().chain(crate::ipv6::loopback());
    let silent: Vec<_> = hosts.map(|host| UdpSocket::bind((host, 0)).unwrap()).collect();
    let live = [1, 2].map(|last| SocketAddr::from(([127, 0, 0, last], port)));
    let addresses = silent.iter().map(|it| it.local_addr().unwrap()).chain(live).collect();

    let (mut guard, now, timeout) = (shared.enter(), net::now(), GUARD.unwrap());
    let load = || Context::load(Side::Client, &guard.config().dtls_files).unwrap();
    let certificates = guard.config().dtls.then(load);
    connecting::prepare(&shared, &mut guard).unwrap();
    guard.connect(now, "name", timeout, certificates);
    guard.on_resolved(now, now + timeout, Ok(addresses));
    drop(guard);

    client.finish_connect(GUARD).unwrap();
    assert_eq!(client.local_address().unwrap().ip().to_string(), bound_to.unwrap_or("0.0.0.0"));
    client.send(b"hello", &SendOptions::default()).unwrap();
    assert_eq!(server.accept(GUARD).unwrap().receive(GUARD).unwrap().data, b"hello");
    assert_eq!(server.accept(Some(Duration::ZERO)).unwrap_err().kind(), ErrorKind::TimedOut);
}

#[test]
fn a_race_of_addresses_opens_one_connection() {
    race(&[], None);
    race(&[], Some("127.0.0.3"));
    race(&[("UseTwoWayHandshake", "true")], None);
}

#[cfg(feature = "dtls")]
#[test]
fn addresses_race_under_dtls_too() {
    let authority = certificates::Authority::new();
    let [certificate, key, _] = authority.issue();
    race(
        &[("DTLS", "true"), ("DTLSCertificateFile", &certificate), ("DTLSPrivateKeyFile", &key)],
        None,
    );
}

#[test]
fn a_forked_child_gets_errors_and_leaves_the_parent_connected() {
    let server = ServerMocket::new();
    let port = server.listen(Some("127.0.0.1"), 0).unwrap();
    let client = Mocket::new();
    client.connect("127.0.0.1", port, GUARD).unwrap();
    let accepted = server.accept(GUARD).unwrap();

    assert!(net::holds_in_forked_child(|| {
        let kinds = [client.receive(None).err(), server.accept(None).err(), client.close().err()];
        client.release();
        server.release();
        kinds.iter().all(|error| error.as_ref().map(|it| it.kind()) == Some(ErrorKind::WrongState))
    }));
    accepted.send(b"still here", &SendOptions::default()).unwrap();
    assert_eq!(client.receive(GUARD).unwrap().data, b"still here");
}
