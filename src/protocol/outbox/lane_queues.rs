//! The sending halves of the lanes: their queues, their credit, and which is served next.

use std::collections::{BTreeMap, BTreeSet};

use super::list::List;
use super::message::{Candidate, Key, OutgoingMessage, Span};
use super::messages::Messages;
use super::resends::Resends;
use super::signals::Signals;
use super::turns::{Turn, Turns};
use crate::message::LaneId;
use crate::protocol::inbox::{INITIAL_WINDOW, memory_cost};
use crate::protocol::lane_pool::{OWN_MEMORY, Pool, share};
use crate::protocol::saved::{SavedSending, Sending, countable};
use crate::stats::Backlog;
use crate::wire::native::{Signal, lane_cost};

/// A loss holds up a lane for a round trip or several, and the report of reading takes another.
const FLIGHTS_OF_WINDOW: usize = 8;
/// A lane's window grows by this much for each byte read, which keeps up with start-up.
const WINDOW_GROWTH: usize = 4;

#[derive(Debug, Default)]
struct Lane {
    priority: u8,
    state: Sending,
    queue: List,
    unsent: Backlog,
    lost: Resends,
    /// Those without a fate.
    messages: usize,
    /// The position of the next message to begin, and how far the peer has read.
    next: u64,
    read: u64,
    /// Whether the peer has dropped all that it held, and holds no more.
    is_void: bool,
    served: u64,
    /// The length of the message that the application waits to send.
    wanted: Option<usize>,
    entered: Entered,
}

/// What stands for a lane in the sums and orders of [`LaneQueues`].
#[derive(Debug, Default)]
struct Entered {
    turn: Option<Turn>,
    awaits_credit: Option<(u8, usize)>,
    awaits_room: Option<usize>,
    at_peer: usize,
    queued: usize,
    sendable: Backlog,
    is_settled: bool,
}

impl Lane {
    fn at_peer(&self) -> usize {
        let unread = usize::try_from(self.next - self.read).unwrap_or(usize::MAX);
        if self.is_void { 0 } else { unread }
    }

    fn queued(&self) -> usize {
        self.unsent.bytes as usize + self.unsent.messages as usize * memory_cost(0)
    }
}

#[derive(Debug, Default)]
pub struct LaneQueues {
    /// Boxed, since a map's nodes are half empty.
    all: BTreeMap<LaneId, Box<Lane>>,
    turns: Turns,
    credit: Pool,
    room: Pool,
    /// By the highest use of the pool at which they can go on; the first by priority before that.
    awaiting_credit: BTreeSet<((u8, usize), LaneId)>,
    awaiting_room: BTreeSet<(usize, LaneId)>,
    queue_limit: usize,
    most_in_flight: usize,
    sendable: Backlog,
    signals: Signals,
    settled: Vec<LaneId>,
}

impl LaneQueues {
    /// Beside the agreed `memory`, each end has room for the largest message that it allows.
    pub fn set_limits(&mut self, memory: usize, own_largest: usize, peer_largest: usize) {
        self.credit.resize(memory, memory_cost(peer_largest));
        self.room.resize(memory, memory_cost(own_largest));
    }

    pub fn set_queue_limit(&mut self, limit: usize) {
        self.queue_limit = limit;
    }

    pub fn on_flight(&mut self, bytes: usize) {
        self.most_in_flight = self.most_in_flight.max(bytes);
    }

    /// What is unsent in the lanes that have credit.
    pub fn sendable(&self) -> Backlog {
        self.sendable
    }

    pub fn signals(&self) -> &Signals {
        &self.signals
    }

    pub fn signals_mut(&mut self) -> &mut Signals {
        &mut self.signals
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        let sums = self.credit.used() + self.room.used() + self.sendable.bytes as usize;
        self.all.len() + self.awaiting_credit.len() + self.signals.len() + sums == 0
    }

    // A lane's life

    pub fn open(&mut self, id: LaneId, priority: u8) {
        self.all.insert(id, Box::new(Lane { priority, ..Lane::default() }));
    }

    pub fn contains(&self, id: LaneId) -> bool {
        self.all.contains_key(&id)
    }

    pub fn priority(&self, id: LaneId) -> u8 {
        self.all.get(&id).map_or(0, |lane| lane.priority)
    }

