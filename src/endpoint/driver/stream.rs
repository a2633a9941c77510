//! A byte stream: reliable sequenced messages of one packet each.
//!
//! Bytes that a write has taken are never refused later. Once the connection takes no more
//! messages, they join the send queue even if it is full.

use std::mem;

use crate::config::Config;
use crate::protocol::Connection;
use crate::time::Time;
use crate::{Flow, Message, Result, SendOptions, State};

/// A message this much below the MTU fits one packet, and so an old stream's buffer.
const PACKET_OVERHEAD: usize = 20;

#[derive(Default)]
pub struct StreamBuffer {
    /// Written, and waiting for more to fill its packet.
    held: Vec<u8>,
    /// When the held bytes leave anyway.
    due: Option<Time>,
    /// A write is under way. Other writes wait for it, and so do a close and a suspension.
    is_writing: bool,
    /// The message that is being read, and how much of it has been.
    reading: Vec<u8>,
    read: usize,
}

impl StreamBuffer {
    /// The length of a full message.
    pub fn segment(connection: &Connection, config: &Config) -> usize {
        let packet = usize::from(config.settings.mtu) - PACKET_OVERHEAD;
        packet.min(connection.max_message_size()).max(1)
    }

    pub fn held_bytes(&self) -> usize {
        self.held.len()
    }

    pub fn is_writing(&self) -> bool {
        self.is_writing
    }

    pub fn set_writing(&mut self, connection: &mut Connection, is_writing: bool) {
        self.is_writing = is_writing;
        connection.expect_held_bytes(is_writing || !self.held.is_empty());
    }

    /// Takes from `data` until the held message is full.
    pub fn hold(
        &mut self,
        now: Time,
        connection: &Connection,
        config: &Config,
        data: &mut &[u8],
    ) -> Result<()> {
        let segment = Self::segment(connection, config);
        // Bytes that could never leave must not be taken.
        connection.admits(segment, &SendOptions::default())?;
        let (taken, rest) = data.split_at(data.len().min(segment.saturating_sub(self.held.len())));
        self.held.extend_from_slice(taken);
        *data = rest;
        self.due = match self.held.len() {
            0 => None,
            length if length >= segment || config.stream_buffering.is_zero() => Some(Time::ZERO),
            _ => self.due.or(Some(now + config.stream_buffering)),
        };
        Ok(())
    }

    /// Whether the held bytes should leave without waiting for more.
    pub fn is_due(&self) -> bool {
        self.due == Some(Time::ZERO)
    }

    pub fn make_due(&mut self) {
        self.due = self.due.and(Some(Time::ZERO));
    }

    pub fn lacks_room(&self, connection: &Connection) -> bool {
        connection.admits(self.held.len(), &SendOptions::default()) == Ok(false)
    }

    /// Queues the held bytes and then `rest`, room or not. Nothing is queued after the end.
    pub fn queue(&mut self, connection: &mut Connection, config: &Config, rest: &[u8]) {
        if connection.state() == State::Closed {
            return;
        }
        let held = Some(mem::take(&mut self.held)).filter(|held| !held.is_empty());
        let rest = rest.chunks(Self::segment(connection, config)).map(<[u8]>::to_vec);
        for message in held.into_iter().chain(rest) {
            connection.send(Time::ZERO, message, &SendOptions::default());
        }
        self.due = None;
        connection.expect_held_bytes(self.is_writing);
    }

    /// When to queue the held bytes. An acknowledgement that makes room brings the timer back.
    pub fn next_timer(&self, connection: &Connection) -> Option<Time> {
        let due = self.due?;
        match connection.state() {
            State::Connected => Some(due).filter(|_| !self.lacks_room(connection)),
            State::Closed => None,
            _ => Some(Time::ZERO),
        }
    }

    pub fn unread_bytes(&self) -> usize {
        self.reading.len() - self.read
    }

    /// Gives `sink` what has arrived, up to `limit` bytes, and tells how many that was.
    pub fn read(
        &mut self,
        connection: &mut Connection,
        limit: usize,
        mut sink: impl FnMut(&[u8]),
    ) -> usize {
        let mut count = 0;
        while count < limit {
            if self.unread_bytes() == 0 {
                (self.read, self.reading) = (0, Vec::new());
                let Some(message) = connection.take_message() else { break };
                self.reading = message.data;
            }
            let length = self.unread_bytes().min(limit - count);
            sink(&self.reading[self.read..][..length]);
            self.read += length;
            count += length;
        }
        count
    }

    /// Returns the unread rest of a message to the connection, to be saved with it.
    pub fn put_back(&mut self, connection: &mut Connection) {
        let data = mem::take(&mut self.reading).split_off(mem::take(&mut self.read));
        if !data.is_empty() {
            connection.put_back(Message { flow: Flow::ReliableSequenced, tag: 0, data });
        }
    }
}
