//! Bytes that a stream holds back are delivered like any that were sent.

use std::io::{self, BufRead, BufReader, Read, Write};

use mockets::{ErrorKind, Event, Mocket, State};

use crate::support::*;

const PATIENT: Keys = &[("DataBufferingTime", "600000")];

fn read_to_end(connection: &Mocket) -> Vec<u8> {
    let all = std::iter::from_fn(|| connection.receive(GUARD).ok());
    let all = all.flat_map(|message| message.data).collect();
    assert_eq!(kind(connection.receive(NOW)), ErrorKind::Closed);
    all
}

#[test]
fn held_bytes_arrive_when_the_peer_closes() {
    for keys in [PATIENT, &[PATIENT[0], ("UseClassicFraming", "true")]] {
        let (closer, writer) = pair(keys);
        writer.write_stream(b"reply", GUARD).unwrap();
        closer.close().unwrap();
        assert_eq!(read_to_end(&closer), b"reply");
        assert_eq!(writer.wait_closed(GUARD).unwrap().messages, 0);
    }
}

#[test]
fn held_bytes_arrive_after_a_close_while_the_peer_is_suspended() {
    let (leaving, writer) = pair(PATIENT);
    writer.write_stream(b"tail", GUARD).unwrap();
    leaving.suspend(GUARD, GUARD).unwrap();
    writer.close().unwrap();
    let moved = client(&[]);
    moved.resume(&leaving.saved_state().unwrap(), GUARD).unwrap();
    assert_eq!(read_to_end(&moved), b"tail");
}

#[test]
fn the_flushed_event_waits_for_held_bytes() {
    let (writer, reader) = pair(PATIENT);
    mute(&writer, true);
    writer.write_stream(&[7; 1000], GUARD).unwrap();
    // The first packets leave the queue, which makes room again.
    let mut count = 0;
    for _ in 0..3 {
        std::thread::sleep(millis(20));
        count += fill(&writer, 100);
    }
    assert_eq!(kind(writer.flush(NOW)), ErrorKind::TimedOut);
    mute(&writer, false);
    while writer.next_event(GUARD).unwrap() != Event::Flushed {}
    assert_eq!(writer.health().backlog.messages, 0);
    (0..count).for_each(|_| _ = receive(&reader));
    assert_eq!(receive(&reader), [7; 1000]);
}

#[test]
fn a_write_leaves_without_another_timer_to_wake_the_threads() {
    let quiet = [("DataBufferingTime", "0"), ("SimulatedDelay", "5"), ("DisableKeepAlive", "true")];
    let (writer, reader) = pair(&quiet);
    for _ in 0..3 {
        std::thread::sleep(millis(100));
        writer.write_stream(b"now", GUARD).unwrap();
        assert_eq!(reader.receive(Some(millis(3000))).unwrap().data, b"now");
    }
}

#[test]
fn a_flush_that_waits_for_room_outlasts_the_peers_close() {
    let (writer, closer) = pair(PATIENT);
    while writer.write_stream(&[1; 10_000], Some(millis(100))) == Ok(10_000) {}
    std::thread::scope(|scope| {
        let flush = scope.spawn(|| writer.flush(GUARD));
        closer.close().unwrap();
        eventually(|| writer.state() == State::Closing);
        read_to_end(&closer);
        flush.join().unwrap().unwrap();
    });
}

/// A writer whose peer reads nothing, so that a large write blocks.
fn narrow_pair() -> (Mocket, Mocket) {
    pair(&[("MaximumWindowSize", "100000")])
}

fn resumed(suspended: &Mocket) -> Mocket {
    let moved = client(&[]);
    moved.resume(&suspended.saved_state().unwrap(), GUARD).unwrap();
    moved
}

/// Blocks `call` on a full queue, runs `meanwhile`, and gives the call's result.
fn interrupted<T: Send>(
    (writer, reader): (&Mocket, &Mocket),
    call: impl FnOnce() -> T + Send,
    meanwhile: impl FnOnce(),
) -> T {
    std::thread::scope(|scope| {
        let blocked = scope.spawn(call);
        eventually(|| reader.available_bytes() > 90_000 && writer.send_room() == 0);
        meanwhile();
        let returned = (0..20_000).any(|_| {
            std::thread::sleep(millis(1));
            blocked.is_finished()
        });
        if !returned {
            abort(writer, reader);
        }
        let result = blocked.join().unwrap();
        assert!(returned, "the call stayed blocked");
        result
    })
}

