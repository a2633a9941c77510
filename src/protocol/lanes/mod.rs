//! The lanes of a connection, from their opening until both directions have ended. What they send
//! is in the outbox. `docs/native-framing.md` has the rules.

mod ids;
mod receiving;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use ids::LaneIds;
pub use receiving::Next;
use receiving::Receiving;

use super::inbox::{Inbox, memory_cost};
use super::lane_pool::Pool;
use super::outbox::Outbox;
use super::partial::Rejection;
use super::saved::{Holder, SavedLane, SavedLanes, Sending};
use crate::error::{Error, ErrorKind};
use crate::message::{LONGEST_LANE_LABEL, LaneId, NO_LANE, SendOptions};
use crate::time::Time;
use crate::wire::classic::LaneLimits;
use crate::wire::native::{Piece, Signal, lane_cost};

/// What a lane counts against a listener's budget for connections that are not accepted yet.
const LANE_BYTES: usize = 1024;
/// A peer that does not acknowledge our signals gets no new lanes, beyond this many for each.
const MOST_SIGNALS_PER_LANE: u64 = 16;

#[derive(Debug)]
pub struct Lane {
    label: Box<[u8]>,
    holder: Holder,
    /// Whether the peer knows of it, or its header is on its way.
    is_announced: bool,
    /// Whether both directions have ended, so that it no longer counts against the limit.
    is_retired: bool,
    /// Whether our direction still takes messages.
    may_send: bool,
    receiving: Receiving,
}

impl Lane {
    pub fn label(&self) -> &[u8] {
        &self.label
    }

    pub fn receiving(&self) -> &Receiving {
        &self.receiving
    }

    fn is_readable(&self) -> bool {
        self.holder == Holder::Application && self.receiving.is_readable()
    }

    fn shares(&self, is_ours: bool) -> Shares {
        // Any other lane will end without the application's help.
        let is_in_use =
            self.holder == Holder::Application && (self.may_send || !self.receiving.is_done());
        Shares {
            held_bytes: LANE_BYTES + self.receiving.held_bytes(),
            awaiting_data: self.receiving.awaits_data().into(),
            ours_in_use: (is_ours && is_in_use).into(),
        }
    }
}

/// What one lane adds to the totals of all.
#[derive(Clone, Copy, Debug, Default)]
struct Shares {
    held_bytes: usize,
    awaiting_data: usize,
    ours_in_use: usize,
}

impl Shares {
    fn update(&mut self, before: Self, after: Self) {
        self.held_bytes = self.held_bytes + after.held_bytes - before.held_bytes;
        self.awaiting_data = self.awaiting_data + after.awaiting_data - before.awaiting_data;
        self.ours_in_use = self.ours_in_use + after.ours_in_use - before.ours_in_use;
    }
}

#[derive(Debug, Default)]
pub struct Lanes {
    /// Boxed, since a map's nodes are half empty.
    all: BTreeMap<LaneId, Box<Lane>>,
    ids: LaneIds,
    credit: Pool,
    totals: Shares,
    incoming: VecDeque<LaneId>,
    readable: BTreeSet<LaneId>,
    /// The last that was reported. Taking turns keeps a busy lane from hiding the others.
    last_readable: LaneId,
    is_refusing: bool,
}

impl Lanes {
    pub fn new(is_server: bool, limits: LaneLimits, largest_message: usize) -> Self {
        let mut lanes = Self { ids: LaneIds::new(is_server, limits.count), ..Self::default() };
        lanes.credit.resize(limits.memory as usize, memory_cost(largest_message));
        lanes
    }

    pub fn limit(&self) -> u64 {
        self.ids.limit()
    }

    pub fn held_bytes(&self) -> usize {
        self.totals.held_bytes
    }

    pub fn awaits_data(&self) -> bool {
        self.totals.awaiting_data > 0
    }

    // The application's side

    /// False if a lane can be opened only when others have ended by themselves.
    pub fn admits_another(&self) -> Result<bool, Error> {
        if self.totals.ours_in_use as u64 >= self.limit() {
            return Err(self.too_many());
        }
        Ok(self.ids.may_open())
    }

