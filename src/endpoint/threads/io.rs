//! Moves datagrams between the driver and its socket, with the lock let go for each system call.
//!
//! Waking a thread costs more than a packet does, so whichever thread is awake does this.

use std::sync::Arc;
use std::time::Duration;

use super::cork::{BATCH_BYTES, Dispatch, LEAST_MESSAGE_HEADER, LONGEST_CORK};
use super::guard::{Change, Guard, Role};
use super::read_turn::CALLERS_TURN;
use crate::Result;
use crate::endpoint::driver::Need;
use crate::endpoint::socket::{ReceiveBuffer, Socket, SocketId};
use crate::net::dtls::{Received, Session};
use crate::net::{self, Datagram};
use crate::time::Time;

/// The most that a caller sends before it leaves the rest to the transmitter.
const BATCHES_PER_CALL: usize = 4;

/// Sends a batch if one is due. Tells whether it did, and so let go of the lock.
pub fn transmit(guard: &mut Guard<'_>, now: Time) -> bool {
    if guard.next_batch().is_none_or(|due| due > now) {
        return false;
    }
    guard.cork().uncork();
    let Some(outbound) = guard.poll_transmit(now) else { return false };
    guard.cork().on_batch(outbound.batch.size());
    let (batch, outcome) = match outbound.may_block() {
        true => guard.unlocked(|| outbound.send()),
        false => guard.briefly_unlocked(|| outbound.send()),
    };
    guard.on_sent(batch, outcome);
    true
}

/// Like [`transmit`], for threads that must not block: they leave a carrier to the transmitter.
pub fn try_transmit(guard: &mut Guard<'_>, now: Time) -> bool {
    guard.binding().socket().is_some_and(|socket| socket.udp().is_some()) && transmit(guard, now)
}

/// Sends or corks the message that was just queued.
#[inline]
pub fn dispatch(guard: &mut Guard<'_>, length: usize, was_idle: bool) {
    match guard.with_change(Change::Nothing).1.add(length, was_idle, net::now) {
        Dispatch::Corked(until) if guard.wakes_by(Role::Transmitter, until) => {}
        Dispatch::Corked(_) => _ = guard.with_change(Change::Anything),
        Dispatch::SendNow => {
            try_transmit(guard, net::now());
            guard.cork().on_lone_send(net::now());
        }
        Dispatch::BatchIsFull => send_full_batches(guard),
    }
}

fn send_full_batches(guard: &mut Guard<'_>) {
    let unsent_bytes = |guard: &Guard<'_>| {
        let unsent = guard.connection().map(|it| it.stats().unsent).unwrap_or_default();
        unsent.bytes as usize + LEAST_MESSAGE_HEADER * unsent.messages as usize
    };
    let mut unsent = unsent_bytes(guard);
    for _ in 0..BATCHES_PER_CALL {
        if unsent < BATCH_BYTES || !try_transmit(guard, net::now()) {
            break;
        }
        unsent = unsent_bytes(guard);
    }
    guard.cork().set_unsent(unsent);
    guard.cork().cork(net::now());
    // Read the acknowledgements between batches, which spares waking the receiver.
    if let Some(socket) = claim_socket(guard) {
        read(guard, socket, |socket, buffer| socket.receive_within(buffer, Duration::ZERO));
    }
}

/// Sends what is corked, because no more is coming. False if nothing was.
pub fn uncork(guard: &mut Guard<'_>) -> bool {
    let was_corked = guard.is_corked() && guard.cork().uncork();
    if was_corked {
        try_transmit(guard, net::now());
    }
    was_corked
}

/// Lets a caller that would sleep do the work that it would otherwise wake other threads for.
/// False if there is none, and the receiver has the socket again.
pub fn work_while_waiting(guard: &mut Guard<'_>, need: Need, left: Option<Duration>) -> bool {
    let has_worked = match need {
        Need::Room(_) => continue_burst(guard, left) || read_as_caller(guard, left),
        Need::Message
        | Need::Bytes
        | Need::LaneData(_)
        | Need::IncomingLane
        | Need::Flush
        | Need::Event => uncork(guard) || read_as_caller(guard, left),
        _ => uncork(guard),
    };
    if !has_worked {
        recall_receiver(guard);
    }
    has_worked
}

/// Sends the receiver back to the socket, if it had stood back for a caller.
pub fn recall_receiver(guard: &mut Guard<'_>) {
    if guard.is_asleep(Role::Receiver) {
        guard.read_turn().end_callers_turn();
    }
}

/// Lets a caller whose burst has filled the queue go on sending, as long as the pacer's slots come
/// at short intervals. False if it was in no burst.
fn continue_burst(guard: &mut Guard<'_>, left: Option<Duration>) -> bool {
    if !guard.cork().uncork() {
        return false;
    }
    let now = net::now();
    if try_transmit(guard, now) {
        guard.cork().cork(net::now());
    } else if let Some(wait) = guard.next_batch().map(|slot| slot - now)
        && wait < LONGEST_CORK.min(left.unwrap_or(Duration::MAX))
    {
        guard.cork().cork(now + wait);
        if !read_as_caller(guard, Some(wait)) {
            guard.cork().uncork();
        }
    }
    true
}

