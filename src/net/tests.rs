use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::*;
use crate::ErrorKind;
use crate::interface::{Ends, InterfaceName, LocalEnd, NO_INTERFACE};

const GUARD_WAITS: usize = 20;

pub fn loopback(offload: bool) -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    socket.set_offload(offload);
    socket
}

fn read(socket: &UdpSocket, count: usize) -> Vec<(Vec<u8>, SocketAddr, Option<IpAddr>)> {
    let (mut batch, mut all) = (ReceiveBatch::new(), Vec::new());
    while all.len() < count {
        let is_readable = || poll([socket.descriptor()], Some(LONGEST_WAIT)).unwrap()[0];
        assert!((0..GUARD_WAITS).any(|_| is_readable()));
        assert!(socket.try_receive(&mut batch).unwrap());
        all.extend(batch.iter().map(|got| (got.bytes.to_vec(), got.from, got.to.address)));
    }
    all
}

pub fn assert_batch_arrives(sender: &UdpSocket, receiver: &UdpSocket) {
    let lengths = [[1400; 50].as_slice(), &[700, 700, 30, 2048], &[10; 70]].concat();
    let sent: Vec<_> = lengths.iter().zip(0..).map(|(&length, fill)| vec![fill; length]).collect();
    // In two halves, so that the smallest socket buffer holds each.
    for half in sent.chunks(62) {
        let mut batch = SendBatch::default();
        half.iter().for_each(|datagram| batch.push(datagram, receiver.local_address()));
        sender.send(&batch).unwrap();
        let got: Vec<_> = read(receiver, half.len()).into_iter().map(|got| got.0).collect();
        assert_eq!(got, half);
    }
}

#[test]
fn batches_keep_boundaries_and_order_with_and_without_offload() {
    for (segments, joins) in [(true, true), (true, false), (false, true), (false, false)] {
        assert_batch_arrives(&loopback(segments), &loopback(joins));
    }
}

#[test]
fn a_reply_leaves_from_the_address_that_was_asked() {
    let v4 = UdpSocket::bind("0.0.0.0:0".parse().unwrap()).unwrap();
    for server in [v4, UdpSocket::bind_all(0).unwrap()] {
        server.report_destinations();
        let client = loopback(false);
        let second = SocketAddr::from(([127, 0, 0, 2], server.local_address().port()));
        client.send_to(b"ask", second).unwrap();
        let (_, from, to) = read(&server, 1).remove(0);
        assert_eq!((from, to), (client.local_address(), Some(second.ip())));
        server.send_to(b"answer", Ends { peer: from, local: LocalEnd::at(to) }).unwrap();
        assert_eq!(read(&client, 1)[0].1, second);
    }
}

#[test]
fn a_source_address_that_is_gone_does_not_stop_sending() {
    let (sender, receiver) = (UdpSocket::bind_all(0).unwrap(), loopback(false));
    let gone = Some("203.0.113.77".parse().unwrap());
    sender
        .send_to(b"still here", Ends { peer: receiver.local_address(), local: LocalEnd::at(gone) })
        .unwrap();
    assert_eq!(read(&receiver, 1)[0].0, b"still here");
}

#[test]
fn a_datagram_leaves_by_the_interface_that_it_names_or_not_at_all() {
    // Loopback's names on Linux and macOS.
    let names = ["lo", "lo0", "no-such-radio"]
        .map(|it| InterfaceName { name: it.into(), is_standby: false });
    let [found] = &find_interfaces(now(), &names).unwrap()[..] else { panic!("not one") };
    assert!(found.is_running && found.addresses.contains(&([127, 0, 0, 1].into(), 8)));
    let (sender, receiver) = (UdpSocket::bind_all(0).unwrap(), loopback(false));
    receiver.report_destinations();
    let by = |index| Ends { peer: receiver.local_address(), local: LocalEnd::on(index) };
    assert!(sender.send_to(b"nowhere", by(NO_INTERFACE)).is_err());
    sender.send_to(b"here", by(found.index)).unwrap();
    let mut batch = ReceiveBatch::new();
    receiver.receive(&mut batch).unwrap();
    let arrived: Vec<_> = batch.iter().map(|it| (it.bytes, it.to.interface)).collect();
    assert_eq!(arrived, [(&b"here"[..], found.index)]);
}

#[test]
fn a_busy_port_is_refused() {
    let first = loopback(false);
    assert_eq!(UdpSocket::bind(first.local_address()).unwrap_err().kind(), ErrorKind::Bind);
}

#[test]
fn a_port_counts_as_bound_on_any_address() {
    for address in ["127.0.0.2", "0.0.0.0"].into_iter().chain(crate::ipv6::loopback()) {
        let socket = UdpSocket::bind(SocketAddr::new(address.parse().unwrap(), 0)).unwrap();
        assert!(is_port_bound(socket.local_address().port()), "{address}");
    }
    // Another test may take a port as soon as it is free.
    let freed_port = || loopback(false).local_address().port();
    assert!((0..20).any(|_| !is_port_bound(freed_port())));
}

#[test]
fn a_datagram_that_is_too_large_is_reported_and_the_rest_are_sent() {
    let (sender, receiver) = (loopback(true), loopback(false));
    let to = receiver.local_address();
    let largest = usize::from(sender.route_mtu(to).unwrap());
    let mut batch = SendBatch { dont_fragment: true, ..SendBatch::default() };
    [largest + 1, largest, 5].iter().for_each(|&length| batch.push(&vec![0; length], to));
    assert!(is_too_large(&sender.send(&batch).unwrap_err()));
    assert_eq!(read(&receiver, 2).iter().map(|got| got.0.len()).collect::<Vec<_>>(), [largest, 5]);
}

#[test]
fn stopping_wakes_a_blocked_receiver() {
    let socket = loopback(false);
    std::thread::scope(|scope| {
        let receiver = scope.spawn(|| {
            let mut batch = ReceiveBatch::new();
            socket.receive(&mut batch).unwrap();
            batch.iter().count()
        });
        std::thread::sleep(Duration::from_millis(20));
        socket.stop_receiving();
        assert_eq!(receiver.join().unwrap(), 0);
        socket.wait().unwrap();
    });
}

#[test]
fn a_flag_is_readable_while_raised() {
    let flag = Flag::new().unwrap();
    let readable = || poll([flag.descriptor()], Some(Duration::ZERO)).unwrap()[0];
    assert!(!readable());
    // More often than a pipe has room for.
    (0..70_000).for_each(|_| flag.raise());
    assert!(readable());
    flag.lower();
    assert!(!readable());
}
