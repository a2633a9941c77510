//! Opening and accepting lanes, reading them, and writing them as bytes. Their messages are sent by
//! `messages.rs`.

use std::str::Utf8Chunk;
use std::time::Duration;

use super::waiting::{Deadline, wait};
use crate::endpoint::driver::{Blocked, Need};
use crate::endpoint::threads::{Guard, Shared, io};
use crate::protocol::{Connection, Next};
use crate::time::Time;
use crate::{Error, ErrorKind, LaneId, Result, SendOptions, net};

/// Bytes can be read only once their message is whole, so a message holds no more than the link
/// carries in this time. Longer messages cost a fast link less work.
const SEGMENT_TIME: Duration = Duration::from_millis(10);
const SHORTEST_SEGMENT: usize = 1200;
const LONGEST_SEGMENT: usize = 16 << 10;

pub fn open(
    shared: &Shared,
    label: &str,
    priority: u8,
    timeout: Option<Duration>,
) -> Result<LaneId> {
    if label.contains('\0') {
        return Err(Error::new(ErrorKind::InvalidArgument, "the label has a NUL character"));
    }
    let (mut guard, mut deadline) = (shared.lock()?, Deadline::after(timeout));
    while !guard.alive()?.admits_lane()? {
        wait(&mut guard, Need::RoomForLane, &mut deadline)?;
    }
    guard.alive()?.open_lane(priority, label.as_bytes())
}

/// Gives the lane's id and label.
pub fn accept(shared: &Shared, timeout: Option<Duration>) -> Result<(LaneId, String)> {
    let (mut guard, mut deadline) = (shared.lock()?, Deadline::after(timeout));
    loop {
        let connection = guard.established()?;
        if let Some(lane) = connection.accept_lane() {
            return Ok((lane, text(connection.lane_status(lane)?.label)));
        }
        guard.alive()?.check_lanes()?;
        guard.want_event(Need::IncomingLane);
        wait(&mut guard, Need::IncomingLane, &mut deadline)?;
    }
}

/// Only a faulty peer sends a label that is no text. Mending it must not make it longer.
fn text(label: &[u8]) -> String {
    let mend =
        |chunk: Utf8Chunk| chunk.valid().replace('\0', "?") + &"?".repeat(chunk.invalid().len());
    label.utf8_chunks().map(mend).collect()
}

/// Waits until `take` finds something. Only the end of the lane itself is the error `Closed`.
pub fn receive<T>(
    shared: &Shared,
    lane: LaneId,
    timeout: Option<Duration>,
    mut take: impl FnMut(&mut Connection) -> Result<Next<T>>,
) -> Result<T> {
    let (mut guard, mut deadline) = (shared.lock()?, Deadline::after(timeout));
    loop {
        let connection = guard.established().map_err(cut_off)?;
        match take(connection)? {
            Next::Ready(taken) => return Ok(taken),
            Next::End => return Err(Error::new(ErrorKind::Closed, "the lane has ended")),
            // The peer may be the first to speak, and has to know of the lane for that.
            Next::Nothing => _ = connection.announce_lane(lane),
        }
        guard.check_alive().map_err(cut_off)?;
        wait(&mut guard, Need::LaneData(lane), &mut deadline)?;
    }
}

fn cut_off(end: Error) -> Error {
    if end.kind() != ErrorKind::Closed {
        return end;
    }
    Error::new(ErrorKind::ConnectionLost, format!("the peer had not finished the lane when {end}"))
}

/// Tells how many bytes it took, and fails only if that is none.
pub fn write(
    shared: &Shared,
    lane: LaneId,
    data: &[u8],
    timeout: Option<Duration>,
) -> Result<usize> {
    let (mut guard, mut deadline) = (shared.lock()?, Deadline::after(timeout));
    let mut taken = 0;
    while taken < data.len() {
        match await_room(&mut guard, lane, data.len() - taken, &mut deadline) {
            Ok(segment) => {
                let room = guard.established()?.lane_room(lane);
                let length = (data.len() - taken).min(segment.max(room - room % segment));
                queue(&mut guard, lane, &data[taken..][..length], segment)?;
                taken += length;
            }
            Err(failure) if taken == 0 => return Err(failure),
            Err(_) => break,
        }
    }
    Ok(taken)
}

/// Waits for some room, and then queues all of the data.
pub fn write_all(
    shared: &Shared,
    lane: LaneId,
    data: &[u8],
    timeout: Option<Duration>,
) -> Result<()> {
    let mut guard = shared.lock()?;
    let segment = await_room(&mut guard, lane, data.len().max(1), &mut Deadline::after(timeout))?;
    if data.is_empty() { Ok(()) } else { queue(&mut guard, lane, data, segment) }
}

/// Waits until a message with the first of `length` bytes fits, and gives its length.
fn await_room(
    guard: &mut Guard<'_>,
    lane: LaneId,
    length: usize,
    deadline: &mut Deadline,
) -> Result<usize> {
    loop {
        let connection = guard.alive()?;
        let length = length.min(segment(connection));
        let blocked = Blocked { lane: Some(lane), length, options: SendOptions::default() };
        if blocked.fits(connection)? {
            return Ok(length);
        }
        wait(guard, Need::Room(blocked), deadline)?;
    }
}

fn segment(connection: &Connection) -> usize {
    let rate = connection.health(net::now()).rate.unwrap_or(0);
    let carried = (rate as f64 * SEGMENT_TIME.as_secs_f64()) as usize;
    carried.clamp(SHORTEST_SEGMENT, LONGEST_SEGMENT).min(connection.max_message_size()).max(1)
}

fn queue(guard: &mut Guard<'_>, lane: LaneId, data: &[u8], segment: usize) -> Result<()> {
    let connection = guard.established()?;
    let was_idle = connection.is_idle();
    for message in data.chunks(segment) {
        connection.send_on_lane(Time::ZERO, lane, message.to_vec(), &SendOptions::default());
    }
    io::dispatch(guard, data.len(), was_idle);
    Ok(())
}
