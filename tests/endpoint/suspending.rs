use std::io::Write;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::{env, fs, io, thread};

use mockets::{CloseReason, ErrorKind, Event, Mocket, State, StatusEvent, StatusNotice};

use crate::support::*;

const CLASSIC: Keys = &[("UseClassicFraming", "true")];
const IS_CHILD: &str = "MOCKETS_TEST_CHILD";
const COUNT: usize = 12;

fn message(index: usize) -> Vec<u8> {
    pattern(index, 1 + index * 613 % 4000)
}

fn suspended(connection: &Mocket) -> Vec<u8> {
    connection.suspend(GUARD, GUARD).unwrap();
    connection.saved_state().unwrap()
}

fn resumed(state: &[u8]) -> Mocket {
    let connection = client(&[]);
    connection.resume(state, GUARD).unwrap();
    connection
}

fn await_event(connection: &Mocket, is_wanted: impl Fn(Event) -> bool) {
    while !is_wanted(connection.next_event(GUARD).unwrap()) {}
}

fn start_child(test: &str) -> Child {
    Command::new(env::current_exe().unwrap())
        .args(["--exact", &format!("suspending::{test}")])
        .env(IS_CHILD, "")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap()
}

fn assert_passes(child: Child) {
    let output = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    assert!(output.contains("ok. 1 passed"), "{output}");
}

/// Runs `test` again in a child, which resumes with unread and undelivered messages.
fn migrate(test: &str, keys: Keys) -> Vec<u8> {
    if env::var_os(IS_CHILD).is_some() {
        let mut state = Vec::new();
        io::copy(&mut io::stdin(), &mut state).unwrap();
        let moved = client(keys);
        moved.resume(&state, GUARD).unwrap();
        (0..COUNT).for_each(|index| assert_eq!(receive(&moved), message(100 + index)));
        send(&moved, b"all read");
        assert_eq!(kind(moved.receive(GUARD)), ErrorKind::Closed);
        return state;
    }
    let (leaving, staying) = pair(keys);
    assert_talk(&leaving, &staying);
    (0..COUNT).for_each(|index| send(&staying, &message(100 + index)));
    staying.flush(GUARD).unwrap();
    leaving.set("DebugStateCapture", "true").unwrap();
    (0..COUNT).for_each(|index| send(&leaving, &message(index)));
    leaving.suspend(Some(millis(50)), GUARD).unwrap();
    assert!(leaving.health().backlog.messages > 0);
    let state = leaving.saved_state().unwrap();
    drop(leaving);

    let mut child = start_child(test);
    child.stdin.take().unwrap().write_all(&state).unwrap();
    (0..COUNT).for_each(|index| assert_eq!(receive(&staying), message(index)));
    assert_eq!(receive(&staying), b"all read");
    staying.close().unwrap();
    assert_eq!(kind(staying.receive(GUARD)), ErrorKind::Closed);
    assert_passes(child);
    state
}

#[test]
fn resumes_in_another_process() {
    migrate("resumes_in_another_process", &[]);
}

#[test]
fn resumes_in_another_process_in_the_classic_framing() {
    migrate("resumes_in_another_process_in_the_classic_framing", CLASSIC);
}

#[test]
fn resumes_in_another_process_with_a_key_that_is_never_saved() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "5a".repeat(32)).unwrap();
    let keys = [("PreSharedKeyFile", file.path().to_str().unwrap())];
    let state = migrate("resumes_in_another_process_with_a_key_that_is_never_saved", &keys);
    assert!(!state.windows(32).any(|bytes| bytes == [0x5a; 32]));
}

#[test]
fn either_side_suspends_again_and_again_on_a_shared_port() {
    let shared_and_classic = &[SHARED_PORT[0], CLASSIC[0]];
    for keys in [SHARED_PORT, shared_and_classic] {
        let (server, port) = listener(keys);
        let (mut near, mut far) = (connected(port, keys), server.accept(GUARD).unwrap());
        for _ in 0..2 {
            near = resumed(&suspended(&near));
            assert_talk(&near, &far);
            assert_eq!(near.peer_address().unwrap().port(), port);
        }
        for _ in 0..2 {
            far = resumed(&suspended(&far));
            assert_talk(&far, &near);
            assert_ne!(near.peer_address().unwrap().port(), port);
        }
        assert_talk(&connected(port, keys), &server.accept(GUARD).unwrap());
    }
}

