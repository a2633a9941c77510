use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;
use std::time::Duration;

use super::udp::set_option;
use super::*;
use crate::ErrorKind;

const GUARD: Option<Duration> = Some(Duration::from_secs(20));

fn loopback(offload: bool) -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    socket.set_offload(offload);
    socket
}

fn read(socket: &UdpSocket, count: usize) -> Vec<(Vec<u8>, SocketAddr, Option<IpAddr>)> {
    let (mut batch, mut all) = (ReceiveBatch::new(), Vec::new());
    while all.len() < count {
        assert_eq!(wait_readable([socket.as_fd()], GUARD), [true]);
        assert!(socket.try_receive(&mut batch));
        all.extend(batch.iter().map(|got| (got.bytes.to_vec(), got.from, got.to)));
    }
    all
}

fn assert_batch_arrives(sender: &UdpSocket, receiver: &UdpSocket) {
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
fn a_batch_that_the_kernel_refuses_to_segment_goes_one_by_one() {
    let sender = loopback(true);
    // Linux does not segment for a socket that sends without checksums.
    assert!(set_option(&sender, libc::SOL_SOCKET, libc::SO_NO_CHECK, 1));
    assert_batch_arrives(&sender, &loopback(true));
}

#[test]
fn a_reply_leaves_from_the_address_that_was_asked() {
    let v4 = UdpSocket::bind("0.0.0.0:0".parse().unwrap()).unwrap();
    for server in [v4, UdpSocket::bind_all(0).unwrap()] {
        server.report_destinations();
        let client = loopback(false);
        let second = SocketAddr::from(([127, 0, 0, 2], server.local_address().port()));
        client.send_to(b"ask", second, None).unwrap();
        let (_, from, to) = read(&server, 1).remove(0);
        assert_eq!((from, to), (client.local_address(), Some(second.ip())));
        server.send_to(b"answer", from, to).unwrap();
        assert_eq!(read(&client, 1)[0].1, second);
    }
}

#[test]
fn a_source_address_that_is_gone_does_not_stop_sending() {
    let (sender, receiver) = (UdpSocket::bind_all(0).unwrap(), loopback(false));
    let gone = Some("203.0.113.77".parse().unwrap());
    sender.send_to(b"still here", receiver.local_address(), gone).unwrap();
    assert_eq!(read(&receiver, 1)[0].0, b"still here");
}

#[test]
fn a_busy_port_is_refused() {
    let first = loopback(false);
    assert_eq!(UdpSocket::bind(first.local_address()).unwrap_err().kind(), ErrorKind::Bind);
}

#[test]
fn stopping_wakes_a_blocked_receiver() {
    let socket = loopback(false);
    std::thread::scope(|scope| {
        let receiver = scope.spawn(|| {
            let mut batch = ReceiveBatch::new();
            socket.receive(&mut batch);
            batch.iter().count()
        });
        std::thread::sleep(Duration::from_millis(20));
        socket.stop_receiving();
        assert_eq!(receiver.join().unwrap(), 0);
    });
}

#[test]
fn a_flag_is_readable_while_raised() {
    let flag = Flag::new().unwrap();
    let readable = || wait_readable([flag.as_fd()], Some(Duration::ZERO))[0];
    assert!(!readable());
    flag.raise();
    flag.raise();
    assert!(readable());
    flag.lower();
    assert!(!readable());
}

#[test]
fn our_threads_block_signals_and_the_caller_is_left_as_it_was() {
    fn blocks_interrupt() -> bool {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigBlk:")).unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap() >> (libc::SIGINT - 1) & 1 == 1
    }
    let before = blocks_interrupt();
    spawn("test", Stack::Small, || assert!(blocks_interrupt())).unwrap().join().unwrap();
    assert_eq!(blocks_interrupt(), before);
}

/// The child ends without unwinding or cleaning up, and is killed if it hangs.
pub fn holds_in_forked_child(check: impl FnOnce() -> bool) -> bool {
    let mut status = -1;
    // SAFETY: the child runs only `check` and then exits, and `status` is live.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(60);
            libc::_exit(if check() { 0 } else { 1 });
        }
        libc::waitpid(child, &mut status, 0);
    }
    status == 0
}
