use std::thread;

use mockets::{CloseReason, ErrorKind, Flow, State};

use crate::support::*;

#[test]
fn dropping_delivers_what_is_queued() {
    let (client, server) = pair(&[]);
    let sender = client.sender(Flow::ReliableSequenced);
    (0..20).for_each(|index| send(&client, &pattern(index, 3000)));
    drop(client);
    assert_eq!(kind(sender.send(b"late")), ErrorKind::Closed);
    (0..20).for_each(|index| assert!(receive(&server) == pattern(index, 3000)));
    assert_eq!(kind(server.receive(GUARD)), ErrorKind::Closed);
    assert_eq!(server.health().close_reason, Some(CloseReason::Peer));
}

#[test]
fn an_orderly_close_leaves_nothing_and_frees_the_port() {
    let (client, server) = pair(&[("SimulatedDelay", "5")]);
    let port = client.local_address().unwrap().port();
    send(&client, b"last");
    client.close().unwrap();
    assert_eq!(kind(client.send(b"more", &options(|_| {}))), ErrorKind::Closed);
    assert_eq!(client.wait_closed(GUARD).unwrap().messages, 0);
    assert_eq!(server.wait_closed(GUARD).unwrap().messages, 0);
    assert_eq!((client.state(), receive(&server)), (State::Closed, b"last".to_vec()));
    eventually(|| is_free(port));
}

#[test]
fn a_deadline_reports_what_stayed_undelivered() {
    let (client, server) = pair(&[]);
    mute(&client, true);
    send(&client, &[0; 500]);
    client.close_within(millis(30)).unwrap();
    let left = client.wait_closed(GUARD).unwrap();
    assert_eq!((left.messages, left.bytes), (1, 500));
    assert_eq!(client.health().close_reason, Some(CloseReason::LingerExpired));
    assert!(client.flush(GUARD).is_err());
    abort(&client, &server);
}

#[test]
fn an_abort_can_tell_the_peer_and_leaves_an_ended_connection_alone() {
    for framing in ["false", "true"] {
        let (client, server) = pair(&[("UseClassicFraming", framing)]);
        client.abort_and_tell_peer().unwrap();
        assert_eq!(kind(client.receive(GUARD)), ErrorKind::Aborted);
        assert_eq!(kind(server.receive(GUARD)), ErrorKind::ConnectionLost);
        client.wait_closed(GUARD).unwrap();
        server.abort_and_tell_peer().unwrap();
        assert_eq!(client.health().close_reason, Some(CloseReason::Aborted));
        assert_eq!(server.health().close_reason, Some(CloseReason::PeerAborted));
    }
}

#[test]
fn abort_wakes_every_blocked_call() {
    let (client, server) = pair(&[]);
    mute(&client, true);
    fill(&client, 50_000);
    thread::scope(|scope| {
        let blocked = [
            scope.spawn(|| {
                loop {
                    if let Err(error) = client.send(&[0; 50_000], &options(|_| {})) {
                        break error.kind();
                    }
                }
            }),
            scope.spawn(|| kind(client.receive(None))),
            scope.spawn(|| kind(client.flush(None))),
        ];
        let closed = scope.spawn(|| client.wait_closed(None));
        thread::sleep(millis(30));
        client.abort().unwrap();
        blocked.into_iter().for_each(|call| assert_eq!(call.join().unwrap(), ErrorKind::Aborted));
        assert!(closed.join().unwrap().unwrap().messages > 0);
    });
    assert_eq!(kind(client.abort()), ErrorKind::WrongState);
    assert_eq!(kind(client.connect(HOST, 1, GUARD)), ErrorKind::WrongState);
    abort(&client, &server);
}

#[test]
fn dropping_wakes_a_blocked_sender() {
    let (client, server) = pair(&[("LingerTime", "30")]);
    mute(&client, true);
    let sender = client.sender(Flow::ReliableSequenced);
    let blocked = thread::spawn(move || {
        loop {
            if let Err(error) = sender.send(&[0; 50_000]) {
                break error.kind();
            }
        }
    });
    thread::sleep(millis(30));
    drop(client);
    assert_eq!(blocked.join().unwrap(), ErrorKind::Closed);
    server.abort().unwrap();
}

#[test]
fn a_peer_whose_port_is_closed_ends_nothing() {
    let (client, server) = pair(&[]);
    server.abort().unwrap();
    drop(server);
    // Each of these draws an ICMP error.
    (0..5).for_each(|_| send(&client, b"anyone?"));
    assert_eq!(kind(client.receive(Some(millis(100)))), ErrorKind::TimedOut);
    assert_eq!(client.state(), State::Connected);
    client.abort().unwrap();
}

#[test]
fn the_port_is_free_as_soon_as_a_connection_has_ended() {
    if !is_alone("true") {
        return;
    }
    for round in 0..100 {
        let (client, server) = pair(&[]);
        let port = client.local_address().unwrap().port();
        if round % 2 == 0 {
            client.abort().unwrap();
        } else {
            client.close().unwrap();
            client.wait_closed(GUARD).unwrap();
        }
        assert!(is_free(port), "round {round}");
        _ = server.abort();
    }
}
