use std::io::IoSlice;
use std::thread;

use mockets::{ErrorKind, Flow};

use crate::support::*;

const SIZES: [usize; 8] = [1, 64, 1400, 1451, 3000, 65_536, 17, 300_000];

fn assert_transfers(keys: Keys, count: usize) {
    let (client, server) = pair(keys);
    let message = |index: usize| pattern(index, SIZES[index % SIZES.len()]);
    thread::scope(|scope| {
        for (from, to) in [(&client, &server), (&server, &client)] {
            scope.spawn(move || (0..count).for_each(|index| send(from, &message(index))));
            scope
                .spawn(move || (0..count).for_each(|index| assert!(receive(to) == message(index))));
        }
    });
}

#[test]
fn messages_cross_in_both_directions_at_once() {
    assert_transfers(&[], 200);
}

#[test]
fn messages_cross_in_the_classic_framing() {
    assert_transfers(&[("UseClassicFraming", "true")], 40);
}

#[test]
fn messages_cross_without_offload() {
    assert_transfers(&[("DisableOffload", "true")], 40);
}

#[test]
fn messages_cross_a_shared_port() {
    assert_transfers(SHARED_PORT, 40);
}

#[test]
fn messages_cross_a_simulated_bad_link() {
    let keys = [("SimulatedLoss", "10"), ("SimulatedDuplicates", "5"), ("SimulatedDelay", "2")];
    assert_transfers(&keys, 7);
}

#[test]
fn every_flow_delivers_with_its_tag() {
    let (client, server) = pair(&[]);
    for (tag, (reliable, sequenced)) in
        (1..).zip([(true, true), (true, false), (false, true), (false, false)])
    {
        let flow = Flow::new(reliable, sequenced);
        let sender = client.sender(flow);
        sender.set_options(options(|it| it.tag = tag));
        sender.send(b"one").unwrap();
        let message = server.receive(GUARD).unwrap();
        assert_eq!((message.data.as_slice(), message.flow, message.tag), (&b"one"[..], flow, tag));
        assert_eq!(client.tag_counts(tag).unwrap().sent[flow as usize], 1);
    }
    assert_eq!(client.tag_counts(9), None);
}

#[test]
fn a_message_can_be_measured_before_it_is_taken() {
    let (client, server) = pair(&[]);
    assert_eq!(kind(server.receive(NOW)), ErrorKind::TimedOut);
    let parts = [b"gathered".as_slice(), b"", b" parts"].map(IoSlice::new);
    client.send_vectored(&parts, &on(Flow::ReliableUnsequenced)).unwrap();
    assert_eq!(server.next_message_size(GUARD), Ok(14));
    assert_eq!(server.available_bytes(), 14);
    assert_eq!(receive(&server), b"gathered parts");
}

#[test]
fn threads_that_send_at_once_do_not_mix_their_messages() {
    let (client, server) = pair(&[]);
    thread::scope(|scope| {
        for thread in 0..4 {
            let client = &client;
            let message = move |index| [vec![thread], pattern(index, 5000)].concat();
            scope.spawn(move || (0..200).for_each(|index| send(client, &message(index))));
        }
        let mut next = [0; 4];
        for _ in 0..800 {
            let message = receive(&server);
            let next = &mut next[usize::from(message[0])];
            assert!(message[1..] == pattern(*next, 5000));
            *next += 1;
        }
    });
}

#[test]
fn the_end_of_a_burst_leaves_without_a_further_call() {
    let (client, server) = pair(&[]);
    thread::scope(|scope| {
        scope.spawn(|| (0..5000).for_each(|index| send(&client, &pattern(index, 20))));
        (0..5000).for_each(|index| assert_eq!(receive(&server), pattern(index, 20)));
    });
}

#[test]
fn a_stream_that_outruns_the_pacer_arrives_whole() {
    let (client, server) = pair(&[("TransmitRateLimit", "8000000")]);
    thread::scope(|scope| {
        scope.spawn(|| (0..3000).for_each(|index| send(&client, &pattern(index, 700))));
        (0..3000).for_each(|index| assert!(receive(&server) == pattern(index, 700)));
    });
}

#[test]
fn a_caller_that_read_the_socket_and_left_holds_nothing_up() {
    let (client, server) = pair(&[]);
    thread::scope(|scope| {
        scope.spawn(|| (0..2000).for_each(|_| send(&server, &receive(&server))));
        for index in 0..2000 {
            send(&client, &pattern(index, 32));
            assert_eq!(receive(&client), pattern(index, 32));
        }
    });
    send(&client, b"unawaited");
    eventually(|| server.available_bytes() == 9);
}

#[test]
fn a_short_receive_does_not_wait_out_a_long_one() {
    let (client, server) = pair(&[]);
    thread::scope(|scope| {
        let long = scope.spawn(|| server.receive(None));
        thread::sleep(millis(20));
        assert_eq!(kind(server.receive(Some(millis(10)))), ErrorKind::TimedOut);
        send(&client, b"late");
        assert_eq!(long.join().unwrap().unwrap().data, b"late");
    });
}

#[test]
fn a_full_queue_blocks_the_sender_until_the_link_is_back() {
    let (client, server) = pair(&[]);
    mute(&client, true);
    let queued = fill(&client, 10_000);
    thread::scope(|scope| {
        scope.spawn(|| (0..20).for_each(|_| send(&client, &[1; 10_000])));
        mute(&client, false);
        (0..queued + 20).for_each(|_| assert_eq!(receive(&server).len(), 10_000));
    });
    client.flush(GUARD).unwrap();
    assert_eq!(client.health().backlog.messages, 0);
}

#[test]
fn replaced_and_cancelled_messages_stay_behind() {
    let (client, server) = pair(&[]);
    mute(&client, true);
    let tagged = |tag| options(|it| it.tag = tag);
    client.send(b"old", &tagged(1)).unwrap();
    client.send(b"void", &tagged(2)).unwrap();
    client.replace(1, &[IoSlice::new(b"new")], &tagged(1)).unwrap();
    assert!(client.cancel(Flow::ReliableSequenced, 2).unwrap() > 0);
    assert_eq!(kind(client.flush(NOW)), ErrorKind::TimedOut);
    mute(&client, false);
    send(&client, b"last");
    assert_eq!([receive(&server), receive(&server)], [b"new".to_vec(), b"last".to_vec()]);
}

#[test]
fn a_replacement_that_is_too_large_cancels_nothing() {
    let (client, server) = pair(&[("MaximumMessageSize", "1000")]);
    mute(&client, true);
    send(&client, b"kept");
    let huge = client.replace(0, &[IoSlice::new(&[0; 1001])], &options(|_| {}));
    assert_eq!(kind(huge), ErrorKind::MessageTooLarge);
    mute(&client, false);
    assert_eq!(receive(&server), b"kept");
}

#[test]
fn receipts_that_nobody_takes_stop_a_sender_and_the_error_says_only_that() {
    let (client, server) = pair(&[]);
    let with_receipt = options(|it| it.receipt = true);
    let refusal = thread::scope(|scope| {
        scope.spawn(|| while server.receive(GUARD).is_ok() {});
        let refusal = (0..200_000).find_map(|_| client.send(&[0; 500], &with_receipt).err());
        abort(&client, &server);
        refusal.unwrap()
    });
    assert_eq!(refusal.to_string(), "65536 receipts are waiting: take some first");
}
