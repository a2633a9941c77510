//! Where outgoing messages wait. The session owns none, so that C callers can lend it theirs.

use std::collections::BTreeMap;

use super::packet::LONGEST_MESSAGE;
use crate::time::Time;
use crate::{Error, ErrorKind, Result};

/// Fails for a message that no outbox may hold.
pub fn check_length(length: usize) -> Result<()> {
    let kind = match length {
        0 => ErrorKind::InvalidArgument,
        1..=LONGEST_MESSAGE => return Ok(()),
        _ => ErrorKind::MessageTooLarge,
    };
    Err(Error::new(
        kind,
        format!("an Airhook message has 1 to {LONGEST_MESSAGE} bytes, not {length}"),
    ))
}

/// Messages of 1 to 256 bytes, each either pending or under way with a message number.
pub trait Outbox {
    /// The pending message that was submitted first.
    fn first_pending(&self) -> Option<&[u8]>;
    /// The first pending message has left as `number`.
    fn mark_sent(&mut self, now: Time, number: u8);
    /// The message that left as `number` has arrived.
    fn confirm(&mut self, now: Time, number: u8);
    /// The message that left as `number` is pending again, in its old place.
    fn requeue(&mut self, now: Time, number: u8);
}

/// An outbox that keeps its own copy of each message.
#[derive(Debug)]
pub struct OwnedOutbox {
    /// By order of submission.
    pending: BTreeMap<u64, Box<[u8]>>,
    /// By message number.
    under_way: Vec<Option<(u64, Box<[u8]>)>>,
    submitted: u64,
    unconfirmed: usize,
}

impl OwnedOutbox {
    pub fn new() -> Self {
        Self { pending: BTreeMap::new(), under_way: vec![None; 256], submitted: 0, unconfirmed: 0 }
    }

    pub fn push(&mut self, message: &[u8]) {
        self.pending.insert(self.submitted, message.into());
        self.submitted += 1;
        self.unconfirmed += 1;
    }

    /// How many messages are pending or under way.
    pub fn unconfirmed(&self) -> usize {
        self.unconfirmed
    }
}

impl Outbox for OwnedOutbox {
    fn first_pending(&self) -> Option<&[u8]> {
        self.pending.first_key_value().map(|(_, message)| &**message)
    }

    fn mark_sent(&mut self, _now: Time, number: u8) {
        self.under_way[usize::from(number)] = self.pending.pop_first();
    }

    fn confirm(&mut self, _now: Time, number: u8) {
        self.unconfirmed -= usize::from(self.under_way[usize::from(number)].take().is_some());
    }

    fn requeue(&mut self, _now: Time, number: u8) {
        self.pending.extend(self.under_way[usize::from(number)].take());
    }
}
