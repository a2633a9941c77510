//! Tells the peer our keep-alive interval, our paths and our addresses, in every ping of a path until
//! one of them is acknowledged.

use crate::wire::Writer;

#[derive(Debug, Default)]
pub struct Announcer {
    frames: Vec<u8>,
    /// The first packet that can carry them, unless the peer has them.
    unacknowledged_from: Option<u64>,
}

impl Announcer {
    /// True if they are news.
    pub fn set(&mut self, frames: &[u8], next_number: u64) -> bool {
        let is_changed = self.frames != frames;
        if is_changed {
            self.frames = frames.to_vec();
            self.unacknowledged_from = (!frames.is_empty()).then_some(next_number);
        }
        is_changed && !frames.is_empty()
    }

    /// They are left out if packets have shrunk since. The next ones are cut to fit.
    pub fn write(&self, writer: &mut Writer) {
        if self.unacknowledged_from.is_some() {
            writer.attempt(|writer| writer.bytes(&self.frames));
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
