//! Pre-shared keys.

use std::fs;
use std::path::PathBuf;

use mockets::{ErrorKind, Mocket, ServerMocket};
use tempfile::TempDir;

use crate::support::*;
use crate::tap::Tap;

const ALPHA: [u8; 32] = [0xa1; 32];
const BRAVO: [u8; 32] = [0xb2; 32];

fn hex(key: &[u8; 32]) -> String {
    key.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn save(directory: &TempDir, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
    let path = directory.path().join(name);
    fs::write(&path, content).unwrap();
    path
}

fn keyed_listener(settings: Keys, keys: &[(&str, &[u8; 32])]) -> (ServerMocket, u16) {
    let server = ServerMocket::new();
    settings.iter().for_each(|(key, value)| server.set(key, value).unwrap());
    keys.iter().for_each(|(name, key)| server.add_key(name, key).unwrap());
    let port = server.listen(Some(HOST), 0).unwrap();
    (server, port)
}

fn keyed_client(key: &[u8; 32]) -> Mocket {
    let client = client(&[]);
    client.set_key(key).unwrap();
    client
}

/// The listener's name for the key with which a client gets through.
fn admitted(server: &ServerMocket, port: u16, client: Mocket) -> String {
    client.connect(HOST, port, GUARD).unwrap();
    let accepted = server.accept(GUARD).unwrap();
    assert_talk(&client, &accepted);
    assert!(client.is_encrypted() && accepted.is_encrypted());
    accepted.key_name().unwrap()
}

/// Why a client is turned away. On a busy machine the refusal may take longer than a short try.
fn refusal(server: &ServerMocket, port: u16, client: &Mocket) -> String {
    let mut fault = None;
    eventually(|| {
        let fault = fault.insert(client.connect(HOST, port, Some(millis(100))).unwrap_err());
        fault.kind() == ErrorKind::Security
    });
    assert_eq!(kind(server.accept(NOW)), ErrorKind::TimedOut);
    fault.unwrap().to_string()
}

#[test]
fn a_key_keeps_messages_off_the_wire() {
    for key in [None, Some(&ALPHA)] {
        let (server, port) = keyed_listener(SHARED_PORT, key.map(|key| ("alpha", key)).as_slice());
        let tap = Tap::new(port, |_| true);
        let client = client(TWO_WAY);
        key.inspect(|key| client.set_key(key).unwrap());
        client.connect(tap.host, port, GUARD).unwrap();
        let accepted = server.accept(GUARD).unwrap();
        assert_talk(&client, &accepted);
        assert_eq!([tap.saw(b"ping"), tap.saw(b"pong")], [key.is_none(); 2]);
        assert_eq!(accepted.key_name().as_deref(), key.map(|_| "alpha"));
        assert_eq!(accepted.is_encrypted(), key.is_some());
    }
}

#[test]
fn strangers_get_no_connection_and_learn_why() {
    let (server, port) = keyed_listener(&[], &[("alpha", &ALPHA)]);
    assert!(refusal(&server, port, &keyed_client(&BRAVO)).contains("does not know our"));
    assert!(refusal(&server, port, &client(&[])).contains("requires a pre-shared key"));
    assert!(refusal(&server, port, &client(TWO_WAY)).contains("requires a pre-shared key"));

    let (server, port) = listener(&[]);
    assert!(refusal(&server, port, &keyed_client(&ALPHA)).contains("has no pre-shared key"));
    let (server, port) = listener(&[("UseClassicFraming", "true")]);
    assert!(refusal(&server, port, &keyed_client(&ALPHA)).contains("only the classic"));
}

#[test]
fn keys_are_rotated_and_revoked_while_listening() {
    let (server, port) = keyed_listener(&[], &[("old", &ALPHA)]);
    let early = keyed_client(&ALPHA);
    early.connect(HOST, port, GUARD).unwrap();
    let early_peer = server.accept(GUARD).unwrap();

    server.add_key("new", &BRAVO).unwrap();
    assert_eq!(admitted(&server, port, keyed_client(&BRAVO)), "new");
    assert_eq!(admitted(&server, port, keyed_client(&ALPHA)), "old");
    assert_eq!(kind(server.add_key("twin", &ALPHA)), ErrorKind::InvalidArgument);

    server.remove_key("old").unwrap();
    assert_eq!(kind(server.remove_key("old")), ErrorKind::InvalidArgument);
    assert!(refusal(&server, port, &keyed_client(&ALPHA)).contains("does not know our"));
    assert_talk(&early, &early_peer);

    server.remove_key("new").unwrap();
    assert!(refusal(&server, port, &keyed_client(&BRAVO)).contains("does not know our"));
    assert!(refusal(&server, port, &client(&[])).contains("requires a pre-shared key"));
}

#[test]
fn a_listener_follows_its_key_directory() {
    let directory = TempDir::new().unwrap();
    let alpha = save(&directory, "alpha.key", hex(&ALPHA));
    let server = ServerMocket::new();
    server.read_config(save(&directory, "listener.conf", "PreSharedKeyDirectory=.")).unwrap();
    let port = server.listen(Some(HOST), 0).unwrap();
    assert_eq!(admitted(&server, port, keyed_client(&ALPHA)), "alpha");
    assert_eq!(kind(server.remove_key("alpha")), ErrorKind::InvalidArgument);

    fs::remove_file(alpha).unwrap();
    save(&directory, "broken.key", "not a key");
    save(&directory, "bravo.key", hex(&BRAVO));
    assert_eq!(admitted(&server, port, keyed_client(&BRAVO)), "bravo");
    assert!(refusal(&server, port, &keyed_client(&ALPHA)).contains("does not know our"));
}

#[test]
fn a_key_file_is_read_once_from_beside_the_configuration_file() {
    let directory = TempDir::new().unwrap();
    let key = save(&directory, "platoon.key", hex(&ALPHA));
    let file = save(&directory, "node.conf", "PreSharedKeyFile = platoon.key");
    let (server, client) = (ServerMocket::new(), client(&[]));
    server.read_config(&file).unwrap();
    client.read_config(&file).unwrap();
    fs::remove_file(key).unwrap();
    let port = server.listen(Some(HOST), 0).unwrap();
    assert_eq!(admitted(&server, port, client), "platoon");
}

#[test]
fn a_key_that_cannot_be_used_stops_connect_and_listen() {
    let directory = TempDir::new().unwrap();
    save(&directory, "good.key", hex(&ALPHA));
    save(&directory, "short.key", &hex(&ALPHA)[2..]);
    let (_socket, port) = silent_port();
    for text in [
        "PreSharedKeyFile=missing.key",
        "PreSharedKeyFile=short.key",
        "PreSharedKeyFile=",
        "PreSharedKeyFile good.key",
        "PreSharedKeyFiel=good.key",
        "PreSharedKeyDirectory=missing",
        "PreSharedKeyFile=good.key\nUseClassicFraming=true",
    ] {
        let file = save(&directory, "node.conf", text);
        let (server, client) = (ServerMocket::new(), client(&[]));
        _ = (server.read_config(&file), client.read_config(&file));
        assert_eq!(kind(server.listen(Some(HOST), 0)), ErrorKind::Security, "{text}");
        assert_eq!(kind(client.connect(HOST, port, GUARD)), ErrorKind::Security, "{text}");
    }
}

#[test]
fn protection_cannot_change_once_it_is_too_late() {
    let directory = TempDir::new().unwrap();
    let key = save(&directory, "alpha.key", hex(&ALPHA));
    let key = key.to_str().unwrap();
    let (server, port) = listener(&[]);
    for end in [connected(port, &[]), server.accept(GUARD).unwrap()] {
        assert_eq!(kind(end.set_key(&ALPHA)), ErrorKind::Security);
        assert_eq!(kind(end.set("PreSharedKeyFile", key)), ErrorKind::Security);
        assert_eq!(kind(end.set("DTLS", "true")), ErrorKind::Security);
        assert!(!end.is_encrypted());
    }
    assert_eq!(kind(server.add_key("alpha", &ALPHA)), ErrorKind::Security);
    assert_eq!(kind(server.set("DTLS", "true")), ErrorKind::Security);

    let (server, port) = listener(&[("PreSharedKeyFile", key)]);
    assert_eq!(kind(server.set("PreSharedKeyFile", "none")), ErrorKind::Security);
    assert_eq!(kind(server.set("UseClassicFraming", "true")), ErrorKind::Security);
    assert_eq!(admitted(&server, port, keyed_client(&ALPHA)), "alpha");
}

#[test]
fn a_file_that_comes_to_ask_for_a_key_gets_no_more_plain_connections() {
    let directory = TempDir::new().unwrap();
    save(&directory, "alpha.key", hex(&ALPHA));
    let server = ServerMocket::new();
    server.read_config(save(&directory, "listener.conf", "")).unwrap();
    let port = server.listen(Some(HOST), 0).unwrap();
    save(&directory, "listener.conf", "PreSharedKeyFile=alpha.key");
    assert!(client(&[]).connect(HOST, port, Some(millis(300))).is_err());
    assert_eq!(kind(server.accept(NOW)), ErrorKind::TimedOut);
}

#[test]
fn a_resumed_connection_stays_encrypted() {
    let (server, port) = keyed_listener(&[], &[("alpha", &ALPHA)]);
    let first = keyed_client(&ALPHA);
    first.connect(HOST, port, GUARD).unwrap();
    let accepted = server.accept(GUARD).unwrap();
    first.suspend(GUARD, GUARD).unwrap();
    let state = first.saved_state().unwrap();
    assert!(!state.windows(ALPHA.len()).any(|window| window == ALPHA));

    let second = client(&[]);
    second.resume(&state, GUARD).unwrap();
    assert!(second.is_encrypted());
    assert_talk(&second, &accepted);
}

#[test]
#[cfg(not(feature = "dtls"))]
fn dtls_is_an_error_in_a_build_without_it() {
    let (_socket, port) = silent_port();
    let fault = client(&[("DTLS", "true")]).connect(HOST, port, GUARD).unwrap_err();
    assert!(fault.to_string().contains("this build has no DTLS"), "{fault}");
    let server = ServerMocket::new();
    server.set("DTLS", "true").unwrap();
    assert_eq!(kind(server.listen(Some(HOST), 0)), ErrorKind::Security);
}
