//! The application's calls on lanes. An id that it does not hold gives `InvalidArgument`.

use std::borrow::Cow;

use super::Connection;
use crate::error::{Error, ErrorKind, Result};
use crate::message::{Flow, LaneId, Message, MessageId, SendOptions};
use crate::protocol::lanes::Next;
use crate::protocol::outbox::Cancelled;
use crate::protocol::saved::Sending;
use crate::time::Time;
use crate::wire::classic::{DATA_OVERHEAD, Offer};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneEvent {
    /// It had nothing to read or was not accepted, and now has a message, its end or a reset.
    Readable(LaneId),
    /// The room that was watched for is there, or sending has ended.
    Writable(LaneId),
}

#[derive(Clone, Copy, Debug)]
pub struct LaneStatus<'a> {
    pub label: &'a [u8],
    pub priority: u8,
    /// Whether it has a message, its end or a reset.
    pub is_readable: bool,
}

impl Connection {
    // Opening

    /// Whether the two ends have agreed on lanes.
    pub fn check_lanes(&self) -> Result<()> {
        if self.lanes.limit() > 0 {
            return Ok(());
        }
        let Some(framing) = self.framing() else { return self.check_open() };
        let cause = match framing.terms() {
            Some(terms) if terms.has(Offer::LANES) => "MaximumLanes is 0, here or at the peer",
            Some(_) => "the connection was made with a release that has none",
            None => "they need the native framing, which the peer lacks or one end has turned off",
        };
        Err(Error::new(ErrorKind::Unsupported, format!("no lanes: {cause}")))
    }

    /// False at the limit, if lanes that have been given up here will make room by themselves.
    pub fn admits_lane(&self) -> Result<bool> {
        self.check_open().and_then(|()| self.check_lanes())?;
        self.lanes.admits_another()
    }

    /// The peer hears of the lane when it is first used.
    pub fn open_lane(&mut self, priority: u8, label: &[u8]) -> Result<LaneId> {
        self.admits_lane()?;
        self.lanes.open(priority, label, &mut self.outbox)
    }

    /// Tells the peer of the lane now.
    pub fn announce_lane(&mut self, lane: LaneId) -> Result<()> {
        self.lanes.held(lane)?;
        if self.check_open().is_ok() {
            self.lanes.announce(lane, &mut self.outbox);
        }
        Ok(())
    }

    pub fn has_incoming_lane(&self) -> bool {
        self.lanes.has_incoming() && self.may_read_lanes()
    }

    /// After a restore, those that the application held come first.
    pub fn accept_lane(&mut self) -> Option<LaneId> {
        self.has_incoming_lane().then(|| self.lanes.accept(&mut self.outbox))?
    }

