//! Sending and receiving messages, and taking events.

use std::borrow::Cow;
use std::io::IoSlice;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::stream;
use super::waiting::{Deadline, wait, wait_for};
use crate::endpoint::driver::{Blocked, Need};
use crate::endpoint::threads::{Change, Shared, io};
use crate::protocol::{Connection, LONGEST_SPARE};
use crate::time::Time;
use crate::{Error, ErrorKind, Event, LaneId, MessageId, Result, SendOptions, net};

/// A longer message is copied only once it is known to be legal and to have room.
const CHEAP_TO_COPY: usize = 128 << 10;

/// What sets a send apart from the plain one.
#[derive(Clone, Copy, Default)]
pub struct Extras<'a> {
    /// Send on this lane, and not on the options' flow.
    pub lane: Option<LaneId>,
    /// First cancel the messages with this tag.
    pub replaces: Option<u16>,
    /// Stop waiting once this is set.
    pub given_up: Option<&'a AtomicBool>,
}

/// [`send`], with a short way for a short message that finds room and sets no timer.
#[inline]
pub fn send_plain(shared: &Shared, data: &[u8], options: &SendOptions) -> Result<MessageId> {
    if (1..=LONGEST_SPARE).contains(&data.len()) && options.time_to_live.is_none() {
        let mut guard = shared.lock()?;
        let connection = guard.with_change(Change::Nothing).0.alive()?;
        if connection.admits(data.len(), options)? {
            let was_idle = connection.is_idle();
            let id = connection.send(Time::ZERO, data, options);
            io::dispatch(&mut guard, data.len(), was_idle);
            return Ok(id);
        }
    }
    send(shared, &[IoSlice::new(data)], options, Extras::default())
}

pub fn send(
    shared: &Shared,
    parts: &[IoSlice<'_>],
    options: &SendOptions,
    extras: Extras<'_>,
) -> Result<MessageId> {
    let length = parts.iter().fold(0, |sum: usize, part| sum.saturating_add(part.len()));
    let called = if options.time_to_live.is_some() { net::now() } else { Time::ZERO };
    // Only a short message is copied under the lock.
    let mut payload = match parts {
        [only] if length <= LONGEST_SPARE => Some(Cow::Borrowed(&**only)),
        _ if length <= CHEAP_TO_COPY => Some(gather(parts, length)?.into()),
        _ => None,
    };
    let mut deadline = Deadline::after(options.enqueue_timeout);
    let (lane, mut options) = (extras.lane, *options);
    // Only these can give another thread work: an empty message has its receipt at once, a time to
    // live sets a timer, and a cancel makes room.
    let is_plain = length > 0 && options.time_to_live.is_none() && extras.replaces.is_none();
    let change = if is_plain { Change::Nothing } else { Change::Anything };

    let mut guard = shared.lock()?;
    let payload = loop {
        let connection = guard.with_change(change).0.alive()?;
        // An illegal message must fail before it has cancelled anything.
        let mut admitted = Blocked { lane, length, options }.fits(connection)?;
        if let Some(tag) = extras.replaces {
            let cancelled = match lane {
                Some(lane) => connection.cancel_on_lane(lane, tag)?,
                None => connection.cancel(options.flow, tag),
            };
            options.priority = options.priority.max(cancelled.highest_priority.unwrap_or(0));
            admitted = Blocked { lane, length, options }.fits(connection)?;
        }
        if admitted && let Some(payload) = payload {
            break payload;
        }
        if admitted {
            payload = Some(guard.unlocked(|| gather(parts, length))?.into());
        } else if extras.given_up.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            return Err(Error::new(ErrorKind::Closed, "the sender was freed"));
        } else {
            wait(&mut guard, Need::Room(Blocked { lane, length, options }), &mut deadline)?;
            let open = guard.alive().and_then(|connection| connection.check_open());
            open.map_err(Error::while_waiting_for_room)?;
        }
    };
    let connection = guard.with_change(change).0.established()?;
    let was_idle = connection.is_idle();
    let id = match lane {
        Some(lane) => connection.send_on_lane(called, lane, payload, &options),
        None => connection.send(called, payload, &options),
    };
    io::dispatch(&mut guard, length, was_idle);
    Ok(id)
}

pub fn flush(shared: &Shared, timeout: Option<Duration>) -> Result<()> {
    let mut deadline = Deadline::after(timeout);
    let mut guard = shared.lock()?;
    stream::flush(&mut guard, &mut deadline).inspect_err(|_| guard.want_event(Need::Flush))?;
    wait_for(&mut guard, Need::Flush, &mut deadline)?;
    guard.established()?;
    if guard.ended().is_some() && guard.health(net::now()).backlog.messages > 0 {
        return guard.check_alive();
    }
    Ok(())
}

/// Waits until `take` finds a message.
pub fn receive<T>(
    shared: &Shared,
    timeout: Option<Duration>,
    mut take: impl FnMut(&mut Connection) -> Option<T>,
) -> Result<T> {
    let mut deadline = Deadline::after(timeout);
    let mut guard = shared.lock()?;
    loop {
        if let Some(taken) = take(guard.with_change(Change::Window).0.established()?) {
            return Ok(taken);
        }
        guard.check_alive()?;
        guard.with_change(Change::Nothing).0.want_event(Need::Message);
        wait(&mut guard, Need::Message, &mut deadline)?;
    }
}

pub fn next_event(shared: &Shared, timeout: Option<Duration>) -> Result<Event> {
    let mut deadline = Deadline::after(timeout);
    let mut guard = shared.lock()?;
    loop {
        guard.check_held()?;
        if let Some(event) = guard.poll_event() {
            return Ok(event);
        }
        if guard.is_finished() {
            guard.check_alive()?;
        }
        wait(&mut guard, Need::Event, &mut deadline)?;
    }
}

fn gather(parts: &[IoSlice<'_>], length: usize) -> Result<Vec<u8>> {
    let mut payload = Vec::new();
    payload.try_reserve_exact(length).map_err(|_| {
        Error::new(ErrorKind::System, format!("no memory for a message of {length} bytes"))
    })?;
    parts.iter().for_each(|part| payload.extend_from_slice(part));
    Ok(payload)
}
