use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::{iter, thread};

use mockets::{ErrorKind, Event, Fate, Lane, Mocket, SendOptions, State};

use crate::support::*;

const PATIENT: SendOptions = SendOptions::new().enqueue_timeout(GUARD.unwrap());
const AT_ONCE: SendOptions = SendOptions::new().enqueue_timeout(NOW.unwrap());

fn open(connection: &Mocket) -> Lane {
    connection.open_lane("", 5, GUARD).unwrap()
}

/// Both ends of a lane that the first connection opens.
fn lane_pair(from: &Mocket, to: &Mocket) -> (Lane, Lane) {
    let near = open(from);
    assert_eq!(kind(near.receive(NOW)), ErrorKind::TimedOut);
    (near, to.accept_lane(GUARD).unwrap())
}

fn next(lane: &Lane) -> Vec<u8> {
    lane.receive(GUARD).unwrap().data
}

fn read_all(lane: &Lane) -> io::Result<Vec<u8>> {
    let mut data = Vec::new();
    lane.stream(GUARD).read_to_end(&mut data).map(|_| data)
}

/// Writes until the peer, which must not read, takes no more. Tells how many bytes that was.
fn clog(lane: &Lane) -> usize {
    let write = || lane.stream(Some(millis(300))).write(&[7; 1 << 16]).ok();
    let total = iter::from_fn(write).take(10_000).sum();
    assert!(total < 200 << 20, "the lane has no bound");
    total
}

fn await_event(connection: &Mocket, event: Event) {
    while connection.next_event(GUARD).unwrap() != event {}
}

#[test]
fn either_side_opens_a_lane_with_a_label_and_a_priority() {
    let (client, server) = pair(&[]);
    for (from, to) in [(&client, &server), (&server, &client)] {
        let near = from.open_lane("grüße", 9, GUARD).unwrap();
        near.send(b"ask", &PATIENT.tag(3)).unwrap();
        near.finish().unwrap();
        assert_eq!(kind(near.send(b"more", &PATIENT)), ErrorKind::Closed);

        let far = to.accept_lane(GUARD).unwrap();
        assert_eq!((far.id(), far.label(), far.priority()), (near.id(), "grüße", Ok(9)));
        far.set_priority(2).unwrap();
        assert_eq!((far.priority(), near.priority()), (Ok(2), Ok(9)));
        let message = far.receive(GUARD).unwrap();
        assert_eq!((&message.data[..], message.tag), (&b"ask"[..], 3));
        assert_eq!(kind(far.receive(GUARD)), ErrorKind::Closed);
        far.send(b"answer", &PATIENT).unwrap();
        drop(far);
        assert_eq!(read_all(&near).unwrap(), b"answer");
        assert_eq!(kind(to.receive(NOW)), ErrorKind::TimedOut);
    }
}

#[test]
fn bad_labels_and_connections_without_lanes_are_named() {
    assert_eq!(kind(Mocket::new().open_lane("", 5, NOW)), ErrorKind::WrongState);
    let (client, _server) = pair(&[]);
    for label in ["a\0b", &"x".repeat(256)] {
        assert_eq!(kind(client.open_lane(label, 5, NOW)), ErrorKind::InvalidArgument);
    }
    for keys in [[("UseClassicFraming", "true")], [("MaximumLanes", "0")]] {
        let (listener, port) = listener(&keys);
        let (client, server) = (connected(port, &[]), listener.accept(GUARD).unwrap());
        for end in [&client, &server] {
            assert_eq!(kind(end.open_lane("", 5, GUARD)), ErrorKind::Unsupported);
            assert_eq!(kind(end.accept_lane(GUARD)), ErrorKind::Unsupported);
        }
        assert_talk(&client, &server);
    }
}

#[test]
fn a_lane_that_nobody_reads_holds_up_nothing_and_loses_nothing() {
    let (client, server) = pair(&[]);
    let (stuck, unread) = lane_pair(&client, &server);
    let written = clog(&stuck);
    assert_talk(&client, &server);
    let (near, far) = lane_pair(&client, &server);
    let data = pattern(1, 3 << 20);
    near.send(&data, &PATIENT).unwrap();
    assert!(next(&far) == data);
    drop(stuck);
    assert_eq!(read_all(&unread).unwrap().len(), written);
}