    pub fn unsent_bytes(&self, id: LaneId) -> usize {
        self.all.get(&id).map_or(0, |lane| lane.unsent.bytes as usize)
    }

    pub fn state(&self, id: LaneId) -> Sending {
        self.all.get(&id).map_or(Sending::Finished, |lane| lane.state)
    }

    pub fn set_priority(&mut self, id: LaneId, priority: u8, messages: &Messages) {
        if let Some(lane) = self.all.get_mut(&id).filter(|lane| lane.priority != priority) {
            (lane.priority, lane.served) = (priority, 0);
            lane.entered.turn.take().into_iter().for_each(|turn| self.turns.leave(turn));
            self.update(id, messages, |_| ());
        }
    }

    pub fn finish(&mut self, id: LaneId, messages: &Messages) {
        if self.state(id) == Sending::Open {
            self.update(id, messages, |lane| lane.state = Sending::Finishing);
        }
    }

    /// Ends the lane at once, with `state`. True if its messages are to be given up.
    pub fn reset(&mut self, id: LaneId, state: Sending, code: u32, messages: &Messages) -> bool {
        let Some(lane) = self.all.get(&id).filter(|lane| !lane.entered.is_settled) else {
            return false;
        };
        let is_stopped = matches!(state, Sending::Stopped(_));
        let is_news = !matches!(lane.state, Sending::Reset | Sending::Stopped(_));
        if is_news {
            self.signals.raise(id, Signal::Reset(code));
        }
        self.update(id, messages, |lane| {
            lane.state = if is_news { state } else { lane.state };
            lane.is_void |= is_stopped;
        });
        is_news
    }

    pub fn on_read(&mut self, id: LaneId, position: u64, messages: &Messages) {
        self.update(id, messages, |lane| lane.read = position.clamp(lane.read, lane.next));
    }

    pub fn on_signal_resolved(
        &mut self,
        id: LaneId,
        signal: Signal,
        arrived: bool,
        messages: &Messages,
    ) {
        self.signals.on_resolved(id, signal, arrived);
        if arrived && matches!(signal, Signal::Reset(_)) {
            self.update(id, messages, |lane| lane.is_void = true);
        }
    }

    /// Whether the lane has ended, and holds nothing here and none of the peer's pool.
    pub fn is_settled(&self, id: LaneId) -> bool {
        self.all.get(&id).is_none_or(|lane| lane.entered.is_settled)
    }

    #[inline]
    pub fn poll_settled(&mut self) -> Option<LaneId> {
        self.settled.pop()
    }

    /// For a lane that is settled.
    pub fn forget(&mut self, id: LaneId, messages: &Messages) {
        self.watch_room(id, None, messages);
        self.all.remove(&id);
    }

    // Room in the queues

    pub fn admits(&self, id: LaneId, length: usize) -> bool {
        let queued = self.all.get(&id).map_or(0, |lane| lane.queued());
        let highest = self.room.highest_use_for(queued, memory_cost(length), self.queue_limit);
        highest >= Some(self.room.used())
    }

    /// The longest message that is sure to be admitted.
    pub fn room(&self, id: LaneId) -> usize {
        let queued = self.all.get(&id).map_or(0, |lane| lane.queued());
        let up_to = |limit: usize| limit.saturating_sub(queued + memory_cost(0));
        let wanted = up_to(self.queue_limit.max(OWN_MEMORY)).max(1);
        if self.admits(id, wanted) { wanted } else { up_to(OWN_MEMORY) }
    }

    /// Of several lengths, the smallest counts. `None` ends the watch.
    pub fn watch_room(&mut self, id: LaneId, length: Option<usize>, messages: &Messages) {
        self.update(id, messages, |lane| {
            lane.wanted = length.map(|new| new.min(lane.wanted.unwrap_or(new)))
        });
    }

    /// A lane that is watched, and now has the room or has ended.
    pub fn writable(&self) -> Option<LaneId> {
        self.awaiting_room
            .last()
            .filter(|&&(highest, _)| highest >= self.room.used())
            .map(|it| it.1)
    }

    // Messages

