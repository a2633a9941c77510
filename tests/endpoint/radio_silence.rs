//! `RadioSilence` on connections and listeners.

use std::net::UdpSocket;
use std::thread;

use mockets::{ErrorKind, Limit, State};

use crate::support::*;

const CHATTY: Keys = &[("KeepAliveTimeout", "10"), ("UDPReceiveTimeout", "500")];

#[test]
fn the_notice_has_left_on_return_and_nothing_follows_it_even_on_a_close() {
    let (near, far) = pair(CHATTY);
    assert_talk(&near, &far);
    far.set("SimulatedDelay", "100").unwrap();
    far.set("RadioSilence", "true").unwrap();
    let sent = far.stats().wire_bytes_sent;
    assert_eq!(far.health().limited_by, Limit::Outage);
    eventually(|| near.health().peer_radio_silence);
    send(&near, b"orders");
    assert_eq!(receive(&far), b"orders");
    assert_eq!(kind(far.reestablish(GUARD)), ErrorKind::WrongState);
    far.close().unwrap();
    far.wait_closed(GUARD).unwrap();
    thread::sleep(millis(200));
    assert_eq!((far.stats().wire_bytes_sent, near.state()), (sent, State::Connected));
    abort(&near, &far);
}

#[test]
fn a_listener_silences_all_its_connections_and_answers_nobody_until_it_is_lifted() {
    for keys in [&[][..], SHARED_PORT, TWO_WAY] {
        let (server, port) = listener(keys);
        let (accepted, far) = (connected(port, keys), server.accept(GUARD).unwrap());
        let waiting = connected(port, keys);
        send(&waiting, b"hello");
        waiting.flush(GUARD).unwrap();
        server.set("RadioSilence", "true").unwrap();
        assert_eq!(far.get("RadioSilence").unwrap(), "true");
        eventually(|| [&accepted, &waiting].iter().all(|it| it.health().peer_radio_silence));
        send(&far, b"later");
        let late = client(keys);
        late.connect_async(HOST, port).unwrap();
        thread::sleep(millis(300));
        assert_eq!((late.stats().wire_bytes_received, late.state()), (0, State::Connecting));
        assert_eq!(kind(accepted.receive(NOW)), ErrorKind::TimedOut);

        server.set("RadioSilence", "false").unwrap();
        assert_eq!(receive(&accepted), b"later");
        late.finish_connect(GUARD).unwrap();
    }
}

#[test]
fn a_connect_fails_at_once_and_sends_nothing() {
    let socket = UdpSocket::bind((HOST, 0)).unwrap();
    let silent = client(&[("RadioSilence", "true")]);
    let error = silent.connect(HOST, socket.local_addr().unwrap().port(), GUARD).unwrap_err();
    assert!(error.kind() == ErrorKind::WrongState && error.to_string().contains("RadioSilence"));
    socket.set_nonblocking(true).unwrap();
    assert!(socket.recv(&mut [0]).is_err());
}
