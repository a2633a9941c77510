//! Writing and reading a connection as a byte stream.

use std::time::Duration;

use super::waiting::{Deadline, wait, wait_for};
use crate::endpoint::driver::{Blocked, Need};
use crate::endpoint::threads::{Guard, Shared, io};
use crate::{ErrorKind, Result, SendOptions, net};

/// Tells how many bytes it took. A write that cannot time out takes the rest at once when either
/// side suspends, so that its caller need not count.
pub fn write(shared: &Shared, data: &[u8], timeout: Option<Duration>) -> Result<usize> {
    let mut deadline = Deadline::after(timeout);
    let mut guard = shared.lock()?;
    wait_for(&mut guard, Need::WriteTurn, &mut deadline)?;
    let takes_rest = |kind| timeout.is_none() && kind == ErrorKind::Suspended;
    write_in_turn(&mut guard, data, &mut deadline, takes_rest)
}

/// Waits for room, and then takes all of the data. It takes a part only if the connection is lost.
pub fn write_all(shared: &Shared, data: &[u8], timeout: Option<Duration>) -> Result<()> {
    let mut deadline = Deadline::after(timeout);
    let mut guard = shared.lock()?;
    while let Some(need) = [Need::WriteTurn, room_for(1)].into_iter().find(|&it| !guard.meets(it)) {
        wait(&mut guard, need, &mut deadline)?;
    }
    let taken = write_in_turn(&mut guard, data, &mut deadline, |_| true)?;
    if taken < data.len() { guard.check_alive() } else { Ok(()) }
}

/// `takes_rest` says whether to queue the rest, room or not, when this ends a write half-way.
fn write_in_turn(
    guard: &mut Guard<'_>,
    data: &[u8],
    deadline: &mut Deadline,
    takes_rest: impl FnOnce(ErrorKind) -> bool,
) -> Result<usize> {
    let (stream, connection, _) = guard.with_stream()?;
    stream.set_writing(connection, true);
    let mut rest = data;
    let outcome = write_while_open(guard, &mut rest, deadline);
    let has_begun = rest.len() < data.len() && guard.ended().is_none();
    let takes_rest = outcome.as_ref().is_err_and(|failure| has_begun && takes_rest(failure.kind()));
    guard.end_write(net::now(), if takes_rest { std::mem::take(&mut rest) } else { &[] });
    match outcome {
        Err(failure) if rest.len() == data.len() => Err(failure),
        _ => Ok(data.len() - rest.len()),
    }
}

/// Leaves in `data` what it could not take.
fn write_while_open(
    guard: &mut Guard<'_>,
    data: &mut &[u8],
    deadline: &mut Deadline,
) -> Result<()> {
    let now = net::now();
    loop {
        guard.check_alive()?;
        let (stream, connection, config) = guard.with_stream()?;
        stream.hold(now, connection, config, data)?;
        if stream.is_due() {
            flush(guard, deadline)?;
        }
        if data.is_empty() {
            return Ok(());
        }
    }
}

/// Queues the bytes that are held back. It waits only for room.
pub fn flush(guard: &mut Guard<'_>, deadline: &mut Deadline) -> Result<()> {
    while let length @ 1.. = guard.stream().held_bytes() {
        guard.check_alive()?;
        let (stream, connection, config) = guard.with_stream()?;
        if !stream.lacks_room(connection) {
            let was_idle = connection.is_idle();
            stream.queue(connection, config, &[]);
            io::dispatch(guard, length, was_idle);
            break;
        }
        // If this wait fails, the timer sends them as soon as there is room.
        stream.make_due();
        wait(guard, room_for(length), deadline)?;
    }
    Ok(())
}

/// Waits for data, and gives `sink` at most `limit` bytes in all.
pub fn read(
    shared: &Shared,
    limit: usize,
    timeout: Option<Duration>,
    mut sink: impl FnMut(&[u8]),
) -> Result<usize> {
    let mut deadline = Deadline::after(timeout);
    let mut guard = shared.lock()?;
    loop {
        let (stream, connection, _) = guard.with_stream()?;
        let count = stream.read(connection, limit, &mut sink);
        if count > 0 || limit == 0 {
            return Ok(count);
        }
        guard.check_alive()?;
        guard.want_event(Need::Bytes);
        wait(&mut guard, Need::Bytes, &mut deadline)?;
    }
}

fn room_for(length: usize) -> Need {
    Need::Room(Blocked { lane: None, length, options: SendOptions::default() })
}