/// Waits for a datagram, briefly, since nothing else can wake a caller there. False if it is not
/// the caller's turn.
fn read_as_caller(guard: &mut Guard<'_>, left: Option<Duration>) -> bool {
    let Some(socket) = claim_socket(guard) else { return false };
    let timeout = left.map_or(CALLERS_TURN, |left| left.min(CALLERS_TURN));
    let arrived = read(guard, socket, |socket, buffer| socket.receive_within(buffer, timeout));
    if (arrived || timeout < CALLERS_TURN) && !guard.has_blocked_callers() {
        guard.claim_read_turn(net::now());
    } else {
        recall_receiver(guard);
    }
    true
}

/// Starts or prolongs the caller's turn to read. The receiver only notices that after its current
/// read, so this gives the socket only once the receiver is asleep.
fn claim_socket(guard: &mut Guard<'_>) -> Option<Arc<Socket>> {
    // Others who wait for datagrams must not depend on this caller's coming back.
    if guard.has_blocked_callers() || guard.is_polled() {
        return None;
    }
    let socket = guard.socket_to_read().filter(|socket| socket.udp().is_some()).cloned()?;
    (guard.claim_read_turn(net::now()) && guard.is_asleep(Role::Receiver)).then_some(socket)
}

/// Reads once, and feeds the driver. Tells whether any datagram came.
pub fn read(
    guard: &mut Guard<'_>,
    socket: Arc<Socket>,
    receive: impl FnOnce(&Socket, &mut ReceiveBuffer) -> Result<()>,
) -> bool {
    let Some(mut buffer) = guard.take_read_buffer() else { return false };
    buffer.set_small(guard.is_unaccepted());
    let id = socket.id();
    // The socket is dropped with the lock let go, since a carrier then runs the application's code.
    let outcome = guard.unlocked(|| {
        let socket = socket;
        receive(&socket, &mut buffer)
    });
    let arrived = buffer.iter().next().is_some();
    match guard.config().dtls {
        _ if !arrived => {}
        true => feed_sealed(guard, id, &buffer),
        false => feed(guard, id, None, || buffer.iter()),
    }
    guard.read_turn().give_back(buffer);
    if let Some(failure) = outcome.err().filter(|_| guard.binding().uses(id)) {
        guard.on_receive_failure(net::now(), failure);
    }
    arrived
}

/// Gives the driver packets that came to a socket, and sends what it answers.
pub fn feed<'a, I: Iterator<Item = Datagram<'a>>>(
    guard: &mut Guard<'_>,
    socket: SocketId,
    via: Option<&Arc<Session>>,
    datagrams: impl Fn() -> I,
) {
    if let Some(log) = guard.receive_log() {
        guard.unlocked(|| log.record(datagrams().map(|it| (it.bytes, it.from))));
    }
    let now = net::now();
    guard.receive(now, socket, via, datagrams());
    try_transmit(guard, now);
}

fn feed_sealed<'a>(guard: &mut Guard<'_>, id: SocketId, buffer: &'a ReceiveBuffer) {
    let Some(socket) = guard.binding().socket().filter(|it| it.id() == id).cloned() else { return };
    let with_session = |it: Datagram<'a>| guard.admit_sealed(net::now(), it);
    let sealed: Vec<_> = buffer.iter().filter_map(with_session).collect();
    let (may_reply, dscp) = (guard.check_may_transmit().is_ok(), guard.config().dscp);
    let mut opened: Vec<_> = guard.unlocked(move || {
        let open = |(session, sealed): (Arc<Session>, _)| {
            let Datagram { bytes, from, .. } = sealed;
            let received = session.receive(bytes, from);
            if may_reply {
                socket.reply_for_dtls(sealed, &received, dscp);
            }
            (session, sealed, received)
        };
        sealed.into_iter().map(open).collect()
    });
    for run in opened.chunk_by_mut(|first, second| Arc::ptr_eq(&first.0, &second.0)) {
        feed(guard, id, Some(&run[0].0), || run.iter().flat_map(|it| packets(it.1, &it.2)));
        if let Some(failure) = run.iter_mut().find_map(|it| it.2.failure.take()) {
            guard.on_dtls_failure(net::now(), &run[0].0, failure);
        }
    }
}

/// The packets that a DTLS datagram held, each as if it had come alone.
pub fn packets<'a>(sealed: Datagram<'a>, of: &'a Received) -> impl Iterator<Item = Datagram<'a>> {
    of.packets.iter().map(move |bytes| Datagram { bytes, ..sealed })
}