#[test]
fn only_a_finish_reads_as_the_end() {
    let (client, server) = pair(&[]);
    let [reset, panicked, cut, finished] = [(); 4].map(|()| lane_pair(&client, &server));
    reset.0.reset(77).unwrap();
    let failure = reset.1.receive(GUARD).unwrap_err();
    assert_eq!((failure.kind(), failure.reset_code()), (ErrorKind::LaneReset, Some(77)));
    reset.1.send(b"the other way", &PATIENT).unwrap();
    assert_eq!(next(&reset.0), b"the other way");

    let writer = thread::spawn(move || panic!("half way through {:?}", { panicked.0 }));
    assert!(writer.join().is_err());
    assert_eq!(read_all(&panicked.1).unwrap_err().kind(), io::ErrorKind::ConnectionReset);

    cut.0.send(b"half", &PATIENT).unwrap();
    finished.0.send(b"whole", &PATIENT).unwrap();
    drop(finished.0);
    drop(client);
    server.wait_closed(GUARD).unwrap();
    assert_eq!(read_all(&finished.1).unwrap(), b"whole");
    assert_eq!(next(&cut.1), b"half");
    assert_eq!(kind(cut.1.receive(GUARD)), ErrorKind::ConnectionLost);
    assert_eq!(kind(cut.0.receive(GUARD)), ErrorKind::ConnectionLost);
    assert_eq!(kind(server.accept_lane(GUARD)), ErrorKind::Closed);
}

#[test]
fn a_stop_ends_the_calls_that_wait_at_both_ends() {
    let (client, server) = pair(&[]);
    let (near, far) = lane_pair(&client, &server);
    clog(&near);
    thread::scope(|scope| {
        let sender = scope.spawn(|| near.send(&[1; 1 << 16], &PATIENT));
        let reader = scope.spawn(|| near.receive(GUARD));
        thread::sleep(millis(50));
        far.stop(9).unwrap();
        assert_eq!(sender.join().unwrap().unwrap_err().reset_code(), Some(9));
        near.stop(0).unwrap();
        assert_eq!(kind(reader.join().unwrap()), ErrorKind::Closed);
    });
}

#[test]
fn cancels_replacements_and_times_to_live_stay_within_their_lane() {
    let (client, server) = pair(&[]);
    let [(near, far), (other, other_far)] = [(); 2].map(|()| lane_pair(&client, &server));
    mute(&client, true);
    let asking = PATIENT.receipt(true);
    let ids = [
        near.send(b"cancelled", &asking.tag(1)),
        near.send(b"replaced", &asking.tag(2)),
        near.send(b"stale", &asking.time_to_live(millis(20))),
        other.send(b"untouched", &asking.tag(1)),
    ];
    assert!(near.cancel(1).unwrap() > 0);
    near.replace(2, b"new", &PATIENT).unwrap();
    let mut fates = HashMap::new();
    while fates.len() < ids.len() {
        if let Event::Receipt(receipt) = client.next_event(GUARD).unwrap() {
            fates.insert(receipt.id, receipt.fate);
            mute(&client, fates.len() < 3);
        }
    }
    let expected = [Fate::Cancelled, Fate::Cancelled, Fate::Expired, Fate::Acknowledged];
    assert_eq!(ids.map(|id| fates[&id.unwrap()]), expected);
    assert_eq!((next(&far), next(&other_far)), (b"new".to_vec(), b"untouched".to_vec()));
}

#[test]
fn events_tell_when_a_call_is_worth_another_try() {
    let (client, server) = pair(&[]);
    let near = open(&client);
    near.send(b"first", &PATIENT).unwrap();
    await_event(&server, Event::LaneOpened);
    let far = server.accept_lane(NOW).unwrap();
    assert_eq!(server.next_event(NOW), Ok(Event::LaneReadable(far.id())));
    assert_eq!(next(&far), b"first");
    assert_eq!(kind(server.next_event(NOW)), ErrorKind::TimedOut);

    let written = clog(&near);
    await_event(&server, Event::LaneReadable(far.id()));
    while client.next_event(NOW).is_ok() {}
    assert_eq!(kind(near.send(&[1; 1 << 16], &AT_ONCE)), ErrorKind::TimedOut);
    far.stream(GUARD).read_exact(&mut vec![0; written]).unwrap();
    await_event(&client, Event::LaneWritable(near.id()));
    while server.next_event(NOW).is_ok() {}
    near.finish().unwrap();
    await_event(&server, Event::LaneReadable(far.id()));

    assert_eq!(kind(server.accept_lane(NOW)), ErrorKind::TimedOut);
    drop(open(&client));
    await_event(&server, Event::LaneOpened);
}