#[test]
fn blocked_calls_return_and_the_peer_keeps_waiting() {
    let (leaving, staying) = pair(&[]);
    mute(&staying, true);
    let queued = fill(&leaving, 10_000);
    thread::scope(|scope| {
        let calls = [
            scope.spawn(|| kind(leaving.receive(GUARD))),
            scope.spawn(|| kind(leaving.flush(GUARD))),
            scope.spawn(|| kind(leaving.send(&[2; 1 << 20], &Default::default()))),
        ];
        let suspension = scope.spawn(|| leaving.suspend(NOW, GUARD));
        eventually(|| staying.state() == State::PeerSuspended);
        mute(&staying, false);
        suspension.join().unwrap().unwrap();
        let [receiving, flushing, sending] = calls.map(|call| call.join().unwrap());
        assert_eq!([receiving, flushing, sending], [ErrorKind::Suspended; 3]);
    });
    assert_eq!(kind(staying.send(b"no", &Default::default())), ErrorKind::Suspended);

    let state = leaving.saved_state().unwrap();
    thread::scope(|scope| {
        let reader = scope.spawn(|| {
            (0..queued).for_each(|_| assert_eq!(receive(&staying).len(), 10_000));
            receive(&staying)
        });
        let moved = resumed(&state);
        send(&moved, b"last");
        assert_eq!(reader.join().unwrap(), b"last");
    });
}

#[test]
fn a_suspended_handle_frees_its_port_and_keeps_its_state() {
    if !is_alone("true") {
        return;
    }
    let (leaving, staying) = pair(&[]);
    assert_eq!(kind(leaving.saved_state()), ErrorKind::WrongState);
    let port = leaving.local_address().unwrap().port();
    let state = suspended(&leaving);
    await_event(&leaving, |event| event == Event::Closed(CloseReason::Suspended));
    assert_eq!(kind(leaving.suspend(NOW, GUARD)), ErrorKind::Suspended);
    assert_eq!(kind(leaving.resume(&state, GUARD)), ErrorKind::WrongState);
    _ = (leaving.close(), leaving.abort());
    assert_eq!(leaving.state(), State::Suspended);
    assert_eq!(leaving.saved_state().unwrap(), state);

    let moved = client(&[]);
    moved.bind(HOST, port).unwrap();
    drop(leaving);
    assert_eq!(kind(staying.receive(Some(millis(50)))), ErrorKind::TimedOut);
    assert_eq!(staying.state(), State::PeerSuspended);
    moved.resume(&state, GUARD).unwrap();
    assert_eq!(staying.peer_address().unwrap().port(), port);
    assert_talk(&moved, &staying);
}

#[test]
fn a_failed_resume_can_be_tried_again_but_a_spent_state_cannot() {
    let (leaving, staying) = pair(&[]);
    let state = suspended(&leaving);
    let header = &state[..Mocket::SAVED_HEADER_LENGTH];
    assert_eq!(Mocket::saved_length(header), Ok(state.len()));

    let moved = client(&[]);
    assert_eq!(kind(moved.resume(&state[..state.len() - 1], GUARD)), ErrorKind::BadState);
    assert_eq!(kind(moved.resume(&state, NOW)), ErrorKind::InvalidArgument);
    mute(&moved, true);
    assert_eq!(kind(moved.resume(&state, Some(millis(50)))), ErrorKind::NoAnswer);
    assert_eq!(moved.state(), State::New);
    mute(&moved, false);
    moved.resume(&state, GUARD).unwrap();

    assert_eq!(kind(client(&[]).resume(&state, GUARD)), ErrorKind::Refused);
    assert_talk(&moved, &staying);
}

#[test]
fn a_stream_keeps_its_held_and_half_read_bytes() {
    let (leaving, staying) = pair(&[("DataBufferingTime", "60000")]);
    let mut buffer = [0; 16];
    send(&staying, b"abcdef");
    assert_eq!(leaving.read_stream(&mut buffer[..2], GUARD), Ok(2));
    leaving.write_stream(b"held", GUARD).unwrap();

    let moved = resumed(&suspended(&leaving));
    assert_eq!(kind(leaving.read_stream(&mut buffer, NOW)), ErrorKind::Suspended);
    let length = moved.read_stream(&mut buffer, GUARD).unwrap();
    assert_eq!(&buffer[..length], b"cdef");
    assert_eq!(receive(&staying), b"held");
}

#[test]
fn closing_a_resume_that_is_under_way_spares_the_state() {
    let (leaving, staying) = pair(&[]);
    let (state, moved) = (suspended(&leaving), client(&[]));
    mute(&moved, true);
    thread::scope(|scope| {
        let resuming = scope.spawn(|| kind(moved.resume(&state, None)));
        eventually(|| moved.state() == State::Connecting);
        moved.close().unwrap();
        assert_eq!(resuming.join().unwrap(), ErrorKind::Closed);
    });
    assert_talk(&resumed(&state), &staying);
}

