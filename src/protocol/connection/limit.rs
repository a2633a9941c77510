//! What has kept the sender waiting lately. One instant would mislead: a full window opens now and
//! then, and a busy queue runs empty for a moment.

use std::time::Duration;

use crate::protocol::framing::Framing;
use crate::protocol::outbox::Outbox;
use crate::protocol::path::Path;
use crate::stats::Limit;
use crate::time::Time;

/// The past fades with this time constant, or with that of a round trip if it is longer.
const MEMORY: Duration = Duration::from_millis(400);
const LIMITS: [Limit; 4] = [Limit::Link, Limit::PeerWindow, Limit::RateLimit, Limit::Application];

#[derive(Clone, Copy, Debug, Default)]
pub struct LimitMeter {
    current: Limit,
    since: Time,
    /// The share of the time before that, for each of [`LIMITS`].
    shares: [f32; 4],
}

impl LimitMeter {
    /// Call it when all that may leave has left.
    #[inline]
    pub fn observe(&mut self, now: Time, framing: &Framing, path: &Path, outbox: &Outbox) {
        let limit = if outbox.unsent().messages == 0 && outbox.candidate().is_none() {
            Limit::Application
        } else if !framing.has_credit(outbox) {
            Limit::PeerWindow
        } else if path.limit_slot() > now
            && path.data_slot(outbox.demand(), false) == Some(path.limit_slot())
        {
            Limit::RateLimit
        } else {
            Limit::Link
        };
        if limit != self.current {
            *self = Self { current: limit, since: now, shares: self.shares_at(now, path) };
        }
    }

    pub fn prevailing(&self, now: Time, path: &Path) -> Limit {
        let all = LIMITS.into_iter().zip(self.shares_at(now, path));
        all.max_by(|one, other| one.1.total_cmp(&other.1)).map_or(self.current, |(limit, _)| limit)
    }

    fn shares_at(&self, now: Time, path: &Path) -> [f32; 4] {
        let kept = (-(now - self.since).div_duration_f32(MEMORY.max(path.rtt().min_rtt()))).exp();
        let is_current = LIMITS.map(|limit| f32::from(limit == self.current));
        std::array::from_fn(|index| kept * self.shares[index] + (1.0 - kept) * is_current[index])
    }
}
