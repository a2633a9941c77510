//! Whole messages that wait for the application, and the receive window that bounds them.

use std::time::Duration;

use super::counters::Counters;
use super::saved::{SavedInbox, SavedMessage};
use super::unread::Unread;
use crate::message::{Message, MessageRef};
use crate::settings::Settings;
use crate::stats::Stats;
use crate::time::Time;

/// Also what a sender assumes until it hears otherwise.
pub const INITIAL_WINDOW: usize = 256 << 10;
/// A classic sender needs room for a whole packet.
const SMALLEST_WINDOW: usize = 4 << 10;
pub const LARGEST_WINDOW: usize = 64 << 20;
/// The most that a window or the lanes' memory may be. Only a 32-bit host meets it, at 512 MiB: with
/// more, a peer could fill its address space.
pub const ADDRESSABLE: usize = usize::MAX / 8;
/// Shorter stretches of arrivals say more about the scheduler than about the link.
const SHORTEST_MEASUREMENT: Duration = Duration::from_millis(10);

/// Within one machine, scheduling and batching take longer than the round trip.
const SHORTEST_FEEDBACK: Duration = Duration::from_micros(500);

/// The most gaps that are tracked in one flow's numbers.
pub const MOST_GAPS: usize = 1 << 17;

/// What holding some bytes counts against the window; the extra is for the bookkeeping.
pub fn memory_cost(length: usize) -> usize {
    length + 64
}

#[derive(Debug)]
pub struct Inbox {
    ready: Unread,
    is_discarding: bool,
    /// The largest the window has been, since the peer may still rely on it.
    grown_window: usize,
    fixed_window: Option<usize>,
    /// A bound on all memory for received data, below what the peer may rely on.
    budget: Option<usize>,
    advertised: usize,
    measuring_since: Time,
    arrived: usize,
    /// For how many measurements in a row a fixed window has been about full.
    full_windows: u32,
    max_message_size: usize,
    counters: Counters,
}

impl Inbox {
    pub fn new(now: Time) -> Self {
        Self {
            ready: Unread::default(),
            is_discarding: false,
            grown_window: INITIAL_WINDOW,
            fixed_window: None,
            budget: None,
            advertised: INITIAL_WINDOW,
            measuring_since: now,
            arrived: 0,
            full_windows: 0,
            max_message_size: 0,
            counters: Counters::default(),
        }
    }

    pub fn fix_window(&mut self, window: Option<u32>) {
        self.fixed_window =
            window.map(|window| (window as usize).clamp(SMALLEST_WINDOW, ADDRESSABLE));
        self.grown_window = self.grown_window.max(self.window());
    }

    pub fn set_budget(&mut self, budget: Option<usize>) {
        self.budget = budget;
    }

    /// How much more may be taken, if the framing has `held` bytes beside the ready messages.
    #[inline]
    pub fn budget_left(&self, held: impl FnOnce() -> usize) -> usize {
        self.budget.map_or(usize::MAX, |budget| budget.saturating_sub(self.ready_cost() + held()))
    }

    pub fn max_message_size(&self) -> usize {
        self.max_message_size
    }