#[test]
fn at_the_limit_an_open_fails_or_waits_for_the_peer() {
    let (client, server) = pair(&[("MaximumLanes", "1")]);
    let (near, far) = lane_pair(&client, &server);
    assert_eq!(kind(client.open_lane("", 5, GUARD)), ErrorKind::TooManyLanes);
    mute(&client, true);
    drop(near);
    assert_eq!(kind(client.open_lane("", 5, NOW)), ErrorKind::TimedOut);
    mute(&client, false);
    drop(far);
    await_event(&client, Event::Writable);
    (0..50).for_each(|_| drop(lane_pair(&client, &server)));
}

/// As a proxy would: one thread at each end, which waits only for events.
#[test]
fn one_thread_echoes_thousands_of_lanes_across_loss() {
    const LANES: usize = 2000;
    let request = |id: u64| pattern(id as usize, if id % 500 == 1 { 300_000 } else { 300 });
    let (client, server) = pair(&[("SimulatedLoss", "2")]);
    thread::scope(|scope| {
        scope.spawn(|| echo_until_closed(&server));
        let mut waiting = HashMap::new();
        for _ in 0..LANES {
            let lane = open(&client);
            lane.send(&request(lane.id()), &PATIENT).and_then(|_| lane.finish()).unwrap();
            waiting.insert(lane.id(), (lane, Vec::new()));
        }
        while !waiting.is_empty() {
            if let Event::LaneReadable(id) = client.next_event(GUARD).unwrap()
                && let Some((lane, answer)) = waiting.get_mut(&id)
                && lane.stream(NOW).read_to_end(answer).is_ok()
            {
                assert!(*answer == request(id));
                waiting.remove(&id);
            }
        }
        client.close().unwrap();
    });
}

fn echo_until_closed(server: &Mocket) {
    let mut lanes = HashMap::new();
    loop {
        match server.next_event(GUARD).unwrap() {
            Event::LaneOpened => {
                let accepted = iter::from_fn(|| server.accept_lane(NOW).ok());
                lanes.extend(accepted.map(|lane| (lane.id(), (lane, Vec::new()))));
            }
            Event::LaneReadable(id) | Event::LaneWritable(id) => {
                let Some((lane, held)) = lanes.get_mut(&id) else { continue };
                let has_ended = lane.stream(NOW).read_to_end(held).is_ok();
                held.drain(..lane.stream(NOW).write(held).unwrap_or(0));
                if has_ended && held.is_empty() {
                    lanes.remove(&id);
                }
            }
            Event::Closed(_) => return assert!(lanes.is_empty()),
            _ => {}
        }
    }
}

#[test]
fn a_thread_for_each_lane_works_too() {
    let (client, server) = pair(&[("MaximumMessageSize", "700")]);
    thread::scope(|scope| {
        for _ in 0..100 {
            let (near, far) = lane_pair(&client, &server);
            let data = move |lane: &Lane| pattern(lane.id() as usize, 50_000);
            scope.spawn(move || near.stream(GUARD).write_all(&data(&near)).unwrap());
            scope.spawn(move || assert!(read_all(&far).unwrap() == data(&far)));
        }
    });
}

#[test]
fn lanes_go_on_after_a_move_and_come_back_after_a_resume() {
    let (client, server) = pair(&[]);
    let ((ours, far), (near, theirs)) = (lane_pair(&client, &server), lane_pair(&server, &client));
    client.reestablish(GUARD).unwrap();
    far.send(b"half read", &PATIENT).unwrap();
    ours.stream(GUARD).read_exact(&mut [0; 5]).unwrap();
    let data = pattern(2, 500_000);
    ours.send(&data, &PATIENT).unwrap();
    client.suspend(NOW, GUARD).unwrap();
    assert_eq!(kind(theirs.receive(NOW)), ErrorKind::Suspended);
    let (state, ids) = (client.saved_state().unwrap(), [ours.id(), theirs.id()]);
    drop((ours, theirs, client));
    eventually(|| server.state() == State::PeerSuspended);
    drop(near);

    let resumed = crate::support::client(&[]);
    resumed.resume(&state, GUARD).unwrap();
    await_event(&resumed, Event::LaneOpened);
    let mut lanes = ids.map(|_| resumed.accept_lane(NOW).unwrap());
    lanes.sort_by_key(Lane::id);
    assert_eq!(lanes.each_ref().map(Lane::id), ids);
    assert_eq!(next(&lanes[0]), b"read");
    assert_eq!(read_all(&lanes[1]).unwrap(), b"");
    drop(lanes);
    assert!(read_all(&far).unwrap() == data);
}
