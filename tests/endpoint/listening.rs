use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, thread};

use mockets::{ErrorKind, Mocket, ServerMocket};

use crate::support::*;
use crate::tap::Tap;

#[test]
fn connections_inherit_from_the_listener_and_outlive_it() {
    let (server, port) = listener(&[("MTU", "600")]);
    server.set_identifier(Some("hub"));
    let client = connected(port, &[]);
    let accepted = server.accept(GUARD).unwrap();
    drop(server);
    assert_talk(&client, &accepted);
    assert_eq!(accepted.identifier().as_deref(), Some("hub"));
    assert_eq!(accepted.get("MTU").unwrap(), "600");
    eventually(|| is_free(port));
}

#[test]
fn the_file_is_read_anew_for_each_connection() {
    let path = format!("{}/listener-{}.conf", env!("CARGO_TARGET_TMPDIR"), std::process::id());
    let (server, port) = listener(&[]);
    fs::write(&path, "MTU=500\nConnectTimeout=11000").unwrap();
    server.read_config(&path).unwrap();
    server.set("ConnectTimeout", "22000").unwrap();
    fs::write(&path, "MTU=700\nConnectTimeout=11000").unwrap();
    let _client = connected(port, &[]);
    let accepted = server.accept(GUARD).unwrap();
    fs::remove_file(&path).unwrap();
    assert_eq!(accepted.get("MTU").unwrap(), "700");
    assert_eq!(accepted.get("ConnectTimeout").unwrap(), "22000");
}

#[test]
fn a_full_backlog_holds_further_clients_back() {
    let (server, port) = listener(&[("ListenBacklog", "1")]);
    let (_first, second) = (connected(port, &[]), client(&[]));
    second.connect_async(HOST, port).unwrap();
    assert_eq!(kind(second.finish_connect(Some(millis(100)))), ErrorKind::TimedOut);
    let _accepted = server.accept(GUARD).unwrap();
    second.finish_connect(GUARD).unwrap();
    assert_talk(&second, &server.accept(GUARD).unwrap());
}

#[test]
fn a_backlog_that_stays_full_refuses_a_client() {
    let (_server, port) = listener(&[("ListenBacklog", "1")]);
    let (_first, second) = (connected(port, &[]), client(&[("ConnectTimeout", "600000")]));
    second.connect_async(HOST, port).unwrap();
    let refusal = second.finish_connect(GUARD).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::HandshakeIncomplete);
    assert!(refusal.to_string().contains("backlog"), "{refusal}");
}

#[test]
fn close_wakes_accept_and_frees_the_port() {
    assert_eq!(kind(ServerMocket::new().accept(None)), ErrorKind::WrongState);
    let (server, port) = listener(&[]);
    assert_eq!(kind(server.accept(NOW)), ErrorKind::TimedOut);
    thread::scope(|scope| {
        let accept = scope.spawn(|| server.accept(None));
        thread::sleep(millis(20));
        server.close().unwrap();
        assert_eq!(kind(accept.join().unwrap()), ErrorKind::Closed);
    });
    eventually(|| is_free(port));
}

#[test]
fn clients_that_nobody_accepted_are_told_of_the_close() {
    let (server, port) = listener(&[]);
    let client = connected(port, &[]);
    drop(server);
    assert_eq!(kind(client.receive(GUARD)), ErrorKind::Closed);
}

#[test]
fn a_closed_listener_still_repeats_a_lost_last_reply() {
    let (server, port) = listener(&[]);
    let closed = Arc::new(AtomicBool::new(false));
    let (reopened, mut replies) = (Arc::clone(&closed), 0);
    let relay = Relay::new(port, move |from_listener| {
        replies += usize::from(from_listener);
        !from_listener || replies == 1 || reopened.load(Ordering::Relaxed)
    });
    let client = client(&[]);
    client.connect_async(HOST, relay.port).unwrap();
    let accepted = server.accept(GUARD).unwrap();
    drop(server);
    closed.store(true, Ordering::Relaxed);
    client.finish_connect(GUARD).unwrap();
    abort(&client, &accepted);
    eventually(|| is_free(port));
}

#[test]
fn accept_can_name_the_port() {
    for keys in [&[], TWO_WAY] {
        let (server, port) = listener(&[]);
        let (busy, named) = silent_port();
        assert_eq!(kind(server.accept_on_port(named, NOW)), ErrorKind::Bind);
        drop(busy);

        let client = client(keys);
        client.connect_async(HOST, port).unwrap();
        assert_eq!(kind(client.finish_connect(Some(millis(50)))), ErrorKind::TimedOut);
        let accepted = server.accept_on_port(named, GUARD).unwrap();
        client.finish_connect(GUARD).unwrap();
        assert_eq!(client.peer_address().unwrap().port(), named);
        assert_talk(&client, &accepted);

        let plain = crate::support::client(keys);
        plain.connect_async(HOST, port).unwrap();
        let accepted = server.accept(GUARD).unwrap();
        plain.finish_connect(GUARD).unwrap();
        assert_talk(&plain, &accepted);
    }
}

#[test]
fn a_shared_port_serves_all_clients_and_lasts_until_the_last_ends() {
    let (server, port) = listener(SHARED_PORT);
    let classic: Keys = &[("UseClassicFraming", "true")];
    let pairs =
        [&[], TWO_WAY, classic].map(|keys| (connected(port, keys), server.accept(GUARD).unwrap()));
    drop(server);
    for (client, accepted) in &pairs {
        assert_eq!(client.peer_address().unwrap().port(), port);
        assert_talk(client, accepted);
    }
    assert!(!is_free(port));
    drop(pairs);
    eventually(|| is_free(port));
}

