use std::thread;

use mockets::{ErrorKind, Mocket, State};

use crate::support::*;

#[test]
fn both_handshakes_open_a_connection_on_a_new_port() {
    for keys in [&[], TWO_WAY] {
        let (server, port) = listener(&[]);
        let client = connected(port, keys);
        let accepted = server.accept(GUARD).unwrap();
        assert_talk(&accepted, &client);
        assert_eq!(client.peer_address(), accepted.local_address());
        assert_ne!(client.peer_address().unwrap().port(), port);
        assert_eq!(kind(client.connect(HOST, port, GUARD)), ErrorKind::WrongState);
    }
}

#[test]
fn one_listener_serves_names_both_families_and_second_addresses() {
    let (server, port) = listener(&[]);
    let hosts = ["localhost", "127.0.0.2", "0.0.0.0"].into_iter();
    for host in hosts.chain(crate::ipv6::loopback()) {
        let client = client(&[]);
        client.connect(host, port, GUARD).unwrap();
        let accepted = server.accept(GUARD).unwrap();
        assert_talk(&client, &accepted);
        assert_eq!(client.peer_address(), accepted.local_address(), "{host}");
    }
}

#[test]
fn a_bound_client_keeps_its_address_through_a_failed_connect() {
    let ((server, port), (_silent, silent_port)) = (listener(&[]), silent_port());
    let client = client(&[]);
    client.bind("127.0.0.3", 0).unwrap();
    let bound = client.local_address();
    assert_eq!(kind(client.bind(HOST, 0)), ErrorKind::WrongState);
    assert_eq!(kind(client.connect(HOST, silent_port, Some(millis(50)))), ErrorKind::NoAnswer);
    assert_eq!(kind(client.connect("::1", port, GUARD)), ErrorKind::Unresolved);
    client.connect(HOST, port, GUARD).unwrap();
    assert_eq!(server.accept(GUARD).unwrap().peer_address(), bound);
}

#[test]
fn a_failed_connect_can_be_tried_again() {
    let ((server, port), (_silent, silent_port)) = (listener(&[]), silent_port());
    let client = client(&[]);
    assert_eq!(kind(client.connect(HOST, silent_port, Some(millis(50)))), ErrorKind::NoAnswer);
    assert_eq!((client.state(), client.local_address()), (State::New, None));
    assert_eq!(kind(client.connect("no\0name", port, GUARD)), ErrorKind::Unresolved);
    assert_eq!(kind(client.connect(HOST, 0, GUARD)), ErrorKind::InvalidArgument);
    client.connect(HOST, port, GUARD).unwrap();
    assert_talk(&client, &server.accept(GUARD).unwrap());
}

#[test]
fn an_asynchronous_connect_is_pending_until_the_link_lets_it_through() {
    let (server, port) = listener(&[]);
    let client = client(&[]);
    assert_eq!(kind(client.finish_connect(NOW)), ErrorKind::WrongState);
    mute(&client, true);
    client.connect_async("localhost", port).unwrap();
    assert_eq!(kind(client.finish_connect(Some(millis(30)))), ErrorKind::TimedOut);
    assert_eq!(client.state(), State::Connecting);
    assert_eq!(kind(client.send(b"early", &options(|_| {}))), ErrorKind::WrongState);
    mute(&client, false);
    client.finish_connect(GUARD).unwrap();
    assert_talk(&client, &server.accept(GUARD).unwrap());
}

#[test]
fn close_and_abort_wake_a_blocked_connect() {
    let (_silent, port) = silent_port();
    type End = fn(&Mocket) -> mockets::Result<()>;
    for (end, expected) in
        [(Mocket::close as End, ErrorKind::Closed), (Mocket::abort, ErrorKind::Aborted)]
    {
        let client = client(&[]);
        thread::scope(|scope| {
            let connect = scope.spawn(|| client.connect(HOST, port, GUARD));
            eventually(|| client.state() == State::Connecting);
            end(&client).unwrap();
            assert_eq!(kind(connect.join().unwrap()), expected);
        });
    }
}

#[test]
fn calls_before_connecting_fail_at_once() {
    let client = client(&[]);
    assert_eq!(kind(client.receive(None)), ErrorKind::WrongState);
    assert_eq!(kind(client.flush(None)), ErrorKind::WrongState);
    assert_eq!(client.wait_closed(None).unwrap().messages, 0);
    assert_eq!((client.close(), client.send_room(), client.peer_address()), (Ok(()), 0, None));
}

#[test]
fn a_busy_port_is_an_error() {
    let (_busy, port) = silent_port();
    assert_eq!(kind(client(&[]).bind(HOST, port)), ErrorKind::Bind);
    let server = mockets::ServerMocket::new();
    assert_eq!(kind(server.listen(None, port)), ErrorKind::Bind);
    assert_ne!(server.listen(None, 0).unwrap(), port);
}