    pub fn add(&mut self, key: Key, messages: &mut Messages) {
        let (id, unsent) = (messages[key].lane, messages[key].unsent() as u64);
        let Some(lane) = self.all.get_mut(&id) else { return };
        lane.messages += 1;
        if unsent > 0 {
            lane.queue.push(key, messages);
            lane.unsent.messages += 1;
            lane.unsent.bytes += unsent;
        }
        self.update(id, messages, |_| ());
    }

    /// The position that a message gets if it begins now.
    pub fn next_position(&self, id: LaneId) -> u64 {
        self.all.get(&id).map_or(0, |lane| lane.next)
    }

    /// The better of the first lane's candidate and that of the four flows.
    #[inline]
    pub fn choose(&self, flows: Option<Candidate>, messages: &Messages) -> Option<Candidate> {
        let Some(id) = self.turns.first() else { return flows };
        if flows.is_some_and(|flows| self.turns.do_flows_lead(flows.priority)) {
            return flows;
        }
        let lane = &self.all[&id];
        let fresh =
            || lane.queue.first().map(|key| Candidate::rest_of(key, &messages[key], lane.priority));
        lane.lost.first().map(|span| Candidate::resend(span, lane.priority)).or_else(fresh)
    }

    /// The first lost span of the lane that is served next.
    #[inline]
    pub fn first_lost(&self) -> Option<Span> {
        self.all[&self.turns.first()?].lost.first()
    }

    #[inline]
    pub fn on_flows_served(&mut self, priority: u8, length: usize) {
        self.turns.on_flows_served(priority, length);
    }

    /// The span has left. If it is new data, its message already counts it as sent.
    pub fn on_sent(&mut self, span: &Span, is_resend: bool, messages: &mut Messages) {
        let message = &messages[span.key];
        let id = message.lane;
        let Some(lane) = self.all.get_mut(&id) else { return };
        if let Some(turn) = lane.entered.turn.take() {
            lane.served = self.turns.on_served(turn, span.length as usize);
        }
        if is_resend {
            lane.lost.on_resent(message, span);
        } else {
            if span.offset == 0 {
                lane.next += lane_cost(message.data.len() as u64);
            }
            lane.unsent.bytes -= u64::from(span.length);
            if message.unsent() == 0 {
                lane.queue.remove(span.key, messages);
                lane.unsent.messages -= 1;
            }
        }
        self.update(id, messages, |_| ());
    }

    pub fn change_resends(
        &mut self,
        id: LaneId,
        messages: &Messages,
        change: impl FnOnce(&mut Resends),
    ) {
        self.update(id, messages, |lane| change(&mut lane.lost));
    }

    /// The message is about to leave the outbox.
    pub fn remove(&mut self, key: Key, is_acknowledged: bool, messages: &mut Messages) {
        let message = &messages[key];
        let (id, unsent) = (message.lane, message.unsent() as u64);
        let Some(lane) = self.all.get_mut(&id) else { return };
        lane.messages -= 1;
        lane.lost.remove_all_of(message);
        let is_reset = matches!(lane.state, Sending::Reset | Sending::Stopped(_));
        if message.is_begun() && !is_acknowledged && !is_reset {
            let (start, count) = (message.label.number, lane_cost(message.data.len() as u64));
            self.signals.raise(id, Signal::Skip { start, count });
        }
        if unsent > 0 {
            lane.queue.remove(key, messages);
            lane.unsent.messages -= 1;
            lane.unsent.bytes -= unsent;
        }
        self.update(id, messages, |_| ());
    }

    /// Applies a change to a lane, and follows it through.
    fn update(&mut self, id: LaneId, messages: &Messages, change: impl FnOnce(&mut Lane)) {
        let Some(lane) = self.all.get_mut(&id) else { return };
        change(lane);
        self.enter(id, messages);
        // The pool's use has changed for the other lanes too. Only the first has to be right, and
        // waking one waiter for each change keeps the work constant.
        while let Some(first) = self.turns.first().filter(|&first| first != id)
            && !self.enter(first, messages)
        {}
        if let Some(waiter) = self.first_with_credit() {
            self.enter(waiter, messages);
        }
    }

    /// The most urgent of the lanes that wait for credit and could now go on.
    fn first_with_credit(&self) -> Option<LaneId> {
        let next_priority = |&&((priority, _), _): &&((u8, usize), LaneId)| {
            self.awaiting_credit.range(..((priority, 0), 0)).next_back()
        };
        let mut best_of_each = std::iter::successors(self.awaiting_credit.last(), next_priority);
        best_of_each.find(|((_, highest), _)| *highest >= self.credit.used()).map(|it| it.1)
    }

