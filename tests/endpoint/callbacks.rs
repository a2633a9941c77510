use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::time::Duration;

use mockets::{Carrier, CloseReason, ErrorKind, Mocket, ServerMocket, State};

use crate::support::*;

fn next<T>(channel: &mpsc::Receiver<T>) -> T {
    channel.recv_timeout(GUARD.unwrap()).unwrap()
}

#[test]
fn an_outage_is_reported_and_so_is_its_end() {
    let (client, server) = pair(WATCHFUL);
    let ((warn, warnings), (cheer, returns)) = (mpsc::channel(), mpsc::channel());
    client.on_peer_unreachable(Some(Box::new(move |silence| warn.send(silence).is_err())));
    client.on_peer_reachable(Some(Box::new(move |silence| _ = cheer.send(silence))));
    mute(&server, true);
    assert!(next(&warnings) >= millis(100));
    mute(&server, false);
    assert!(next(&returns) >= millis(100));
    assert_talk(&client, &server);
}

#[test]
fn returning_true_ends_the_connection_and_the_wait_in_drop() {
    let (client, server) = pair(WATCHFUL);
    for side in [&client, &server] {
        side.set("LingerTime", "0").unwrap();
        mute(side, true);
        send(side, b"never arrives");
        side.on_peer_unreachable(Some(Box::new(|_| true)));
    }
    drop(server);
    assert_eq!(kind(client.receive(GUARD)), ErrorKind::ConnectionLost);
    assert_eq!(client.health().close_reason, Some(CloseReason::PeerSilent));
}

