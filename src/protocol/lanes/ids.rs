//! Which lanes have been opened, and how many more each side may open.

use crate::message::{LaneId, NO_LANE};
use crate::protocol::partial::Rejection;
use crate::protocol::ranges::RangeSet;
use crate::protocol::saved::{SavedLaneIds, SavedRanges, countable};

/// A lane is *retired* once both its directions have ended.
#[derive(Debug, Default)]
pub struct LaneIds {
    is_server: bool,
    limit: u64,
    /// Counts of our lanes: those opened, and those that each side has retired.
    opened: u64,
    retired_here: u64,
    retired_by_peer: u64,
    /// The peer's lanes, counted from 0: those heard of, and how many of them we have retired.
    seen: RangeSet,
    peers_retired: u64,
}

impl LaneIds {
    pub fn new(is_server: bool, limit: u32) -> Self {
        Self { is_server, limit: limit.into(), ..Self::default() }
    }

    pub fn limit(&self) -> u64 {
        self.limit
    }

    pub fn is_ours(&self, id: LaneId) -> bool {
        id.is_multiple_of(2) == self.is_server
    }

    pub fn may_open(&self) -> bool {
        self.opened - self.retired_here.min(self.retired_by_peer) < self.limit
    }

    pub fn open(&mut self) -> LaneId {
        self.opened += 1;
        2 * self.opened - u64::from(!self.is_server)
    }

    /// Whether the lane has ever been opened. An error if nobody may have opened it yet.
    pub fn is_known(&self, id: LaneId) -> Result<bool, Rejection> {
        match index(id) {
            Some(index) if self.is_ours(id) && index < self.opened => Ok(true),
            Some(index) if !self.is_ours(id) && index < self.peers_retired + self.limit => {
                Ok(self.seen.contains(index))
            }
            _ => Err(Rejection::Inconsistent),
        }
    }

    pub fn on_seen(&mut self, id: LaneId) {
        index(id).into_iter().for_each(|index| self.seen.insert(index..index + 1));
    }

    /// For one of the peer's lanes, gives the count that the peer has to be told.
    pub fn retire(&mut self, id: LaneId) -> Option<u64> {
        if self.is_ours(id) {
            self.retired_here += 1;
            return None;
        }
        self.peers_retired += 1;
        Some(self.peers_retired)
    }

    pub fn on_retired_by_peer(&mut self, count: u64) -> Result<(), Rejection> {
        if count > self.opened {
            return Err(Rejection::Inconsistent);
        }
        self.retired_by_peer = self.retired_by_peer.max(count);
        Ok(())
    }

    pub fn save(&self) -> SavedLaneIds {
        let Self { opened, retired_by_peer, .. } = *self;
        SavedLaneIds { opened, retired_by_peer, seen: SavedRanges::new(self.seen.iter()) }
    }

    /// `live` are the lanes that are not retired.
    pub fn restore(
        &mut self,
        saved: &SavedLaneIds,
        live: impl Iterator<Item = LaneId>,
    ) -> Option<()> {
        (self.opened, self.seen) =
            (countable(saved.opened)?, saved.seen.ranges()?.into_iter().collect());
        self.on_retired_by_peer(saved.retired_by_peer).ok()?;
        (self.retired_here, self.peers_retired) = (self.opened, self.seen.count());
        for id in live {
            let count =
                if self.is_ours(id) { &mut self.retired_here } else { &mut self.peers_retired };
            *count = count.checked_sub(1)?;
        }
        Some(())
    }
}

/// A lane's place among those of its opener.
fn index(id: LaneId) -> Option<u64> {
    (id != NO_LANE).then(|| (id - 1) / 2)
}