#[test]
fn without_an_answer_the_connection_goes_on() {
    let (near, far) = pair(&[]);
    mute(&far, true);
    assert_eq!(kind(near.suspend(NOW, Some(millis(100)))), ErrorKind::NoAnswer);
    mute(&far, false);
    send(&near, b"still here");
    assert_eq!(receive(&far), b"still here");
    assert_talk(&far, &near);
}

#[test]
fn an_abort_ends_a_suspend_that_waits() {
    let (near, far) = pair(&[]);
    mute(&far, true);
    thread::scope(|scope| {
        let suspending = scope.spawn(|| kind(near.suspend(None, None)));
        eventually(|| near.state() == State::Suspended);
        assert_eq!(kind(near.reestablish(GUARD)), ErrorKind::WrongState);
        abort(&near, &far);
        assert_eq!(suspending.join().unwrap(), ErrorKind::Aborted);
    });
}

#[test]
fn of_two_that_suspend_at_once_one_wins() {
    let (near, far) = pair(&[("SimulatedDelay", "20")]);
    let outcomes = thread::scope(|scope| {
        [&near, &far]
            .map(|end| scope.spawn(|| end.suspend(NOW, GUARD)))
            .map(|it| it.join().unwrap())
    });
    let (winner, loser, refusal) = match outcomes {
        [Ok(()), refusal] => (near, far, refusal),
        [refusal, _] => (far, near, refusal),
    };
    assert_eq!(kind(refusal), ErrorKind::Suspended);
    assert_talk(&resumed(&winner.saved_state().unwrap()), &loser);
}

#[test]
fn the_peer_hears_of_the_suspension_and_the_return() {
    let (leaving, staying) = pair(&[]);
    staying.set("UDPReceiveTimeout", "600000").unwrap();
    let state = suspended(&leaving);
    await_event(&staying, |event| matches!(event, Event::PeerSuspended(_)));
    let moved = resumed(&state);
    await_event(&staying, |event| matches!(event, Event::PeerBack(_)));
    assert_talk(&staying, &moved);
}

#[test]
fn the_suspension_callback_can_give_the_peer_up() {
    let (leaving, staying) = pair(WATCHFUL);
    let (tell, told) = mpsc::channel();
    staying.on_peer_suspended(Some(Box::new(move |silence| tell.send(silence).is_ok())));
    suspended(&leaving);
    assert_eq!(kind(staying.receive(GUARD)), ErrorKind::ConnectionLost);
    assert!(told.recv().unwrap() >= millis(100));
}

#[test]
fn nothing_resumes_with_less_protection_than_is_configured() {
    let (leaving, staying) = pair(&[]);
    let state = suspended(&leaving);
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "5a".repeat(32)).unwrap();
    let keyed = client(&[("PreSharedKeyFile", file.path().to_str().unwrap())]);
    assert_eq!(kind(keyed.resume(&state, GUARD)), ErrorKind::Security);
    let refusal = client(&[("DTLS", "true")]).resume(&state, GUARD).unwrap_err();
    assert!(refusal.to_string().contains("DTLS"), "{refusal}");
    assert_talk(&resumed(&state), &staying);
}

#[test]
fn a_connection_moves_and_resumes_over_ipv6() {
    let Some(host) = crate::ipv6::loopback() else { return };
    let ((server, port), leaving) = (listener(&[]), client(&[]));
    leaving.connect(host, port, GUARD).unwrap();
    let staying = server.accept(GUARD).unwrap();
    leaving.reestablish(GUARD).unwrap();
    assert_talk(&leaving, &staying);
    let moved = resumed(&suspended(&leaving));
    assert_talk(&moved, &staying);
    let seen = staying.peer_address().unwrap();
    assert_eq!((seen.is_ipv6(), seen.port()), (true, moved.local_address().unwrap().port()));
}

#[test]
fn a_status_monitor_hears_of_a_resume() {
    let ((monitor, monitor_port), (leaving, _staying)) = (silent_port(), pair(&[]));
    let moved = client(&[]);
    moved.set("StatusNotificationAddress", &format!("{HOST}:{monitor_port}")).unwrap();
    moved.resume(&suspended(&leaving), GUARD).unwrap();
    let mut datagram = [0; 2048];
    let length = monitor.recv(&mut datagram).unwrap();
    let notice = StatusNotice::decode(&datagram[..length]).unwrap();
    assert_eq!(notice.event, StatusEvent::Restored);
    assert_eq!(notice.local.port(), moved.local_address().unwrap().port());
}

#[test]
fn cross_sequencing_stays_on_after_a_resume() {
    let (leaving, _staying) = pair(&[("CrossSequencing", "true")]);
    let moved = resumed(&suspended(&leaving));
    moved.set("KeepAliveTimeout", "900").unwrap();
    assert_eq!(moved.get("CrossSequencing").unwrap(), "true");
}
