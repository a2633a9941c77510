//! The events that the application has not taken yet.
//!
//! No queue is kept. Each kind of event is a fact about the connection, so events take no memory
//! when nobody reads them, and none is missed by a program that starts reading late.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::mem::{self, discriminant};

use super::need::{Blocked, Need};
use crate::protocol::{Connection, LaneEvent};
use crate::{CloseReason, Event};

/// Events about the peer and about each path: the latest of each kind, in order.
#[derive(Default)]
pub struct PeerEvents(VecDeque<Event>);

impl PeerEvents {
    pub fn push(&mut self, event: Event) {
        let is_of_path = matches!(event, Event::PathUp(_) | Event::PathDown(_));
        self.0.retain(|older| {
            discriminant(older) != discriminant(&event) || (is_of_path && *older != event)
        });
        self.0.push_back(event);
    }

    pub fn pop(&mut self) -> Option<Event> {
        self.0.pop_front()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[derive(Default)]
pub struct Events {
    connected: bool,
    peer: PeerEvents,
    is_message_reported: bool,
    /// Of the sends that found no room, the one that will fit first.
    blocked: Option<Blocked>,
    flush_timed_out: bool,
    is_lane_reported: bool,
    open_timed_out: bool,
    closed: Option<CloseReason>,
}

impl Events {
    pub fn push(&mut self, event: Event) {
        match event {
            Event::Connected => self.connected = true,
            Event::Closed(reason) => self.closed = Some(reason),
            about_peer => self.peer.push(about_peer),
        }
    }

    /// A new connect makes the last one's failure stale.
    pub fn withdraw_closed(&mut self) {
        self.closed = None;
    }

    /// Asks for the event that tells when a call that could not wait for this may succeed.
    pub fn want(&mut self, need: Need) {
        match need {
            Need::Message | Need::Bytes => self.is_message_reported = false,
            Need::IncomingLane => self.is_lane_reported = false,
            Need::RoomForLane => self.open_timed_out = true,
            Need::Room(blocked) => {
                let all = self.blocked.into_iter().chain([blocked]);
                self.blocked = all.min_by_key(|it| (Reverse(it.options.priority), it.length));
            }
            Need::Flush => self.flush_timed_out = true,
            _ => {}
        }
    }

    pub fn any(&self, connection: Option<&Connection>, has_ended: bool) -> bool {
        let has_news = |it: &Connection| {
            self.has_new_message(it)
                || self.is_writable(it)
                || self.has_new_lane(it)
                || self.may_open_lane(it)
                || it.has_lane_event()
                || it.has_receipt()
                || (self.flush_timed_out && !has_ended && it.is_flushed())
        };
        self.connected
            || !self.peer.is_empty()
            || connection.is_some_and(has_news)
            || self.closed.is_some()
    }

    pub fn pop(
        &mut self,
        mut connection: Option<&mut Connection>,
        has_ended: bool,
    ) -> Option<Event> {
        if mem::take(&mut self.connected) {
            return Some(Event::Connected);
        }
        (self.peer.pop())
            .or_else(|| self.pop_about_messages(connection.as_deref_mut()?, has_ended))
            .or_else(|| self.pop_about_lanes(connection?))
            .or_else(|| self.closed.take().map(Event::Closed))
    }

    fn pop_about_lanes(&mut self, connection: &mut Connection) -> Option<Event> {
        if self.has_new_lane(connection) {
            self.is_lane_reported = true;
            return Some(Event::LaneOpened);
        }
        if self.may_open_lane(connection) {
            self.open_timed_out = false;
            return Some(Event::Writable);
        }
        connection.poll_lane_event().map(|event| match event {
            LaneEvent::Readable(lane) => Event::LaneReadable(lane),
            LaneEvent::Writable(lane) => Event::LaneWritable(lane),
        })
    }

    fn pop_about_messages(&mut self, connection: &mut Connection, ended: bool) -> Option<Event> {
        if self.has_new_message(connection) {
            self.is_message_reported = true;
            return Some(Event::Message);
        }
        if self.is_writable(connection) {
            self.blocked = None;
            return Some(Event::Writable);
        }
        if let Some(receipt) = connection.poll_receipt() {
            return Some(Event::Receipt(receipt));
        }
        let is_flushed = !ended && connection.is_flushed();
        (is_flushed && mem::take(&mut self.flush_timed_out)).then_some(Event::Flushed)
    }

    fn has_new_message(&self, connection: &Connection) -> bool {
        !self.is_message_reported && connection.peek_message().is_some()
    }

    fn has_new_lane(&self, connection: &Connection) -> bool {
        !self.is_lane_reported && connection.has_incoming_lane()
    }

    fn may_open_lane(&self, connection: &Connection) -> bool {
        self.open_timed_out && connection.admits_lane() != Ok(false)
    }

    fn is_writable(&self, connection: &Connection) -> bool {
        self.blocked.is_some_and(|blocked| blocked.fits(connection) == Ok(true))
    }
}
