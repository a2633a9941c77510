//! The outbox's messages, found by key, by id, by tag or by deadline.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{Index, IndexMut, RangeInclusive};

use slotmap::SlotMap;

use super::message::{Key, OutgoingMessage};
use crate::message::{Flow, LaneId, MessageId};
use crate::protocol::buffer_pool::shrink_if_sparse;
use crate::time::Time;

#[derive(Debug, Default)]
pub struct Messages {
    /// Boxed, since the table keeps the size of its fullest moment.
    all: SlotMap<Key, Box<OutgoingMessage>>,
    /// The application's messages, ascending. Up to half of them may have ended.
    by_id: VecDeque<(MessageId, Key)>,
    deadlines: BTreeSet<(Time, Key)>,
    /// Filled only when it is asked, so that a program that never cancels does not pay for it.
    by_tag: BTreeMap<(LaneId, Flow, u16, MessageId), Key>,
    last_by_tag: MessageId,
}

impl Messages {
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Key, &OutgoingMessage)> {
        self.all.iter().map(|(key, message)| (key, &**message))
    }

    pub fn get(&self, key: Key) -> Option<&OutgoingMessage> {
        self.all.get(key).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, key: Key) -> Option<&mut OutgoingMessage> {
        self.all.get_mut(key).map(Box::as_mut)
    }

    /// The record that holds a message, and the message's index in it.
    pub fn with_id(&self, id: MessageId) -> Option<(&OutgoingMessage, usize)> {
        let place = self.by_id.partition_point(|&(first, _)| first <= id).checked_sub(1)?;
        let message = self.get(self.by_id[place].1)?;
        let index = usize::try_from(id - message.id).ok()?;
        (index < message.count()).then_some((message, index))
    }

    #[inline]
    pub fn newest_mut(&mut self) -> Option<&mut OutgoingMessage> {
        self.get_mut(self.by_id.back()?.1)
    }

    /// Its id must be the highest so far.
    #[inline]
    pub fn insert(&mut self, message: OutgoingMessage) -> Key {
        let OutgoingMessage { expires, id, is_lane_header, .. } = message;
        let key = self.all.insert(message.into());
        if !is_lane_header {
            self.by_id.push_back((id, key));
        }
        if let Some(expires) = expires {
            self.deadlines.insert((expires, key));
        }
        key
    }

    #[inline]
    pub fn remove(&mut self, key: Key) -> Option<OutgoingMessage> {
        let message = self.all.remove(key)?;
        if self.by_id.front() == Some(&(message.id, key)) {
            self.by_id.pop_front();
        }
        if self.by_id.len() > 2 * self.all.len() {
            self.by_id.retain(|&(_, key)| self.all.contains_key(key));
        }
        shrink_if_sparse(&mut self.by_id);
        if let Some(expires) = message.expires {
            self.deadlines.remove(&(expires, key));
        }
        if message.id <= self.last_by_tag {
            self.by_tag.remove(&(message.lane, message.flow, message.tag, message.id));
        }
        Some(*message)
    }

    pub fn keys_where(&self, matches: impl Fn(&OutgoingMessage) -> bool) -> Vec<Key> {
        self.iter().filter(|(_, message)| matches(message)).map(|(key, _)| key).collect()
    }

    /// The application's messages with these tags. Each is given only once.
    pub fn take_tagged(&mut self, lane: LaneId, flow: Flow, tags: RangeInclusive<u16>) -> Vec<Key> {
        let new = self.by_id.partition_point(|&(id, _)| id <= self.last_by_tag);
        for &(id, key) in self.by_id.range(new..) {
            if let Some(message) = self.all.get(key) {
                self.by_tag.insert((message.lane, message.flow, message.tag, id), key);
            }
            self.last_by_tag = id;
        }
        let all = (lane, flow, *tags.start(), 0)..=(lane, flow, *tags.end(), MessageId::MAX);
        let places: Vec<_> = self.by_tag.range(all).map(|(&place, _)| place).collect();
        places.iter().filter_map(|place| self.by_tag.remove(place)).collect()
    }

    pub fn next_expiry(&self) -> Option<Time> {
        self.deadlines.first().map(|&(at, _)| at)
    }

    /// Those that have outlived their time to live.
    pub fn expired(&self, now: Time) -> Vec<Key> {
        self.deadlines.iter().take_while(|&&(at, _)| at <= now).map(|&(_, key)| key).collect()
    }
}

impl Index<Key> for Messages {
    type Output = OutgoingMessage;

    fn index(&self, key: Key) -> &OutgoingMessage {
        &self.all[key]
    }
}

impl IndexMut<Key> for Messages {
    fn index_mut(&mut self, key: Key) -> &mut OutgoingMessage {
        &mut self.all[key]
    }
}