/// The datagram with which a client opens the two-way handshake.
fn two_way_request() -> Vec<u8> {
    let (socket, port) = silent_port();
    let client = client(TWO_WAY);
    client.connect_async(HOST, port).unwrap();
    let mut request = vec![0; 2048];
    let length = socket.recv(&mut request).unwrap();
    request[..length].to_vec()
}

#[test]
fn two_way_requests_that_nobody_follows_up_are_bounded_and_never_accepted() {
    let (server, port) = listener(&[]);
    let request = two_way_request();
    let open_sockets = || fs::read_dir("/proc/self/fd").unwrap().count();
    for source in 0..600u32 {
        let socket = UdpSocket::bind((std::net::Ipv4Addr::from(0x7f01_0001 + source), 0)).unwrap();
        socket.set_read_timeout(GUARD).unwrap();
        socket.send_to(b"junk", (HOST, port)).unwrap();
        socket.send_to(&request, (HOST, port)).unwrap();
        socket.recv(&mut [0; 2048]).unwrap();
    }
    assert!(open_sockets() < 500);
    assert_eq!(kind(server.accept(NOW)), ErrorKind::TimedOut);
    let client = connected(port, TWO_WAY);
    assert_talk(&client, &server.accept(GUARD).unwrap());
}

#[test]
fn many_clients_connect_at_once() {
    let (server, port) = listener(&[]);
    let clients: Vec<_> = (0..30).map(|_| client(&[])).collect();
    clients.iter().for_each(|client| client.connect_async(HOST, port).unwrap());
    for (client, index) in clients.iter().zip(0..) {
        client.finish_connect(GUARD).unwrap();
        send(client, &[index]);
    }
    let mut heard: Vec<_> = (0..30).map(|_| receive(&server.accept(GUARD).unwrap())[0]).collect();
    heard.sort_unstable();
    assert_eq!(heard, (0..30).collect::<Vec<u8>>());
}

#[test]
fn listening_again_on_the_same_port_gives_the_port() {
    let server = ServerMocket::new();
    let port = server.listen(Some(HOST), 0).unwrap();
    assert_eq!([server.listen(Some(HOST), port), server.listen(None, port)], [Ok(port), Ok(port)]);
    for (host, other) in [(HOST, 0), (HOST, port ^ 1), ("127.0.0.2", port)] {
        assert_eq!(kind(server.listen(Some(host), other)), ErrorKind::WrongState);
    }
    assert_talk(&connected(port, &[]), &server.accept(GUARD).unwrap());
}

#[test]
fn a_client_is_told_the_message_limit_of_the_edited_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "MaximumMessageSize=5000").unwrap();
    let (server, port) = listener(&[]);
    server.read_config(&file).unwrap();
    for (limit, keys) in [(2000, &[][..]), (9000, &[]), (3000, TWO_WAY)] {
        fs::write(&file, format!("MaximumMessageSize={limit}")).unwrap();
        let client = connected(port, keys);
        let too_long = client.send(&pattern(0, limit + 1), &options(|_| {}));
        assert_eq!(kind(too_long), ErrorKind::MessageTooLarge);
        send(&client, &pattern(1, limit));
        assert!(receive(&server.accept(GUARD).unwrap()) == pattern(1, limit));
    }
}

#[test]
fn unaccepted_connections_share_one_bound_and_lose_nothing() {
    const BOUND: usize = 2 << 20;
    const LENGTH: usize = 1_500_000;
    for framing in ["false", "true"] {
        let bound = BOUND.to_string();
        let (server, port) = listener(&[("ListenBacklogBytes", &bound), ("ListenBacklog", "8")]);
        let keys: Keys = &[("UseClassicFraming", framing)];
        let clients: Vec<_> = (0..5).map(|_| connected(port, keys)).collect();
        clients.iter().for_each(|client| send(client, &pattern(1, LENGTH)));
        assert_eq!(kind(clients[0].flush(Some(millis(1500)))), ErrorKind::TimedOut);
        let delivered = |client: &Mocket| LENGTH - client.health().backlog.bytes as usize;
        assert!(clients.iter().map(delivered).sum::<usize>() <= BOUND);

        // With the pool used up, a new client still has its own part.
        let late = connected(port, keys);
        send(&late, &pattern(2, 20_000));
        late.flush(GUARD).unwrap();
        for expected in [pattern(1, LENGTH)].iter().cycle().take(5).chain([&pattern(2, 20_000)]) {
            assert!(receive(&server.accept(GUARD).unwrap()) == *expected);
        }
    }
}

#[test]
fn a_client_that_reaches_only_the_listeners_port_is_served_there() {
    for keys in [&[], TWO_WAY] {
        let server = ServerMocket::new();
        let port = server.listen(Some(HOST), 0).unwrap();
        // No other port of the tap's address leads to the server.
        let tap = Tap::new(port, |_| true);
        let client = client(keys);
        client.connect(tap.host, port, GUARD).unwrap();
        send(&client, b"through the firewall");
        let accepted = server.accept(GUARD).unwrap();
        assert_eq!(receive(&accepted), b"through the firewall");
        assert_eq!(accepted.local_address().unwrap().port(), port);
        drop(server);
        assert_talk(&client, &accepted);
        abort(&client, &accepted);
    }
}
