use std::os::fd::BorrowedFd;

use mockets::{CloseReason, ErrorKind, Event, Fate, Mocket};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::support::*;

fn is_readable(descriptor: BorrowedFd) -> bool {
    poll(&mut [PollFd::new(&descriptor, PollFlags::IN)], Some(&Timespec::default())).unwrap() == 1
}

/// As an event loop would, and past the silences that a loaded machine can cause.
fn next(connection: &Mocket) -> Event {
    loop {
        eventually(|| is_readable(connection.event_fd().unwrap()));
        match connection.next_event(NOW).unwrap() {
            Event::PeerSilent(_) | Event::PeerBack(_) => {}
            event => return event,
        }
    }
}

#[test]
fn a_whole_conversation_needs_no_blocking_call() {
    let (server, port) = listener(&[]);
    assert!(!is_readable(server.event_fd().unwrap()));
    let client = client(&[]);
    assert!(!is_readable(client.event_fd().unwrap()));
    client.connect_async(HOST, port).unwrap();
    assert_eq!(next(&client), Event::Connected);
    eventually(|| is_readable(server.event_fd().unwrap()));
    let accepted = server.accept(NOW).unwrap();
    assert!(!is_readable(server.event_fd().unwrap()));
    assert_eq!(next(&accepted), Event::Connected);

    let id = client.send(b"hello", &options(|it| it.receipt = true)).unwrap();
    assert_eq!(next(&accepted), Event::Message);
    let Event::Receipt(receipt) = next(&client) else { panic!("no receipt") };
    assert_eq!((receipt.id, receipt.fate), (id, Fate::Acknowledged));
    assert_eq!(accepted.receive(NOW).unwrap().data, b"hello");

    client.close().unwrap();
    assert_eq!(next(&client), Event::Closed(CloseReason::Local));
    assert_eq!(next(&accepted), Event::Closed(CloseReason::Peer));
    assert!(!is_readable(client.event_fd().unwrap()));
    assert_eq!(kind(client.next_event(None)), ErrorKind::Closed);
    server.close().unwrap();
    assert!(is_readable(server.event_fd().unwrap()));
}

#[test]
fn message_comes_again_only_after_a_receive_found_none() {
    let (client, server) = pair(&[("KeepAliveTimeout", "60000")]);
    assert_eq!(next(&server), Event::Connected);
    send(&client, b"first");
    assert_eq!(next(&server), Event::Message);
    send(&client, b"second");
    eventually(|| server.available_bytes() == 11);
    assert!(!is_readable(server.event_fd().unwrap()));
    while server.receive(NOW).is_ok() {}
    send(&client, b"third");
    assert_eq!(server.next_event(GUARD), Ok(Event::Message));
}

#[test]
fn writable_follows_a_send_that_found_no_room() {
    let (client, server) = pair(&[]);
    assert_eq!(next(&client), Event::Connected);
    mute(&client, true);
    fill(&client, 5000);
    mute(&client, false);
    assert_eq!(next(&client), Event::Writable);
    client.send(&[0; 5000], &options(|it| it.enqueue_timeout = NOW)).unwrap();
    abort(&client, &server);
}

#[test]
fn every_receipt_comes_before_the_end() {
    let (client, server) = pair(&[]);
    assert_eq!(next(&client), Event::Connected);
    mute(&client, true);
    client
        .send(b"stale", &options(|it| (it.receipt, it.time_to_live) = (true, Some(millis(5)))))
        .unwrap();
    assert!(matches!(next(&client), Event::Receipt(receipt) if receipt.fate == Fate::Expired));
    client.send(b"doomed", &options(|it| it.receipt = true)).unwrap();
    abort(&client, &server);
    assert!(matches!(next(&client), Event::Receipt(receipt) if receipt.fate == Fate::Unknown));
    assert_eq!(next(&client), Event::Closed(CloseReason::Aborted));
}

#[test]
fn silence_and_a_failed_connect_are_events() {
    let (client, server) = pair(WATCHFUL);
    assert_eq!(client.next_event(GUARD), Ok(Event::Connected));
    mute(&server, true);
    assert!(matches!(client.next_event(GUARD), Ok(Event::PeerSilent(_))));
    mute(&server, false);
    while !matches!(client.next_event(GUARD).unwrap(), Event::PeerBack(_)) {}

    let (_silent, port) = silent_port();
    let lonely = crate::support::client(&[("ConnectTimeout", "20")]);
    lonely.connect_async(HOST, port).unwrap();
    assert_eq!(next(&lonely), Event::Closed(CloseReason::ConnectFailed));
    assert_eq!(kind(lonely.finish_connect(NOW)), ErrorKind::NoAnswer);
}

#[test]
fn a_stream_write_that_withdraws_the_flushed_event_lowers_the_descriptor() {
    let (client, _server) = pair(&[("DataBufferingTime", "600000")]);
    let descriptor = client.event_fd().unwrap();
    mute(&client, true);
    send(&client, b"first");
    assert_eq!(kind(client.flush(NOW)), ErrorKind::TimedOut);
    while client.next_event(NOW).is_ok() {}
    mute(&client, false);
    eventually(|| client.health().backlog.messages == 0);
    client.write_stream(b"held", GUARD).unwrap();
    while client.next_event(NOW).is_ok() {}
    assert!(!is_readable(descriptor));
}
