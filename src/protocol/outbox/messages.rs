//! The outbox's messages, found by key, by tag or by deadline.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};

use slotmap::SlotMap;

use super::message::{Key, OutgoingMessage};
use crate::message::{Flow, MessageId};
use crate::time::Time;

#[derive(Debug, Default)]
pub struct Messages {
    all: SlotMap<Key, OutgoingMessage>,
    deadlines: BTreeSet<(Time, Key)>,
    /// Those with a tag other than 0, so that `replace` need not search.
    tagged: BTreeMap<(u16, Flow, MessageId), Key>,
}

impl Messages {
    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &OutgoingMessage> {
        self.all.values()
    }

    pub fn get(&self, key: Key) -> Option<&OutgoingMessage> {
        self.all.get(key)
    }

    pub fn get_mut(&mut self, key: Key) -> Option<&mut OutgoingMessage> {
        self.all.get_mut(key)
    }

    #[inline]
    pub fn insert(&mut self, message: OutgoingMessage) -> Key {
        let OutgoingMessage { expires, tag, flow, id, .. } = message;
        let key = self.all.insert(message);
        if let Some(expires) = expires {
            self.deadlines.insert((expires, key));
        }
        if tag != 0 {
            self.tagged.insert((tag, flow, id), key);
        }
        key
    }

    #[inline]
    pub fn remove(&mut self, key: Key) -> Option<OutgoingMessage> {
        let message = self.all.remove(key)?;
        if let Some(expires) = message.expires {
            self.deadlines.remove(&(expires, key));
        }
        if message.tag != 0 {
            self.tagged.remove(&(message.tag, message.flow, message.id));
        }
        Some(message)
    }

    pub fn keys_where(&self, matches: impl Fn(&OutgoingMessage) -> bool) -> Vec<Key> {
        self.all.iter().filter(|(_, message)| matches(message)).map(|(key, _)| key).collect()
    }

    pub fn with_tag(&self, flow: Flow, tag: u16) -> Vec<Key> {
        if tag == 0 {
            return self.keys_where(|message| message.tag == 0 && message.flow == flow);
        }
        let same = self.tagged.range((tag, flow, 0)..=(tag, flow, MessageId::MAX));
        same.map(|(_, &key)| key).collect()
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