    pub fn set_max_message_size(&mut self, size: usize) {
        self.max_message_size = size;
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    pub fn set_counters(&mut self, counters: Counters) {
        self.counters = counters;
    }

    /// For counting the packets that arrive.
    pub fn stats_mut(&mut self) -> &mut Stats {
        &mut self.counters.stats
    }

    /// An empty buffer that a message has left behind.
    pub fn take_buffer(&mut self, length: usize) -> Vec<u8> {
        self.ready.pool.take(length)
    }

    pub fn recycle(&mut self, buffer: Vec<u8>) {
        self.ready.pool.put(buffer);
    }

    #[inline]
    pub fn count_received(&mut self, message: MessageRef<'_>) {
        self.counters.stats.received_bytes += message.data.len() as u64;
        self.counters.count(message.tag, |counts| counts.received[message.flow.index()] += 1);
    }

    pub fn deliver(&mut self, message: Message) {
        self.count_received(message.view());
        if !self.is_discarding {
            self.ready.push(message);
        }
    }

    /// Like [`Self::deliver`], for a message that is still in its packet.
    #[inline(always)]
    pub fn deliver_copy(&mut self, message: MessageRef<'_>) {
        self.count_received(message);
        if !self.is_discarding {
            self.ready.push_copy(message);
        }
    }

    pub fn ready(&self) -> &Unread {
        &self.ready
    }

    pub fn ready_mut(&mut self) -> &mut Unread {
        &mut self.ready
    }

    pub fn discard_from_now_on(&mut self) {
        (self.ready, self.is_discarding) = (Unread::default(), true);
    }

    /// While the reader keeps up, grows the window to `round_trips` times what arrives in one.
    pub fn on_arrival(&mut self, now: Time, bytes: usize, rtt: Duration, round_trips: f64) {
        let rtt = rtt.max(SHORTEST_FEEDBACK);
        self.arrived += bytes;
        let elapsed = now - self.measuring_since;
        if elapsed < rtt.max(SHORTEST_MEASUREMENT) {
            return;
        }
        if self.fixed_window.is_none() && self.ready_cost() < self.window() / 2 {
            let wanted = self.arrived as f64 * round_trips * rtt.div_duration_f64(elapsed);
            self.grown_window = self.grown_window.max((wanted as usize).min(LARGEST_WINDOW));
        }
        // Far more than a window arrives only in a large message, which it does not limit.
        let share = self.arrived as f64 * rtt.div_duration_f64(elapsed) / self.window() as f64;
        let is_full = self.fixed_window.is_some() && (0.6..1.5).contains(&share);
        self.full_windows = if is_full { self.full_windows.saturating_add(1) } else { 0 };
        (self.measuring_since, self.arrived) = (now, 0);
    }

    pub fn is_limited_by_fixed_window(&self) -> bool {
        self.full_windows >= 8
    }

    /// The room to tell the peer, if `held` more bytes count against the window.
    pub fn advertise(&mut self, held: usize) -> usize {
        self.advertised = self.free().saturating_sub(held);
        self.advertised
    }

    /// Whether reading has opened the window much further than the peer knows.
    #[inline]
    pub fn owes_update(&self, held: usize) -> bool {
        self.advertised < self.window().div_ceil(2)
            && self.free().saturating_sub(held) > self.advertised + self.window() / 4
    }

    /// Whether `held` bytes may be kept beside the ready messages. A sender that respects the
    /// window stays a whole window below this limit.
    pub fn may_hold(&self, held: u64) -> bool {
        let limit = 2 * self.grown_window + memory_cost(self.max_message_size);
        self.ready_cost() as u64 + held <= limit as u64
    }

    /// While it is, the data that a reliable flow waits for is taken even over the limit.
    pub fn is_reader_keeping_up(&self) -> bool {
        self.free() > 0
    }

    pub fn save(&self) -> SavedInbox {
        let unread = self.ready.iter().map(|m| SavedMessage::new(m.flow, m.tag, m.data)).collect();
        SavedInbox {
            unread,
            window: self.grown_window as u32,
            max_message_size: self.max_message_size as u32,
        }
    }

    pub fn restore(&mut self, saved: &mut SavedInbox) -> Option<()> {
        (self.grown_window, self.max_message_size) =
            ((saved.window as usize).min(ADDRESSABLE), saved.max_message_size as usize);
        let is_sound = self.grown_window >= INITIAL_WINDOW
            && self.max_message_size <= Settings::LARGEST_MESSAGE_LIMIT
            && saved.unread.iter().all(|message| !message.data.is_empty());
        for message in saved.unread.drain(..) {
            self.deliver(Message { flow: message.flow(), tag: message.tag, data: message.data });
        }
        is_sound.then_some(())
    }

    fn window(&self) -> usize {
        self.fixed_window.unwrap_or(self.grown_window)
    }

    fn free(&self) -> usize {
        self.window().saturating_sub(self.ready_cost()).min(self.budget_left(|| 0))
    }

    /// The memory that the ready messages take.
    pub fn ready_cost(&self) -> usize {
        self.ready.bytes() + self.ready.len() * memory_cost(0)
    }
}
