use std::sync::{Arc, Mutex, mpsc};

use mockets::{CloseReason, ErrorKind, State};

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
        let client: mockets::Mocket = owner.lock().unwrap().take().unwrap();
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
