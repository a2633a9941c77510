//! A client learns that its server was restarted, and never mistakes a live one for that.

use std::io::{self, BufRead, BufReader, Read};
use std::process::{Command, Stdio};
use std::{env, thread};

use mockets::{CloseReason, ErrorKind, Mocket, ServerMocket, State};

use crate::support::*;

/// Longer than a client takes to notice a restart.
const OUTAGE_MS: u64 = 7000;

fn listen_again(port: u16, keys: Keys) -> ServerMocket {
    let server = ServerMocket::new();
    keys.iter().for_each(|(key, value)| server.set(key, value).unwrap());
    eventually(|| server.listen(None, port).is_ok());
    server
}

#[track_caller]
fn assert_restarted(client: &Mocket) {
    assert_eq!(kind(client.receive(GUARD)), ErrorKind::ConnectionLost);
    assert_eq!(client.health().close_reason, Some(CloseReason::PeerRestarted));
}

fn survive_outage(client: &Mocket, accepted: &Mocket) {
    mute(accepted, true);
    send(client, b"anyone?");
    assert_eq!(kind(client.receive(Some(millis(OUTAGE_MS)))), ErrorKind::TimedOut);
    mute(accepted, false);
    assert_eq!(receive(accepted), b"anyone?");
    assert_talk(accepted, client);
}

#[test]
fn a_restart_ends_the_old_connection_and_nothing_else_does() {
    let key = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&key, "5a".repeat(32)).unwrap();
    let keyed = ("PreSharedKeyFile", key.path().to_str().unwrap());
    let run = |keys: Keys| {
        let (server, port) = listener(keys);
        let (client, accepted) = (connected(port, keys), server.accept(GUARD).unwrap());
        assert_talk(&client, &accepted);
        survive_outage(&client, &accepted);
        accepted.abort().unwrap();
        drop(server);
        let server = listen_again(port, keys);
        assert_restarted(&client);
        assert_talk(&connected(port, keys), &server.accept(GUARD).unwrap());
    };
    let cases: [Keys; 5] = [&[], SHARED_PORT, TWO_WAY, &[keyed], &[keyed, SHARED_PORT[0]]];
    thread::scope(|scope| cases.into_iter().for_each(|keys| _ = scope.spawn(move || run(keys))));
}

#[test]
fn a_restart_is_noticed_when_a_new_connection_has_the_old_ones_port() {
    let (server, port) = listener(&[]);
    let (old, accepted) = (connected(port, &[]), server.accept(GUARD).unwrap());
    assert_talk(&old, &accepted);
    let own_port = accepted.local_address().unwrap().port();
    mute(&old, true);
    accepted.abort().unwrap();
    drop(server);
    let server = listen_again(port, &[]);
    eventually(|| kind(server.accept_on_port(own_port, NOW)) == ErrorKind::TimedOut);
    let (new, accepted) = (connected(port, &[]), server.accept_on_port(own_port, GUARD).unwrap());
    mute(&old, false);
    assert_restarted(&old);
    assert_talk(&new, &accepted);
}

#[test]
fn a_connection_outlives_a_listener_that_is_closed_and_reopened() {
    let (server, port) = listener(&[]);
    let (client, accepted) = (connected(port, &[]), server.accept(GUARD).unwrap());
    assert_talk(&client, &accepted);
    server.close().unwrap();
    eventually(|| server.listen(None, port).is_ok());
    survive_outage(&client, &accepted);
    accepted.abort().unwrap();
    assert_restarted(&client);
}

#[test]
fn a_connection_outlives_a_listener_that_another_process_reopens() {
    if let Ok(port) = env::var("MOCKETS_TEST_PORT") {
        let _server = listen_again(port.parse().unwrap(), &[]);
        eprintln!("listening");
        io::stdin().read_to_end(&mut Vec::new()).unwrap();
        return;
    }
    let (server, port) = listener(&[]);
    let (client, accepted) = (connected(port, &[]), server.accept(GUARD).unwrap());
    assert_talk(&client, &accepted);
    drop(server);
    let mut other = Command::new(env::current_exe().unwrap())
        .args(["--exact", "--nocapture", thread::current().name().unwrap()])
        .env("MOCKETS_TEST_PORT", port.to_string())
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(other.stderr.take().unwrap()).lines();
    assert_eq!(lines.next().unwrap().unwrap(), "listening");
    survive_outage(&client, &accepted);
    accepted.abort().unwrap();
    assert_restarted(&client);
    assert!(other.wait().unwrap().success());
}

#[test]
fn a_server_that_suspends_or_moves_is_not_taken_for_restarted() {
    let run = |keys: Keys, suspends: bool| {
        let (server, port) = listener(keys);
        let (client, accepted) = (connected(port, keys), server.accept(GUARD).unwrap());
        assert_talk(&client, &accepted);
        drop(server);
        if suspends {
            accepted.suspend(GUARD, GUARD).unwrap();
        } else {
            accepted.reestablish(GUARD).unwrap();
        }
        let _server = listen_again(port, keys);
        if !suspends {
            return survive_outage(&client, &accepted);
        }
        assert_eq!(kind(client.receive(Some(millis(OUTAGE_MS)))), ErrorKind::TimedOut);
        assert_eq!(client.state(), State::PeerSuspended);
        let moved = crate::support::client(&[]);
        moved.resume(&accepted.saved_state().unwrap(), GUARD).unwrap();
        survive_outage(&client, &moved);
    };
    let cases = [(&[][..], true), (&[], false), (SHARED_PORT, true), (SHARED_PORT, false)];
    thread::scope(|scope| {
        cases.map(|(keys, suspends)| scope.spawn(move || run(keys, suspends))).map(drop)
    });
}

#[test]
fn a_server_that_moves_during_an_outage_is_not_taken_for_restarted() {
    let (server, port) = listener(&[]);
    let (client, accepted) = (connected(port, &[]), server.accept(GUARD).unwrap());
    assert_talk(&client, &accepted);
    drop(server);
    let _server = listen_again(port, &[]);
    mute(&accepted, true);
    thread::scope(|scope| {
        let moving = scope.spawn(|| accepted.reestablish(GUARD));
        assert_eq!(kind(client.receive(Some(millis(OUTAGE_MS)))), ErrorKind::TimedOut);
        mute(&accepted, false);
        moving.join().unwrap().unwrap();
    });
    assert_talk(&client, &accepted);
}
