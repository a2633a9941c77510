//! Tells the peer our keep-alive interval, in every ping until one of them is acknowledged.

use crate::wire::Writer;
use crate::wire::native::{Frame, KeepAlive};

#[derive(Debug, Default)]
pub struct Announcer {
    value: Option<KeepAlive>,
    /// The first packet that can carry it, unless the peer has it.
    unacknowledged_from: Option<u64>,
}

impl Announcer {
    /// True if it is news.
    pub fn set(&mut self, value: Option<KeepAlive>, next_number: u64) -> bool {
        let is_changed = std::mem::replace(&mut self.value, value) != value;
        if is_changed {
            self.unacknowledged_from = value.map(|_| next_number);
        }
        is_changed && value.is_some()
    }

    pub fn write(&self, writer: &mut Writer) {
        if let (Some(value), Some(_)) = (self.value, self.unacknowledged_from) {
            Frame::KeepAlive(value).encode(writer);
        }
    }

    /// True if another ping has to go.
    pub fn on_ping_resolved(&mut self, number: u64, arrived: bool, next_number: u64) -> bool {
        let Some(from) = self.unacknowledged_from.as_mut().filter(|from| **from <= number) else {
            return false;
        };
        *from = next_number;
        self.unacknowledged_from.take_if(|_| arrived);
        !arrived
    }
}
