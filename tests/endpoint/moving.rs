use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use mockets::{ErrorKind, Mocket, State};

use crate::support::*;

const CLASSIC: (&str, &str) = ("UseClassicFraming", "true");
const EXCHANGE: (&str, &str) = ("ExchangeKeys", "true");

fn port_of(connection: &Mocket) -> u16 {
    connection.local_address().unwrap().port()
}

fn move_and_talk(moving: &Mocket, staying: &Mocket) {
    let old = port_of(moving);
    moving.reestablish(GUARD).unwrap();
    assert_ne!(port_of(moving), old);
    assert_eq!(staying.peer_address().unwrap().port(), port_of(moving));
    assert_talk(moving, staying);
}

#[test]
fn either_side_reestablishes_in_either_framing() {
    for keys in [&[][..], &[CLASSIC, EXCHANGE]] {
        let (near, far) = pair(keys);
        assert_talk(&near, &far);
        let old = port_of(&near);
        move_and_talk(&near, &far);
        eventually(|| is_free(old));
        move_and_talk(&far, &near);
        move_and_talk(&near, &far);
    }
}

#[test]
fn a_stream_loses_nothing_to_moves_on_a_lossy_link() {
    const COUNT: usize = 200;
    let lossy = ("SimulatedLoss", "5");
    for keys in [&[lossy][..], &[lossy, CLASSIC, EXCHANGE]] {
        let (near, far) = pair(keys);
        thread::scope(|scope| {
            scope.spawn(|| (0..COUNT).for_each(|index| send(&far, &pattern(index, 2000))));
            for index in 0..COUNT {
                assert_eq!(receive(&near), pattern(index, 2000));
                if index % 40 == 0 {
                    near.reestablish(GUARD).unwrap();
                }
            }
        });
        abort(&near, &far);
    }
}

#[test]
fn the_classic_framing_needs_exchanged_keys() {
    let (near, far) = pair(&[CLASSIC]);
    let port = port_of(&near);
    assert_eq!(kind(near.reestablish(GUARD)), ErrorKind::Unsupported);
    assert_eq!(port_of(&near), port);
    assert_talk(&near, &far);
    assert_eq!(kind(client(&[]).reestablish(GUARD)), ErrorKind::WrongState);
}

#[test]
fn no_answer_ends_the_connection() {
    let (near, far) = pair(&[]);
    mute(&far, true);
    assert_eq!(kind(near.reestablish(Some(millis(100)))), ErrorKind::NoAnswer);
    assert_eq!(near.state(), State::Closed);
    abort(&near, &far);
}

#[test]
fn a_move_keeps_the_address_that_was_bound() {
    let (server, port) = listener(&[]);
    let near = client(&[]);
    near.bind("127.0.0.2", 0).unwrap();
    near.connect(HOST, port, GUARD).unwrap();
    let far = server.accept(GUARD).unwrap();
    move_and_talk(&near, &far);
    assert_eq!(far.peer_address().unwrap().ip().to_string(), "127.0.0.2");
}

#[test]
fn a_callback_can_reestablish() {
    let (near, far) = pair(WATCHFUL);
    let (near, far) = (Arc::new(near), Arc::new(far));
    let (ends, (tell, told)) = ([&near, &far].map(Arc::downgrade), mpsc::channel());
    near.on_peer_unreachable(Some(Box::new(move |_| {
        if let [Some(near), Some(far)] = ends.each_ref().map(|end| end.upgrade()) {
            mute(&far, false);
            _ = tell.send(near.reestablish(GUARD));
        }
        false
    })));
    mute(&far, true);
    told.recv().unwrap().unwrap();
    assert_talk(&near, &far);
}

#[test]
fn connections_move_to_and_from_a_shared_port_and_leave_the_others_alone() {
    for keys in [&[][..], &[CLASSIC, EXCHANGE]] {
        let (server, port) = listener(SHARED_PORT);
        let connect = || (connected(port, keys), server.accept(GUARD).unwrap());
        let ((near, far), (other_near, other_far)) = (connect(), connect());
        assert_talk(&near, &far);
        move_and_talk(&near, &far);
        assert_eq!(near.peer_address().unwrap().port(), port);
        move_and_talk(&far, &near);
        assert_talk(&other_near, &other_far);

        // The last connection to leave a closed listener takes its port along.
        server.close().unwrap();
        move_and_talk(&other_far, &other_near);
        eventually(|| is_free(port));
        assert_talk(&near, &far);
    }
}

/// Forwards to a listener's port from whichever of two outside ports `outside` names.
fn run_nat(inside: &UdpSocket, port: u16, outside: &AtomicUsize, stop: &AtomicBool) {
    let sockets = [silent_port().0, silent_port().0];
    sockets.iter().chain([inside]).for_each(|socket| socket.set_nonblocking(true).unwrap());
    let server = SocketAddr::new(HOST.parse().unwrap(), port);
    let (mut buffer, mut client) = ([0; 2048], server);
    while !stop.load(Ordering::Relaxed) {
        let socket = &sockets[outside.load(Ordering::Relaxed)];
        while let Ok((length, from)) = inside.recv_from(&mut buffer) {
            client = from;
            _ = socket.send_to(&buffer[..length], server);
        }
        while let Ok((length, _)) = socket.recv_from(&mut buffer) {
            _ = inside.send_to(&buffer[..length], client);
        }
        thread::sleep(millis(1));
    }
}

#[test]
fn a_shared_port_follows_a_nat_that_changes_its_port() {
    // The handshake names the listener's port, so the NAT needs the same on another address.
    let server = mockets::ServerMocket::new();
    server.set("ShareListenerPort", "true").unwrap();
    let port = server.listen(Some(HOST), 0).unwrap();
    let inside = UdpSocket::bind(("127.0.0.3", port)).unwrap();
    let flags = Arc::new((AtomicUsize::new(0), AtomicBool::new(false)));
    let nat_flags = Arc::clone(&flags);
    thread::spawn(move || run_nat(&inside, port, &nat_flags.0, &nat_flags.1));

    let near = client(&[]);
    near.connect("127.0.0.3", port, GUARD).unwrap();
    let far = server.accept(GUARD).unwrap();
    assert_talk(&near, &far);
    let before = far.peer_address();
    flags.0.store(1, Ordering::Relaxed);
    send(&far, b"sent into the change");
    send(&near, b"from the new port");
    assert_eq!(receive(&near), b"sent into the change");
    assert_eq!(receive(&far), b"from the new port");
    eventually(|| far.peer_address() != before);
    assert_talk(&far, &near);
    abort(&near, &far);
    flags.1.store(true, Ordering::Relaxed);
}
