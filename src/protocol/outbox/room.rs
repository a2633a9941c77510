//! How much of the four flows may wait to be sent.

use super::message::OutgoingMessage;
use super::standing::StandingQueue;
use crate::message::SendOptions;
use crate::stats::Backlog;
use crate::time::Time;

/// What the original's queue holds, and so what legacy programs expect to queue without waiting.
const SMALLEST_LIMIT: usize = 32 << 10;
/// A longer queue would only push messages out of the processor's cache.
const LARGEST_LIMIT: usize = 256 << 10;
/// Enough to keep the link busy while a blocked sender wakes up.
const SECONDS_TO_HOLD: f64 = 0.02;
/// Beyond one largest message, all priorities together may queue this much.
const SHARED_ROOM: usize = 8 << 20;
/// Charged for each message, so that tiny ones cannot queue without bound.
const MESSAGE_CHARGE: usize = 20;
/// How long unreliable messages may wait in a queue that does not drain by itself.
const STANDING_SECONDS: f64 = 0.1;
/// But a packet's worth may always wait, so that the link never does.
const SHORTEST_STANDING_QUEUE: usize = 1500;

#[derive(Debug)]
pub struct Room {
    unsent: Backlog,
    /// For each priority that has been used: the charge of all messages, and of the unreliable ones.
    charge_by_priority: Vec<(u8, [usize; 2])>,
    unreliable_charge: usize,
    /// Never shrinks, so room that was promised stays.
    limit: usize,
    /// What leaves in [`STANDING_SECONDS`].
    standing_limit: usize,
    standing: StandingQueue,
}

impl Default for Room {
    fn default() -> Self {
        Self {
            unsent: Backlog::default(),
            charge_by_priority: Vec::new(),
            unreliable_charge: 0,
            limit: SMALLEST_LIMIT,
            standing_limit: usize::MAX,
            standing: StandingQueue::default(),
        }
    }
}

impl Room {
    pub fn unsent(&self) -> Backlog {
        self.unsent
    }

    /// About how many bytes wait at this priority.
    pub fn queued_at(&self, priority: u8) -> usize {
        self.charge_by_priority.iter().find(|it| it.0 == priority).map_or(0, |it| it.1[0])
    }

    pub fn set_rate(&mut self, bytes_per_second: f64) {
        let wanted = (bytes_per_second * SECONDS_TO_HOLD) as usize;
        self.limit = wanted.clamp(self.limit, LARGEST_LIMIT);
        self.standing_limit =
            ((bytes_per_second * STANDING_SECONDS) as usize).max(SHORTEST_STANDING_QUEUE);
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn left(&self) -> usize {
        let standing = self
            .standing
            .is_standing()
            .then(|| self.standing_limit.saturating_sub(self.unreliable_charge));
        self.limit.saturating_sub(self.charge()).min(standing.unwrap_or(usize::MAX))
    }

    /// Lower priorities do not count against a message, and its own size counts only against the
    /// hard cap, so neither an urgent nor a large one can be kept out by a stream of others. In an
    /// outage, reliable messages do not count against unreliable ones. The sender of a standing
    /// queue is made to wait, so that nothing is dropped.
    #[inline]
    pub fn admits(
        &self,
        length: usize,
        options: &SendOptions,
        is_in_outage: bool,
        largest_message: usize,
    ) -> bool {
        let not_lower = |kind: usize| -> usize {
            let all = self.charge_by_priority.iter();
            all.filter(|it| it.0 >= options.priority).map(|it| it.1[kind]).sum()
        };
        let is_unreliable = !options.flow.is_reliable();
        let would_go_stale = is_unreliable
            && self.standing.is_standing()
            && self.unreliable_charge >= self.standing_limit
            && not_lower(1) >= self.standing_limit;
        !would_go_stale
            && self.charge() + length <= largest_message + SHARED_ROOM
            && (self.charge() < self.limit
                || not_lower(0) < self.limit
                || (is_in_outage && is_unreliable && self.unreliable_charge < self.limit))
    }

    /// `amount` of the message, or of the bundle, now waits.
    #[inline]
    pub fn add(&mut self, message: &OutgoingMessage, amount: Backlog) {
        let charge = charge_of(amount);
        let charges = self.charges_at(message.priority);
        charges[0] += charge;
        if !message.flow.is_reliable() {
            charges[1] += charge;
            self.unreliable_charge += charge;
        }
        self.unsent = self.unsent.plus(amount);
        if !message.flow.is_reliable() && self.long_queue().is_some() {
            self.standing.on_lengthened(charge, self.charge() >= self.limit, self.limit);
        }
    }

    /// What waits of unreliable messages, if that is more than a standing queue may hold. They are
    /// not the cause of a queue that is mostly reliable.
    #[inline]
    fn long_queue(&self) -> Option<usize> {
        let charge = self.unreliable_charge;
        (charge >= self.standing_limit && 2 * charge >= self.charge()).then_some(charge)
    }

    /// `amount` of it has left, or is given up.
    pub fn remove(&mut self, message: &OutgoingMessage, amount: Backlog) {
        let charge = charge_of(amount);
        let charges = self.charges_at(message.priority);
        charges[0] -= charge;
        if !message.flow.is_reliable() {
            charges[1] -= charge;
            self.unreliable_charge -= charge;
        }
        self.unsent = self.unsent.minus(amount);
    }

    pub fn next_timer(&self) -> Option<Time> {
        self.standing.next_timer()
    }

    #[inline]
    pub fn on_timer(&mut self, now: Time) {
        self.standing.observe(now, self.long_queue());
    }

    #[inline]
    fn charges_at(&mut self, priority: u8) -> &mut [usize; 2] {
        let all = &mut self.charge_by_priority;
        let index = all.iter().position(|it| it.0 == priority).unwrap_or_else(|| {
            all.push((priority, [0; 2]));
            all.len() - 1
        });
        &mut all[index].1
    }

    fn charge(&self) -> usize {
        charge_of(self.unsent)
    }
}

fn charge_of(amount: Backlog) -> usize {
    amount.bytes as usize + amount.messages as usize * MESSAGE_CHARGE
}
