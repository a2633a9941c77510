//! A first-in, first-out queue that is threaded through its messages. So one leaves from the middle
//! in constant time, and an empty queue holds no memory.

use super::message::Key;
use super::messages::Messages;

#[derive(Clone, Copy, Debug, Default)]
pub struct List {
    first: Option<Key>,
    last: Option<Key>,
}

impl List {
    pub fn first(&self) -> Option<Key> {
        self.first
    }

    pub fn iter<'a>(&self, messages: &'a Messages) -> impl Iterator<Item = Key> + use<'a> {
        std::iter::successors(self.first, |&key| messages[key].next)
    }

    pub fn push(&mut self, key: Key, messages: &mut Messages) {
        messages[key].previous = self.last;
        match self.last.replace(key) {
            Some(last) => messages[last].next = Some(key),
            None => self.first = Some(key),
        }
    }

    /// The message must be in this queue.
    pub fn remove(&mut self, key: Key, messages: &mut Messages) {
        let message = &mut messages[key];
        let (previous, next) = (message.previous.take(), message.next.take());
        *previous.map_or(&mut self.first, |previous| &mut messages[previous].next) = next;
        *next.map_or(&mut self.last, |next| &mut messages[next].previous) = previous;
    }
}
