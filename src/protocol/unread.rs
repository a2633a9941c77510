//! The queue of messages that wait for the application. Small ones lie end to end in shared buffers,
//! so that none needs an allocation of its own.

use std::collections::VecDeque;

use super::buffer_pool::{BufferPool, LONGEST_REUSED};
use crate::message::{Flow, Message, MessageRef};

/// A longer message keeps its own buffer, which can be handed on without a copy.
const LONGEST_PACKED: usize = 512;
const LONGEST_SHARED_BUFFER: usize = 8 << 10;

#[derive(Clone, Copy, Debug)]
struct Entry {
    length: u32,
    tag: u16,
    flow: Flow,
    has_own_buffer: bool,
}

#[derive(Debug, Default)]
pub struct Unread {
    entries: VecDeque<Entry>,
    /// Their data, in order. Only the last buffer has room to spare.
    buffers: VecDeque<Vec<u8>>,
    /// Where the first message starts in the first buffer.
    start: usize,
    bytes: usize,
    pub pool: BufferPool,
}

impl Unread {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn push(&mut self, message: Message) {
        if message.data.len() <= LONGEST_PACKED {
            self.push_copy(message.view());
            return self.pool.put(message.data);
        }
        let entry = self.enter(message.view(), true);
        self.add_buffer(message.data);
        self.entries.push_back(entry);
    }

    #[inline(always)]
    pub fn push_copy(&mut self, message: MessageRef<'_>) {
        let (length, is_shared) = (message.data.len(), self.is_last_shared());
        let has_own_buffer = length > LONGEST_PACKED;
        match self.buffers.back_mut().filter(|_| is_shared && !has_own_buffer) {
            Some(last) if last.capacity() - last.len() >= length => {
                last.extend_from_slice(message.data)
            }
            _ => self.copy_to_new_buffer(message.data),
        }
        let entry = self.enter(message, has_own_buffer);
        self.entries.push_back(entry);
    }

    /// A shared buffer is as long as the queue, so that a lone message takes little memory.
    fn copy_to_new_buffer(&mut self, data: &[u8]) {
        let is_shared = data.len() <= LONGEST_PACKED;
        let wanted = if is_shared { self.bytes.min(LONGEST_SHARED_BUFFER) } else { 0 };
        let buffer = self.pool.copy(data, wanted);
        self.add_buffer(buffer);
    }

    fn add_buffer(&mut self, buffer: Vec<u8>) {
        if self.is_last_shared() {
            self.buffers.back_mut().into_iter().for_each(Vec::shrink_to_fit);
        }
        self.buffers.push_back(buffer);
    }

    #[inline]
    fn is_last_shared(&self) -> bool {
        self.entries.back().is_some_and(|last| !last.has_own_buffer)
    }

    #[inline]
    fn enter(
        &mut self,
        MessageRef { data, flow, tag }: MessageRef<'_>,
        has_own_buffer: bool,
    ) -> Entry {
        self.bytes += data.len();
        Entry { length: data.len() as u32, tag, flow, has_own_buffer }
    }

    pub fn push_front(&mut self, message: Message) {
        let read = std::mem::take(&mut self.start);
        self.buffers.front_mut().into_iter().for_each(|first| drop(first.drain(..read)));
        let entry = self.enter(message.view(), true);
        self.entries.push_front(entry);
        self.buffers.push_front(message.data);
    }

    #[inline]
    pub fn first(&self) -> Option<MessageRef<'_>> {
        let &Entry { length, tag, flow, .. } = self.entries.front()?;
        let data = &self.buffers.front()?[self.start..][..length as usize];
        Some(MessageRef { data, flow, tag })
    }

    pub fn pop(&mut self) -> Option<Message> {
        let MessageRef { data, flow, tag } = self.first()?;
        let copy = (!self.entries[0].has_own_buffer).then(|| data.to_vec());
        let data = match copy {
            Some(copy) => {
                self.drop_first();
                copy
            }
            None => self.advance()?,
        };
        Some(Message { data, flow, tag })
    }

    #[inline]
    pub fn drop_first(&mut self) {
        if let Some(spent) = self.advance() {
            self.pool.put_up_to(LONGEST_REUSED, spent);
        }
    }

    /// Gives the first message's buffer, unless others are left in it.
    #[inline]
    fn advance(&mut self) -> Option<Vec<u8>> {
        let length = self.entries.pop_front()?.length as usize;
        self.bytes -= length;
        self.start += length;
        if self.start < self.buffers.front()?.len() {
            return None;
        }
        self.start = 0;
        self.buffers.pop_front()
    }

    pub fn iter(&self) -> impl Iterator<Item = MessageRef<'_>> {
        let mut buffers = self.buffers.iter();
        let mut rest = buffers.next().map_or(&[][..], |first| &first[self.start..]);
        self.entries.iter().map_while(move |&Entry { length, tag, flow, .. }| {
            if rest.is_empty() {
                rest = buffers.next()?;
            }
            Some(MessageRef { data: rest.split_off(..length as usize)?, flow, tag })
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn behaves_like_a_queue_and_holds_little_more(
            steps in prop::collection::vec((0..9u8, prop_oneof![4 => 1..600usize, 1 => 1..3000usize]), 0..120),
        ) {
            let (mut queue, mut model) = (Unread::default(), VecDeque::new());
            for (tag, (step, length)) in (0..).zip(steps) {
                let data = (0..length).map(|at| (at as u16 + tag) as u8).collect();
                let message = Message { data, flow: Flow::ALL[length % 4], tag };
                match step {
                    0 => prop_assert_eq!(queue.pop(), model.pop_front()),
                    1 => drop((queue.drop_first(), model.pop_front())),
                    2 => drop((queue.push_front(message.clone()), model.push_front(message))),
                    3 | 4 => drop((queue.push(message.clone()), model.push_back(message))),
                    _ => drop((queue.push_copy(message.view()), model.push_back(message))),
                }
                prop_assert!(queue.iter().eq(model.iter().map(Message::view)));
                prop_assert_eq!(queue.first(), model.front().map(Message::view));
                prop_assert_eq!(queue.bytes(), model.iter().map(|it| it.data.len()).sum::<usize>());
                let held: usize = queue.buffers.iter().map(Vec::capacity).sum();
                prop_assert!(held <= queue.bytes() * 5 / 4 + 16 * queue.len() + 3 * LONGEST_SHARED_BUFFER);
            }
        }
    }
}
