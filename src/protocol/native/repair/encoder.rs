//! Decides when repair packets are worth their airtime, and builds them.

use std::collections::VecDeque;
use std::time::Duration;

use super::code::{REACH, coefficient, symbol};
use super::field;
use crate::protocol::path::Path;
use crate::time::Time;

const MOST_SOURCES: usize = 32;
/// A repair right behind its data would often be lost with it.
const SPACING: Duration = Duration::from_millis(5);
/// How long a packet waits for a second one to share a repair with.
const LONE_WAIT: Duration = Duration::from_millis(30);
/// On a shorter round trip, a resend is as quick.
const SHORTEST_ROUND_TRIP: Duration = Duration::from_millis(10);
/// More than this many packets waiting, or sent between two repairs, is bulk.
const MOST_PACKETS_WAITING: usize = 4;
const MOST_PACKETS_PER_REPAIR: usize = 8;
/// A loss keeps repair on for this many packets, and a rate of loss for as long as it lasts.
const PACKETS_AFTER_LOSS: u32 = 200;
const LEAST_LOSS: f64 = 0.005;
/// Where the first loss would cost this much, the link is taken to be lossy until it shows itself
/// clean.
const COSTLY_ROUND_TRIP: Duration = Duration::from_millis(80);
const PACKETS_ON_SUSPICION: u32 = 64;

#[derive(Debug, Default)]
pub struct Encoder {
    /// Protected packets that are neither acknowledged nor lost.
    sources: VecDeque<(u64, Vec<u8>)>,
    /// How many of the newest ones no repair covers yet.
    uncovered: usize,
    due: Option<Time>,
    /// Hundredths of a repair packet that the setting still allows.
    credit: u32,
    packets_since_loss: u32,
    has_seen_loss: bool,
    /// The most repair packets for each 100 data packets.
    percent: u8,
}

impl Encoder {
    /// How much later than its neighbours a repaired packet can arrive.
    pub const LAG: Duration = LONE_WAIT.saturating_add(SPACING);

    pub fn set_percent(&mut self, percent: u8) {
        self.percent = percent;
    }

    /// Whether the next data packet should be protected.
    pub fn is_wanted(&self, path: &Path, unsent_bytes: u64) -> bool {
        let is_lossy = if self.has_seen_loss {
            self.packets_since_loss < PACKETS_AFTER_LOSS || path.loss_rate() >= LEAST_LOSS
        } else {
            self.packets_since_loss < PACKETS_ON_SUSPICION
                && path.rtt().smoothed() >= COSTLY_ROUND_TRIP
        };
        is_lossy
            && self.percent > 0
            && path.rtt().smoothed() >= SHORTEST_ROUND_TRIP
            && unsent_bytes <= (MOST_PACKETS_WAITING * path.packet_size()) as u64
    }

    pub fn protect(&mut self, now: Time, number: u64, frames: &[u8]) {
        if self.sources.len() == MOST_SOURCES {
            self.sources.pop_front();
        }
        self.sources.push_back((number, symbol(frames)));
        self.uncovered += 1;
        self.credit = (self.credit + u32::from(self.percent)).min(200);
        let due = now + if self.uncovered >= 2 { SPACING } else { LONE_WAIT };
        self.due = Some(self.due.map_or(due, |earlier| earlier.min(due)));
    }

    pub fn on_resolved(&mut self, number: u64, arrived: bool) {
        self.packets_since_loss = self.packets_since_loss.saturating_add(1);
        if !arrived {
            self.on_loss();
        }
        if let Ok(index) = self.sources.binary_search_by_key(&number, |(number, _)| *number) {
            self.sources.remove(index);
            self.uncovered = self.uncovered.min(self.sources.len());
        }
    }

    pub fn on_loss(&mut self) {
        (self.has_seen_loss, self.packets_since_loss) = (true, 0);
    }

    /// When a repair packet is due. It yields to data, and to a queue at the bottleneck.
    pub fn due(&self, path: &Path, unsent_bytes: u64) -> Option<Time> {
        let is_worthwhile = self.has_credit() && path.has_room();
        self.due.filter(|_| is_worthwhile && unsent_bytes == 0)
    }

    /// Whether the setting allows another repair packet.
    pub fn has_credit(&self) -> bool {
        self.uncovered > 0 && self.credit >= 100
    }

    /// The sources and their combination, for the repair packet with this number.
    pub fn combine(&mut self, number: u64, room: usize) -> Option<(u64, Vec<u8>)> {
        let is_bulk = std::mem::take(&mut self.uncovered) > MOST_PACKETS_PER_REPAIR;
        self.due = None;
        self.sources.retain(|(source, symbol)| number - source <= REACH && symbol.len() <= room);
        if is_bulk || self.sources.is_empty() {
            return None;
        }
        self.credit -= 100;
        let (mut sources, mut sum) = (0, Vec::new());
        for (source, symbol) in &self.sources {
            sources |= 1 << (number - source - 1);
            field::add_multiple(&mut sum, coefficient(number, *source), symbol);
        }
        Some((sources, sum))
    }
}