    /// Brings the sums and orders up to date with a lane. True if it has something to send.
    fn enter(&mut self, id: LaneId, messages: &Messages) -> bool {
        let Some(lane) = self.all.get_mut(&id) else { return false };
        if lane.state == Sending::Finishing && lane.queue.first().is_none() {
            lane.state = Sending::Finished;
            self.signals.raise(id, Signal::Finish(lane.next));
        }
        let (at_peer, queued) = (lane.at_peer(), lane.queued());
        self.credit.update(std::mem::replace(&mut lane.entered.at_peer, at_peer), at_peer);
        self.room.update(std::mem::replace(&mut lane.entered.queued, queued), queued);

        let earned = usize::try_from(lane.read).unwrap_or(usize::MAX).saturating_mul(WINDOW_GROWTH);
        let window = INITIAL_WINDOW + earned.min(FLIGHTS_OF_WINDOW * self.most_in_flight);
        let highest_use = |message: &OutgoingMessage| match message.is_begun() {
            true => Some(usize::MAX),
            false => self.credit.highest_use_for(at_peer, memory_cost(message.data.len()), window),
        };
        let highest_use = lane.queue.first().and_then(|key| highest_use(&messages[key]));
        let has_credit = highest_use >= Some(self.credit.used());
        let awaited = highest_use.filter(|_| !has_credit).map(|highest| (lane.priority, highest));
        move_in(&mut self.awaiting_credit, id, &mut lane.entered.awaits_credit, awaited);
        let awaited = lane.wanted.and_then(|length| match lane.state {
            Sending::Open => {
                self.room.highest_use_for(queued, memory_cost(length), self.queue_limit)
            }
            _ => Some(usize::MAX),
        });
        move_in(&mut self.awaiting_room, id, &mut lane.entered.awaits_room, awaited);

        let sendable = if has_credit { lane.unsent } else { Backlog::default() };
        let before = std::mem::replace(&mut lane.entered.sendable, sendable);
        self.sendable.messages = self.sendable.messages + sendable.messages - before.messages;
        self.sendable.bytes = self.sendable.bytes + sendable.bytes - before.bytes;
        let is_ready = has_credit || !lane.lost.is_empty();
        if let Some(turn) = lane.entered.turn.take_if(|_| !is_ready) {
            self.turns.leave(turn);
        } else if is_ready && lane.entered.turn.is_none() {
            lane.entered.turn = Some(self.turns.join(id, lane.priority, lane.served));
        }

        let has_ended = !matches!(lane.state, Sending::Open | Sending::Finishing);
        if has_ended && lane.messages == 0 && share(at_peer) == 0 && !lane.entered.is_settled {
            lane.entered.is_settled = true;
            self.settled.push(id);
        }
        is_ready
    }

    // Saving

    pub fn save(&self, id: LaneId) -> SavedSending {
        let Lane { priority, state, next, read, is_void, .. } = *self.all[&id];
        SavedSending { priority, state, next, read, is_void }
    }

    /// Its messages follow, and then [`Self::restore_state`].
    pub fn restore(&mut self, id: LaneId, saved: &SavedSending) -> Option<()> {
        let &SavedSending { priority, next, read, is_void, .. } = saved;
        let lane = Lane { priority, next: countable(next)?, read, is_void, ..Lane::default() };
        let is_sound = read <= next && (is_void || next - read <= u32::MAX.into());
        (is_sound && self.all.insert(id, Box::new(lane)).is_none()).then_some(())
    }

    pub fn restore_state(&mut self, id: LaneId, state: Sending, messages: &Messages) {
        self.update(id, messages, |lane| lane.state = state);
    }
}

/// Moves a lane to its new place in a set of waiters, or out of it.
fn move_in<T: Copy + Ord>(
    waiters: &mut BTreeSet<(T, LaneId)>,
    id: LaneId,
    place: &mut Option<T>,
    new: Option<T>,
) {
    if *place != new {
        if let Some(old) = std::mem::replace(place, new) {
            waiters.remove(&(old, id));
        }
        waiters.extend(new.map(|new| (new, id)));
    }
}