#[test]
fn a_blocked_callback_stalls_no_timer() {
    let (client, server) = pair(WATCHFUL);
    let ((enter, entered), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    let released = Mutex::new(released);
    client.on_peer_unreachable(Some(Box::new(move |_| {
        _ = enter.send(());
        _ = released.lock().unwrap().recv();
        false
    })));
    mute(&server, true);
    next(&entered);
    mute(&client, true);
    send(&client, b"lost at first");
    // Over a dead link, only a timer can settle this one.
    let brief = client.send(b"brief", &options(|it| it.time_to_live = Some(millis(20)))).unwrap();
    eventually(|| client.progress(brief).is_none());
    mute(&client, false);
    mute(&server, false);
    assert_eq!(receive(&server), b"lost at first");
    assert!(client.stats().retransmitted_packets > 0);
    drop(release);
}

#[test]
fn a_callback_may_drop_its_own_connection() {
    let (client, server) = pair(WATCHFUL);
    let port = client.local_address().unwrap().port();
    let (tell, told) = mpsc::channel();
    let slot = Arc::new(Mutex::new(None));
    let owner = Arc::clone(&slot);
    let mut filling = slot.lock().unwrap();
    client.on_peer_unreachable(Some(Box::new(move |_| {
        let client: Mocket = owner.lock().unwrap().take().unwrap();
        let state = client.state();
        drop(client);
        tell.send(state).is_ok()
    })));
    *filling = Some(client);
    drop(filling);
    mute(&server, true);
    assert_eq!(next(&told), State::Connected);
    assert_eq!(told.recv_timeout(GUARD.unwrap()), Err(mpsc::RecvTimeoutError::Disconnected));
    eventually(|| is_free(port));
    server.abort().unwrap();
}

#[test]
fn dropping_waits_for_a_running_callback() {
    let (client, server) = pair(WATCHFUL);
    let (tell, told) = mpsc::channel();
    client.on_peer_unreachable(Some(Box::new(move |_| {
        tell.send("entered").unwrap();
        std::thread::sleep(millis(100));
        tell.send("left").is_ok()
    })));
    mute(&server, true);
    assert_eq!(next(&told), "entered");
    abort(&client, &server);
    drop(client);
    assert_eq!(told.try_recv(), Ok("left"));
}

#[test]
fn a_panic_on_one_of_our_threads_fails_the_callers() {
    let (client, server) = pair(WATCHFUL);
    client.on_peer_unreachable(Some(Box::new(|_| panic!("as the test intends"))));
    mute(&server, true);
    assert_eq!(kind(client.receive(GUARD)), ErrorKind::ConnectionLost);
    client.wait_closed(GUARD).unwrap();
    server.abort().unwrap();
}

#[test]
fn callbacks_in_a_ring_can_each_drop_the_next_connection() {
    for length in [2, 3] {
        let (clients, servers): (Vec<_>, Vec<_>) = (0..length).map(|_| pair(WATCHFUL)).unzip();
        let (all_entered, (tell, told)) = (Arc::new(Barrier::new(length)), mpsc::channel());
        let ring = Arc::new(Mutex::new(Vec::<Option<Mocket>>::new()));
        let mut filling = ring.lock().unwrap();
        for (index, client) in clients.into_iter().enumerate() {
            let (ring, all_entered, tell) = (Arc::clone(&ring), all_entered.clone(), tell.clone());
            client.on_peer_unreachable(Some(Box::new(move |_| {
                let next = ring.lock().unwrap()[(index + 1) % length].take();
                if let Some(next) = next {
                    all_entered.wait();
                    drop(next);
                    tell.send(()).unwrap();
                }
                true
            })));
            // With something undelivered, only a callback's answer ends the close.
            client.set("LingerTime", "0").unwrap();
            mute(&client, true);
            send(&client, b"never arrives");
            filling.push(Some(client));
        }
        drop(filling);
        servers.iter().for_each(|server| server.abort().unwrap());
        (0..length).for_each(|_| next(&told));
    }
}

#[test]
fn a_callback_that_drops_another_connection_waits_for_its_callback() {
    let ((first, first_peer), (second, second_peer)) = (pair(WATCHFUL), pair(WATCHFUL));
    let ((enter, entered), (tell, told)) = (mpsc::channel(), mpsc::channel());
    let leave = tell.clone();
    second.on_peer_unreachable(Some(Box::new(move |_| {
        _ = enter.send(());
        std::thread::sleep(millis(1500));
        leave.send("left").is_ok()
    })));
    let second = Mutex::new(Some((second, entered)));
    first.on_peer_unreachable(Some(Box::new(move |_| {
        let (second, entered) = second.lock().unwrap().take().unwrap();
        next(&entered);
        second.abort().unwrap();
        drop(second);
        tell.send("dropped").is_ok()
    })));
    abort(&first_peer, &second_peer);
    assert_eq!([next(&told), next(&told)], ["left", "dropped"]);
}

/// A carrier with no traffic, which runs some code on the listener's thread.
struct Errand(Mutex<Option<Box<dyn FnOnce() + Send>>>);

impl Carrier for Errand {
    fn bind(&self, _: SocketAddr) -> io::Result<()> {
        Ok(())
    }

    fn local_address(&self) -> io::Result<SocketAddr> {
        Ok(([127, 0, 0, 1], 70).into())
    }

    fn send_to(&self, _: &[u8], _: SocketAddr) -> io::Result<()> {
        Ok(())
    }

    fn receive(&self, _: &mut [u8], _: Duration) -> io::Result<(usize, SocketAddr)> {
        self.0.lock().unwrap().take().into_iter().for_each(|errand| errand());
        Err(io::ErrorKind::TimedOut.into())
    }
}

#[test]
fn a_ring_of_drops_may_go_through_a_listener() {
    let (client, peer) = pair(WATCHFUL);
    let (both_entered, (tell, told)) = (Arc::new(Barrier::new(2)), mpsc::channel());
    let server = Arc::new(Mutex::new(None));
    let (slot, entered, dropped) = (server.clone(), both_entered.clone(), tell.clone());
    client.on_peer_unreachable(Some(Box::new(move |_| {
        entered.wait();
        drop(slot.lock().unwrap().take());
        dropped.send(()).is_ok()
    })));
    let errand = Box::new(move || {
        both_entered.wait();
        drop(client);
        tell.send(()).unwrap();
    });
    let listener = ServerMocket::with_carrier(Box::new(Errand(Mutex::new(Some(errand)))));
    server.lock().unwrap().insert(listener).listen(None, 70).unwrap();
    peer.abort().unwrap();
    (0..2).for_each(|_| next(&told));
}