#[test]
fn a_write_that_the_peers_suspension_ends_takes_all_or_says_how_much() {
    for timeout in [None, GUARD] {
        let ((writer, reader), data) = (narrow_pair(), pattern(3, 2_000_000));
        let write = || writer.write_stream(&data, timeout).unwrap();
        let taken = interrupted((&writer, &reader), write, || reader.suspend(NOW, GUARD).unwrap());
        assert_eq!(taken == data.len(), timeout.is_none());
        assert_eq!(kind(writer.write_stream(b"refused", timeout)), ErrorKind::Suspended);
        let moved = resumed(&reader);
        writer.close().unwrap();
        assert!(read_to_end(&moved) == data[..taken]);
    }
}

#[test]
fn a_write_that_our_own_suspension_ends_goes_whole_into_the_saved_state() {
    let ((writer, reader), data) = (narrow_pair(), pattern(4, 2_000_000));
    let write = || writer.write_stream(&data, None);
    let taken = interrupted((&writer, &reader), write, || writer.suspend(NOW, GUARD).unwrap());
    assert_eq!(taken, Ok(data.len()));
    let moved = resumed(&writer);
    moved.close().unwrap();
    assert!(read_to_end(&reader) == data);
}

#[test]
fn a_flush_that_waits_for_room_ends_when_the_peer_suspends() {
    let ((writer, reader), data) = (narrow_pair(), pattern(5, 2_000_000));
    let mut taken = 0;
    while let Ok(count) = writer.write_stream(&data[taken..], Some(millis(300))) {
        taken += count;
    }
    let flush = || writer.flush_stream(None);
    interrupted((&writer, &reader), flush, || reader.suspend(NOW, GUARD).unwrap()).unwrap();
    let moved = resumed(&reader);
    writer.close().unwrap();
    assert!(read_to_end(&moved) == data[..taken]);
}

#[test]
fn a_stream_keeps_to_the_peers_message_limit() {
    let (server, port) = listener(&[("MaximumMessageSize", "100")]);
    let (writer, data) = (connected(port, &[]), pattern(6, 5000));
    assert_eq!(writer.write_stream(&data[..1], GUARD), Ok(1));
    assert_eq!(writer.write_stream(&data[1..], GUARD), Ok(data.len() - 1));
    let reader = server.accept(GUARD).unwrap();
    writer.close().unwrap();
    assert!(read_to_end(&reader) == data);
}

#[test]
fn a_stream_is_read_and_write() {
    let (writer, reader) = pair(&[]);
    let data = pattern(1, 1_000_000);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            writeln!(writer.stream(GUARD), "{} bytes", data.len()).unwrap();
            io::copy(&mut &data[..], &mut writer.stream(GUARD)).unwrap();
            writer.close().unwrap();
        });
        let (mut input, mut line, mut rest) =
            (BufReader::new(reader.stream(GUARD)), String::new(), Vec::new());
        input.read_line(&mut line).unwrap();
        input.read_to_end(&mut rest).unwrap();
        assert!(line == "1000000 bytes\n" && rest == data);
    });
    assert_eq!(writer.stream(GUARD).write(b"late").unwrap_err().kind(), io::ErrorKind::BrokenPipe);
}

#[test]
fn only_an_orderly_close_is_the_end_of_the_file() {
    let (writer, reader) = pair(PATIENT);
    writer.stream(GUARD).write_all(b"held").unwrap();
    assert_eq!(reader.stream(NOW).read(&mut [0; 4]).unwrap_err().kind(), io::ErrorKind::TimedOut);
    writer.stream(GUARD).flush().unwrap();
    reader.stream(GUARD).read_exact(&mut [0; 4]).unwrap();
    writer.abort_and_tell_peer().unwrap();
    let failure = reader.stream(GUARD).read(&mut [0]).unwrap_err();
    assert_eq!(failure.kind(), io::ErrorKind::ConnectionReset);
    assert_eq!(failure.downcast::<mockets::Error>().unwrap().kind(), ErrorKind::ConnectionLost);
}