    pub fn open(
        &mut self,
        priority: u8,
        label: &[u8],
        outbox: &mut Outbox,
    ) -> Result<LaneId, Error> {
        if label.len() > LONGEST_LANE_LABEL {
            let message =
                format!("a lane's label has {} bytes, over {LONGEST_LANE_LABEL}", label.len());
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        if !self.admits_another()? {
            return Err(self.too_many());
        }
        let id = self.ids.open();
        outbox.open_lane(id, priority);
        self.insert(id, label, Holder::Application, Receiving::new(false));
        Ok(id)
    }

    pub fn has_incoming(&self) -> bool {
        !self.incoming.is_empty()
    }

    pub fn accept(&mut self, outbox: &mut Outbox) -> Option<LaneId> {
        let id = self.incoming.pop_front()?;
        self.change(id, outbox, |lane, _| lane.holder = Holder::Application);
        Some(id)
    }

    #[cfg(test)]
    pub fn held_ids(&self) -> impl Iterator<Item = LaneId> {
        self.all.iter().filter(|(_, lane)| lane.holder == Holder::Application).map(|(&id, _)| id)
    }

    pub fn held(&self, id: LaneId) -> Result<&Lane, Error> {
        let lane = self.all.get(&id).filter(|lane| lane.holder == Holder::Application);
        let unknown = || Error::new(ErrorKind::InvalidArgument, format!("there is no lane {id}"));
        lane.map(Box::as_ref).ok_or_else(unknown)
    }

    /// Queues the header of one of our lanes, unless that is done.
    pub fn announce(&mut self, id: LaneId, outbox: &mut Outbox) {
        if let Some(lane) = self.all.get_mut(&id).filter(|lane| !lane.is_announced) {
            lane.is_announced = true;
            let priority = outbox.lanes().priority(id);
            outbox.push_lane_header(id, [&[priority], &*lane.label].concat());
        }
    }

    /// For when nothing can leave any more: a queued header would never get its fate.
    pub fn forgo_header(&mut self, id: LaneId) {
        self.all.get_mut(&id).into_iter().for_each(|lane| lane.is_announced = true);
    }

    pub fn finish(&mut self, id: LaneId, outbox: &mut Outbox) {
        self.announce(id, outbox);
        self.change(id, outbox, |_, outbox| outbox.finish_lane(id));
    }

    pub fn reset(&mut self, id: LaneId, code: u32, outbox: &mut Outbox) {
        self.announce(id, outbox);
        self.change(id, outbox, |_, outbox| outbox.reset_lane(id, code));
    }

    pub fn stop(&mut self, id: LaneId, code: u32, outbox: &mut Outbox) {
        self.announce(id, outbox);
        self.change(id, outbox, |lane, outbox| {
            if lane.receiving.stop() {
                outbox.raise_signal(id, Signal::Stop(code));
            }
        });
    }

    pub fn release(&mut self, id: LaneId, outbox: &mut Outbox) {
        self.finish(id, outbox);
        self.stop(id, 0, outbox);
        self.change(id, outbox, |lane, _| lane.holder = Holder::Released);
        self.readable.remove(&id);
        outbox.watch_lane_room(id, None);
    }

    /// Stops every lane, and resets those that the application has not accepted, now or later.
    pub fn refuse_all(&mut self, outbox: &mut Outbox) {
        self.is_refusing = true;
        self.incoming.clear();
        for id in self.all.keys().copied().collect::<Vec<_>>() {
            self.refuse(id, outbox);
        }
        self.readable.clear();
    }

    pub fn is_refusing(&self) -> bool {
        self.is_refusing
    }

    fn refuse(&mut self, id: LaneId, outbox: &mut Outbox) {
        match self.all.get(&id).map(|lane| (lane.holder, lane.is_announced)) {
            Some((Holder::Nobody | Holder::AcceptQueue, _)) => {
                self.reset(id, 0, outbox);
                self.release(id, outbox);
            }
            Some((_, true)) => self.stop(id, 0, outbox),
            _ => {}
        }
    }

    /// Runs one of the reader's calls on the lane.
    pub fn read<T>(
        &mut self,
        id: LaneId,
        outbox: &mut Outbox,
        read: impl FnOnce(&mut Receiving) -> T,
    ) -> Option<T> {
        self.change(id, outbox, |lane, _| read(&mut lane.receiving))
    }

    pub fn has_readable(&self) -> bool {
        !self.readable.is_empty()
    }

    pub fn poll_readable(&mut self) -> Option<LaneId> {
        let later = self.readable.range(self.last_readable + 1..).next();
        self.last_readable = *later.or(self.readable.first())?;
        self.readable.take(&self.last_readable)
    }

    fn too_many(&self) -> Error {
        let message =
            format!("MaximumLanes allows {} lanes at once, here or at the peer", self.limit());
        Error::new(ErrorKind::TooManyLanes, message)
    }

    // The peer's side

    pub fn on_piece(
        &mut self,
        now: Time,
        piece: &Piece,
        spare: usize,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
    ) -> Result<(), Rejection> {
        let id = piece.lane;
        self.admit(id, piece.number..piece.number + lane_cost(piece.total), outbox)?;
        let is_new = self.change(id, outbox, |lane, outbox| {
            let header = lane.receiving.on_piece(now, piece, spare, inbox)?;
            let header = header.filter(|_| lane.holder == Holder::Nobody);
            if let Some([priority, label @ ..]) = header.as_deref() {
                (lane.label, lane.holder) = (label.into(), Holder::AcceptQueue);
                outbox.set_lane_priority(id, *priority);
            }
            Ok(header.is_some())
        });
        if is_new.unwrap_or(Ok(false))? {
            self.incoming.push_back(id);
        }
        Ok(())
    }

    pub fn on_signal(
        &mut self,
        id: LaneId,
        signal: Signal,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
    ) -> Result<(), Rejection> {
        let positions = match signal {
            Signal::Retired(count) => return self.ids.on_retired_by_peer(count),
            Signal::Skip { start, count } => start..start + count,
            _ => 0..0,
        };
        self.admit(id, positions.clone(), outbox)?;
        let outcome = self.change(id, outbox, |lane, outbox| {
            match signal {
                Signal::Skip { .. } => lane.receiving.on_skip(positions, inbox)?,
                Signal::Finish(end) => lane.receiving.on_finish(end)?,
                Signal::Reset(code) => lane.receiving.on_reset(code),
                Signal::Stop(code) => outbox.on_lane_stopped(id, code),
                Signal::Read(position) => outbox.on_lane_read(id, position),
                Signal::Retired(_) => {}
            }
            Ok(())
        });
        outcome.unwrap_or(Ok(()))
    }

    /// Retires the lanes whose own direction has just ended.
    #[inline]
    pub fn on_acknowledged(&mut self, outbox: &mut Outbox) {
        while let Some(id) = outbox.poll_settled_lane() {
            self.change(id, outbox, |_, _| ());
        }
    }

    /// Checks that the peer may speak of these positions, and opens the lane if it is new.
    fn admit(
        &mut self,
        id: LaneId,
        positions: Range<u64>,
        outbox: &mut Outbox,
    ) -> Result<(), Rejection> {
        if !self.all.contains_key(&id) && !self.ids.is_known(id)? {
            if outbox.lanes().signals().len() as u64 > MOST_SIGNALS_PER_LANE * self.limit() + 1024 {
                return Err(Rejection::NoRoom);
            }
            self.ids.on_seen(id);
            outbox.open_lane(id, SendOptions::new().priority);
            self.insert(id, &[], Holder::Nobody, Receiving::new(true));
            if self.is_refusing {
                self.refuse(id, outbox);
            }
        }
        let Some(Lane { is_announced, receiving, .. }) = self.all.get(&id).map(Box::as_ref) else {
            return Ok(());
        };
        let used = (receiving.credit_used(), receiving.credit_used_with(&positions));
        match is_announced {
            false => Err(Rejection::Inconsistent),
            true => self.credit.may_update(used.0, used.1).then_some(()).ok_or(Rejection::NoRoom),
        }
    }

    // Bookkeeping

    fn insert(&mut self, id: LaneId, label: &[u8], holder: Holder, receiving: Receiving) {
        let (label, is_announced) = (label.into(), !self.ids.is_ours(id));
        self.enter(
            id,
            Lane { label, holder, is_announced, is_retired: false, may_send: true, receiving },
        );
    }

    fn enter(&mut self, id: LaneId, lane: Lane) {
        self.totals.update(Shares::default(), lane.shares(self.ids.is_ours(id)));
        self.credit.update(0, lane.receiving.credit_used());
        self.all.insert(id, Box::new(lane));
    }

    /// Applies a change to a lane, and follows it through: totals, reports, events and its end.
    fn change<T>(
        &mut self,
        id: LaneId,
        outbox: &mut Outbox,
        change: impl FnOnce(&mut Lane, &mut Outbox) -> T,
    ) -> Option<T> {
        let (lane, is_ours) = (self.all.get_mut(&id)?, self.ids.is_ours(id));
        let (shares, credit_used) = (lane.shares(is_ours), lane.receiving.credit_used());
        let was_readable = lane.is_readable();
        let outcome = change(lane, outbox);
        lane.may_send = outbox.lanes().state(id) == Sending::Open;
        self.credit.update(credit_used, lane.receiving.credit_used());
        if let Some(position) = lane.receiving.take_report() {
            outbox.raise_signal(id, Signal::Read(position));
        }
        if !was_readable && lane.is_readable() {
            self.readable.insert(id);
        }
        if !lane.is_retired
            && matches!(lane.holder, Holder::Application | Holder::Released)
            && lane.receiving.has_ended()
            && outbox.lanes().is_settled(id)
        {
            lane.is_retired = true;
            if let Some(count) = self.ids.retire(id) {
                outbox.raise_signal(NO_LANE, Signal::Retired(count));
            }
        }
        if lane.is_retired && lane.holder == Holder::Released {
            self.totals.update(shares, Shares::default());
            self.all.remove(&id);
            outbox.forget_lane(id);
        } else {
            self.totals.update(shares, lane.shares(is_ours));
        }
        Some(outcome)
    }

    // Saving

    pub fn save(&self, outbox: &Outbox) -> SavedLanes {
        let others = self.all.iter().filter(|(_, lane)| lane.holder != Holder::AcceptQueue);
        let ids = others.map(|(id, _)| id).chain(&self.incoming);
        let lanes = ids.map(|&id| {
            let Lane { ref label, holder, is_announced, is_retired, ref receiving, .. } =
                *self.all[&id];
            let (sending, receiving) = (outbox.lanes().save(id), receiving.save());
            let label = label.to_vec();
            SavedLane { id, label, holder, is_announced, is_retired, sending, receiving }
        });
        SavedLanes { lanes: lanes.collect(), ids: self.ids.save() }
    }

    /// The outbox has been restored from the same lanes, so no id is there twice.
    pub fn restore(&mut self, now: Time, saved: SavedLanes, inbox: &mut Inbox) -> Option<()> {
        let live = saved.lanes.iter().filter(|lane| !lane.is_retired).map(|lane| lane.id);
        self.ids.restore(&saved.ids, live)?;
        for SavedLane { id, label, holder, is_announced, is_retired, receiving, sending } in
            saved.lanes
        {
            let is_sound = self.ids.is_known(id) == Ok(true) && label.len() <= LONGEST_LANE_LABEL;
            // The handles stayed behind, so the application takes its lanes anew.
            let holder = if holder == Holder::Application { Holder::AcceptQueue } else { holder };
            let awaits_header = !self.ids.is_ours(id) && receiving.next == 0;
            let receiving = Receiving::restore(now, receiving, awaits_header, inbox)?;
            let (label, may_send) = (label.into(), sending.state == Sending::Open);
            let lane = Lane { label, holder, is_announced, is_retired, may_send, receiving };
            is_sound.then(|| self.enter(id, lane))?;
            self.incoming.extend((holder == Holder::AcceptQueue).then_some(id));
        }
        Some(())
    }
}
