//! The application's calls on an open connection: sending, receiving and ending.

use std::io::IoSlice;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::shared::{Locked, Shared};
use super::waiting::{Awaited, Patience, Refused};
use crate::protocol::{Connection, LONGEST_SPARE};
use crate::time::Time;
use crate::{Backlog, CloseReason, Error, ErrorKind, Flow, MessageId, Result, SendOptions, net};

/// A longer message is copied only once it is known to be legal and to have room.
const CHEAP_TO_COPY: usize = 128 << 10;

impl Shared {
    /// Queues a message. A wait for room also ends when `given_up` is set.
    pub fn send(
        &self,
        parts: &[IoSlice<'_>],
        options: &SendOptions,
        replaces: Option<u16>,
        given_up: Option<&AtomicBool>,
    ) -> Result<MessageId> {
        let length = parts.iter().fold(0, |sum: usize, part| sum.saturating_add(part.len()));
        let called = if options.time_to_live.is_some() { net::now() } else { Time::ZERO };
        let is_copied_first = (LONGEST_SPARE + 1..=CHEAP_TO_COPY).contains(&length);
        let mut copy = if is_copied_first { Some(gather(parts, length)?) } else { None };
        let mut patience = Patience::new(options.enqueue_timeout);
        let mut options = *options;

        let mut core = self.lock()?;
        let payload = loop {
            core.check_alive()?;
            let connection = core.established()?;
            // An illegal message must fail before it has cancelled anything.
            let mut admitted = connection.admits(length, &options)?;
            if let Some(tag) = replaces {
                let inherited = connection.cancel(options.flow, tag).highest_priority;
                options.priority = options.priority.max(inherited.unwrap_or(0));
                admitted = connection.admits(length, &options)?;
            }
            if admitted && length <= LONGEST_SPARE {
                let mut payload = connection.spare_buffer(length);
                parts.iter().for_each(|part| payload.extend_from_slice(part));
                break payload;
            }
            if admitted && let Some(payload) = copy.take() {
                break payload;
            }
            core.settle();
            if admitted {
                copy = Some(core.unlocked(|| gather(parts, length))?);
            } else if given_up.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
                return Err(Error::new(ErrorKind::Closed, "the sender was freed"));
            } else {
                core.wait_for_room(Refused { length, options }, &mut patience)?;
                let open = core.check_alive().and_then(|()| core.established()?.check_open());
                open.map_err(Error::while_waiting_for_room)?;
            }
        };
        let connection = core.established()?;
        let was_idle = connection.is_idle();
        let id = connection.send(called, payload, &options);
        let only_gathered = core.dispatch(length, was_idle);
        // The others can bring a receipt or a timer.
        if !only_gathered || length == 0 || options.time_to_live.is_some() || replaces.is_some() {
            core.settle();
        }
        Ok(id)
    }

    pub fn cancel(&self, flow: Flow, tag: u16) -> Result<usize> {
        let mut core = self.lock()?;
        let packets = core.established()?.cancel(flow, tag).packets;
        core.settle();
        Ok(packets)
    }

    pub fn flush(&self, timeout: Option<Duration>) -> Result<()> {
        let mut patience = Patience::new(timeout);
        let mut core = self.lock()?;
        core.flush_stream(&mut patience).inspect_err(|_| core.events.flush_timed_out = true)?;
        while !core.established()?.is_flushed() {
            core.check_alive()?;
            core.wait(Awaited::Flush, &mut patience)
                .inspect_err(|_| core.events.flush_timed_out = true)?;
        }
        if core.ended.is_some() && core.health().backlog.messages > 0 {
            return core.check_alive();
        }
        Ok(())
    }

    /// Waits until `take` finds a message.
    pub fn receive<T>(
        &self,
        timeout: Option<Duration>,
        mut take: impl FnMut(&mut Connection) -> Option<T>,
    ) -> Result<T> {
        let mut patience = Patience::new(timeout);
        let mut core = self.lock()?;
        loop {
            if let Some(taken) = take(core.established()?) {
                // The window may have opened.
                core.wake_transmitter();
                core.update_event_flag();
                return Ok(taken);
            }
            core.check_alive()?;
            core.events.message_reported = false;
            core.wait(Awaited::Message, &mut patience)?;
        }
    }

    pub fn wait_closed(&self, timeout: Option<Duration>) -> Result<Backlog> {
        let mut patience = Patience::new(timeout);
        let mut core = self.lock()?;
        while !core.is_finished() && (core.connection.is_some() || core.attempt.is_some()) {
            core.check_held()?;
            core.wait(Awaited::Change, &mut patience)?;
        }
        Ok(core.health().backlog)
    }

    pub fn abort(&self) -> Result<()> {
        let mut core = self.lock()?;
        if core.ended == Some(CloseReason::Aborted) && core.is_finished() {
            return Err(Error::new(ErrorKind::WrongState, "the connection is aborted already"));
        }
        core.break_off(CloseReason::Aborted, aborted());
        core.give_up_line();
        core.await_finish();
        Ok(())
    }

    pub fn abort_and_tell_peer(&self) -> Result<()> {
        let mut core = self.lock()?;
        if core.ended.is_some() {
            return Ok(());
        }
        core.end(CloseReason::Aborted, aborted());
        match &mut core.connection {
            Some(connection) => connection.abort(CloseReason::Aborted),
            None => core.give_up_line(),
        }
        core.settle();
        Ok(())
    }
}

impl Locked<'_> {
    pub fn wait_for_room(&mut self, refused: Refused, patience: &mut Patience) -> Result<()> {
        self.waiters.refused.push(refused);
        let outcome = self.wait(Awaited::Room, patience);
        if let Some(index) = self.waiters.refused.iter().position(|other| *other == refused) {
            self.waiters.refused.swap_remove(index);
        }
        if outcome.is_err() {
            self.events.note_refusal(refused);
            self.stop_gathering();
            self.settle();
        }
        outcome
    }

    /// `linger` overrides the configured time.
    pub fn close(&mut self, linger: Option<Duration>) {
        self.finish_stream();
        if self.attempt.is_some() {
            self.fail_connect(Error::new(ErrorKind::Closed, "closed while connecting"));
        } else if let Some(connection) = &mut self.connection {
            connection.close(net::now(), linger);
        }
        self.end_loan();
        self.stop_gathering();
        self.settle();
    }
}

fn aborted() -> Error {
    Error::new(ErrorKind::Aborted, "the connection was aborted")
}

fn gather(parts: &[IoSlice<'_>], length: usize) -> Result<Vec<u8>> {
    let mut payload = Vec::new();
    payload.try_reserve_exact(length).map_err(|_| {
        Error::new(ErrorKind::System, format!("no memory for a message of {length} bytes"))
    })?;
    parts.iter().for_each(|part| payload.extend_from_slice(part));
    Ok(payload)
}