    pub fn lane_status(&self, lane: LaneId) -> Result<LaneStatus<'_>> {
        let (held, may_read) = (self.lanes.held(lane)?, self.may_read_lanes());
        Ok(LaneStatus {
            label: held.label(),
            priority: self.outbox.lanes().priority(lane),
            is_readable: may_read && held.receiving().is_readable(),
        })
    }

    /// What the peer's application has said that it speaks, or 0.
    pub fn peer_application(&self) -> u32 {
        self.terms().map_or(0, |terms| terms.peer_application)
    }

    // Sending

    /// For our direction only.
    pub fn set_lane_priority(&mut self, lane: LaneId, priority: u8) -> Result<()> {
        self.lanes.held(lane).map(|_| self.outbox.set_lane_priority(lane, priority))
    }

    /// Whether there is room for this message now. An error if there never will be.
    pub fn lane_admits(&self, lane: LaneId, length: usize, options: &SendOptions) -> Result<bool> {
        self.check_lane_open(lane)?;
        self.check_message(length, options)?;
        Ok(length == 0 || self.outbox.lanes().admits(lane, length))
    }

    /// A message up to this long has room now.
    pub fn lane_room(&self, lane: LaneId) -> usize {
        let room = || self.outbox.lanes().room(lane).min(self.max_message_size());
        self.check_lane_open(lane).map_or(0, |()| room())
    }

    /// Asks for one [`LaneEvent::Writable`]. Of several lengths, the smallest counts.
    pub fn watch_lane_room(&mut self, lane: LaneId, length: usize) {
        if self.lanes.held(lane).is_ok() {
            self.outbox.watch_lane_room(lane, Some(length));
        }
    }

    /// Queues a message that [`Self::lane_admits`] has room for. The lane gives it its flow and
    /// its priority.
    pub fn send_on_lane<'a>(
        &mut self,
        now: Time,
        lane: LaneId,
        payload: impl Into<Cow<'a, [u8]>>,
        options: &SendOptions,
    ) -> MessageId {
        self.lanes.announce(lane, &mut self.outbox);
        self.outbox.push(now, lane, payload.into(), &options.flow(Flow::ReliableSequenced))
    }

    pub fn cancel_on_lane(&mut self, lane: LaneId, tag: u16) -> Result<Cancelled> {
        self.lanes.held(lane)?;
        let packet_payload = usize::from(self.settings.mtu) - DATA_OVERHEAD;
        Ok(self.outbox.cancel(lane, Flow::ReliableSequenced, tag, packet_payload))
    }

    fn check_lane_open(&self, lane: LaneId) -> Result<()> {
        self.lanes.held(lane).and_then(|_| self.check_open())?;
        match self.outbox.lanes().state(lane) {
            Sending::Open => Ok(()),
            Sending::Stopped(code) => {
                let message = format!("the peer has stopped reading the lane, with code {code}");
                Err(Error::lane_reset(code, message))
            }
            Sending::Reset => Err(Error::new(ErrorKind::Closed, "this side has reset the lane")),
            _ => Err(Error::new(ErrorKind::Closed, "this side has finished the lane")),
        }
    }

    // Receiving

    /// The next message's bytes and its tag.
    pub fn peek_lane(&self, lane: LaneId) -> Result<Next<(&[u8], u16)>> {
        let held = self.lanes.held(lane)?;
        if !self.may_read_lanes() {
            return Ok(Next::Nothing);
        }
        held.receiving().peek().map_err(|code| {
            Error::lane_reset(code, format!("the peer has reset the lane, with code {code}"))
        })
    }

    pub fn take_from_lane(&mut self, lane: LaneId) -> Result<Next<Message>> {
        if let Some(other) = self.unless_ready(lane)? {
            return Ok(other);
        }
        let message = self.lanes.read(lane, &mut self.outbox, |it| it.take());
        Ok(message.flatten().map_or(Next::Nothing, Next::Ready))
    }

    /// Reads across messages. The rest of one that does not fit stays, as the next message.
    pub fn read_lane(
        &mut self,
        lane: LaneId,
        limit: usize,
        sink: impl FnMut(&[u8]),
    ) -> Result<Next<usize>> {
        if let Some(other) = self.unless_ready(lane)? {
            return Ok(other);
        }
        let Self { lanes, outbox, inbox, .. } = self;
        let length = lanes.read(lane, outbox, |it| it.read_bytes(limit, sink, inbox));
        Ok(length.map_or(Next::Nothing, Next::Ready))
    }

    /// What a read gives if there is no message. One that waits needs the peer to know the lane.
    fn unless_ready<T>(&mut self, lane: LaneId) -> Result<Option<Next<T>>> {
        Ok(match self.peek_lane(lane)? {
            Next::Ready(_) => None,
            Next::End => Some(Next::End),
            Next::Nothing => Some(self.announce_lane(lane).map(|()| Next::Nothing)?),
        })
    }

    /// What a suspended connection has received goes with its saved state.
    fn may_read_lanes(&self) -> bool {
        !self.mobility.is_in_saved_state() && !self.lanes.is_refusing()
    }

    pub fn has_lane_event(&self) -> bool {
        self.may_read_lanes() && self.lanes.has_readable() || self.writable_lane().is_some()
    }

    pub fn poll_lane_event(&mut self) -> Option<LaneEvent> {
        if let Some(lane) = self.writable_lane() {
            self.outbox.watch_lane_room(lane, None);
            return Some(LaneEvent::Writable(lane));
        }
        self.may_read_lanes().then(|| self.lanes.poll_readable())?.map(LaneEvent::Readable)
    }

    fn writable_lane(&self) -> Option<LaneId> {
        self.outbox.lanes().writable().filter(|_| self.framing().is_some())
    }

    // Ending

    /// Ends our direction behind what is queued.
    pub fn finish_lane(&mut self, lane: LaneId) -> Result<()> {
        self.check_may_end(lane).map(|()| self.lanes.finish(lane, &mut self.outbox))
    }

    /// Ends our direction at once, and cancels its messages.
    pub fn reset_lane(&mut self, lane: LaneId, code: u32) -> Result<()> {
        self.check_may_end(lane).map(|()| self.lanes.reset(lane, code, &mut self.outbox))
    }

    /// Ends the peer's direction, and drops what is unread.
    pub fn stop_lane(&mut self, lane: LaneId, code: u32) -> Result<()> {
        self.check_may_end(lane).map(|()| self.lanes.stop(lane, code, &mut self.outbox))
    }

    /// Finishes and stops the lane, and lets go of it. A suspended connection keeps it for its
    /// saved state.
    pub fn release_lane(&mut self, lane: LaneId) {
        if self.check_may_end(lane).is_ok() {
            self.lanes.release(lane, &mut self.outbox);
        }
    }

    fn check_may_end(&mut self, lane: LaneId) -> Result<()> {
        self.lanes.held(lane)?;
        if self.mobility.is_suspended() && self.framing().is_some() {
            return Err(Error::new(ErrorKind::Suspended, "the connection is suspended"));
        }
        if self.framing().is_none() || self.closing.has_sent_close() {
            self.lanes.forgo_header(lane);
        }
        Ok(())
    }
}
