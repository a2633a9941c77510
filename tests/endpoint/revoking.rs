//! `EndRevokedConnections`: a key that is taken away takes its connections along.

use std::fs;

use mockets::{CloseReason, ErrorKind, Mocket, ServerMocket, State};

use crate::support::*;

fn keyed(port: u16, key: u8) -> Mocket {
    let client = client(&[]);
    client.set_key(&[key; 32]).unwrap();
    client.connect(HOST, port, GUARD).unwrap();
    client
}

fn with_keys(is_on: &str) -> (ServerMocket, u16) {
    let server = ServerMocket::new();
    server.set("EndRevokedConnections", is_on).unwrap();
    server.add_key("lost", &[1; 32]).unwrap();
    server.add_key("kept", &[2; 32]).unwrap();
    let port = server.listen(None, 0).unwrap();
    (server, port)
}

#[track_caller]
fn assert_revoked(accepted: &Mocket, name: &str) {
    let failure = accepted.receive(GUARD).unwrap_err();
    assert_eq!(failure.kind(), ErrorKind::Security);
    assert!(failure.to_string().contains(&format!("{name:?} was revoked")), "{failure}");
}

#[test]
fn removing_a_key_ends_its_open_waiting_and_suspended_connections() {
    let (server, port) = with_keys("true");
    let [open, suspended, other] =
        [1, 1, 2].map(|key| (keyed(port, key), server.accept(GUARD).unwrap()));
    suspended.0.suspend(GUARD, GUARD).unwrap();
    let waiting = keyed(port, 1);
    send(&waiting, b"must not be read");
    waiting.flush(GUARD).unwrap();

    server.remove_key("lost").unwrap();
    assert_eq!([open.1.state(), suspended.1.state()], [State::Closed; 2]);
    assert_revoked(&open.1, "lost");
    assert_revoked(&suspended.1, "lost");
    assert_eq!(kind(server.accept(NOW)), ErrorKind::TimedOut);
    for client in [&open.0, &waiting] {
        assert_eq!(kind(client.receive(GUARD)), ErrorKind::ConnectionLost);
        assert_eq!(client.health().close_reason, Some(CloseReason::PeerAborted));
    }
    assert!(client(&[]).resume(&suspended.0.saved_state().unwrap(), Some(millis(300))).is_err());
    assert_talk(&other.0, &other.1);

    server.close().unwrap();
    server.add_key("kept", &[3; 32]).unwrap();
    assert_revoked(&other.1, "kept");
}

#[test]
fn without_the_setting_connections_outlive_their_key() {
    let (server, port) = with_keys("false");
    let (client, accepted) = (keyed(port, 1), server.accept(GUARD).unwrap());
    server.remove_key("lost").unwrap();
    assert_talk(&client, &accepted);
}

#[test]
fn a_key_file_that_goes_or_changes_is_noticed_even_once_the_listener_is_gone() {
    let directory = tempfile::tempdir().unwrap();
    let path = |name: &str| directory.path().join(format!("{name}.key"));
    let write = |name, key: u8| fs::write(path(name), format!("{key:02x}").repeat(32)).unwrap();
    ["removed", "replaced", "renamed"]
        .into_iter()
        .zip(1..)
        .for_each(|(name, key)| write(name, key));
    let (server, port) = listener(&[
        ("PreSharedKeyDirectory", directory.path().to_str().unwrap()),
        ("EndRevokedConnections", "true"),
    ]);
    let [removed, replaced, renamed] =
        [1, 2, 3].map(|key| (keyed(port, key), server.accept(GUARD).unwrap()));

    fs::rename(path("renamed"), path("new-name")).unwrap();
    fs::remove_file(path("removed")).unwrap();
    assert_revoked(&removed.1, "removed");
    drop(server);
    write("replaced", 4);
    assert_revoked(&replaced.1, "replaced");
    assert_talk(&renamed.0, &renamed.1);
}
