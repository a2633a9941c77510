//! Chooses the paths that may carry what leaves next.
//!
//! A message goes where it will arrive first. A slower path joins in if the faster ones would need
//! longer for the queue behind that message, as in ECF (Lim et al., CoNEXT 2017). But the queue of a
//! bulk sender is only the part that it was allowed to queue. So a transfer is expected to go on for
//! as long as it has lasted, and a slower path also joins once it would win back the delay it adds.

use std::time::Duration;

use super::member::Member;
use crate::protocol::outbox::{Candidate, Outbox};
use crate::protocol::path::Path;
use crate::time::{Time, seconds};
use crate::wire::native::{MOST_PATHS, PathId};

/// A queue of this many bytes is bulk, and stays so through a gap this short.
const BULK: usize = 8 << 10;
const LONGEST_GAP: Duration = Duration::from_millis(100);
/// With less than this share of the rate, a path leaves resends to the quickest.
const SHARE_FOR_RESENDS: f64 = 0.25;
/// Another path has to be this much quicker than the primary, or a stream would flit between them.
const STICKINESS: f64 = 0.85;
/// A path that bulk leaves unused is measured anew after this time, or this many packets' airtime.
const TRIAL_INTERVAL: Duration = Duration::from_secs(10);
const TRIAL_INTERVAL_PACKETS: f64 = 100.0;
/// The size of message that the primary path is chosen for.
const SMALL_MESSAGE: usize = 200;
/// The rate of unreliable sequenced messages is averaged over this many seconds, and their path
/// should have this many times that.
const ORDERED_MEMORY: f64 = 1.0;
const ORDERED_HEADROOM: f64 = 1.2;

/// What a path may send just now, beside its own acknowledgements and pings.
#[derive(Clone, Copy, Debug, Default)]
pub struct Duty {
    /// From when on it may take data from the outbox.
    pub data_from: Option<Time>,
    /// Of the later messages, it may add those with this many bytes in their queue.
    least_queue: usize,
    takes_ordered: bool,
    /// It sends padding in place of data, to be measured.
    pub is_on_trial: bool,
    /// It carries what belongs to no message: signals, skips and window updates.
    pub is_primary: bool,
    /// Others can take over from it, so its silence has to be noticed soon.
    pub is_watched: bool,
    /// It is down and not needed, so it is not probed.
    pub is_left_alone: bool,
}

impl Duty {
    pub const SOLE: Self = Self {
        data_from: Some(Time::ZERO),
        least_queue: 0,
        takes_ordered: true,
        is_on_trial: false,
        is_primary: true,
        is_watched: false,
        is_left_alone: false,
    };

    pub fn among_others(member: &Member, is_primary: bool) -> Self {
        let is_left_alone = member.is_resting && !member.is_up();
        Self { is_primary, is_watched: true, is_left_alone, ..Self::default() }
    }

    /// Whether this may share a packet with the message that the path was chosen for.
    #[inline]
    pub fn admits(&self, now: Time, outbox: &Outbox, candidate: &Candidate) -> bool {
        let suits = || match outbox.must_keep_order(candidate) {
            true => self.takes_ordered,
            false => outbox.queued_with(candidate) >= self.least_queue,
        };
        !self.is_watched || (self.data_from.is_some_and(|from| from <= now) && suits())
    }
}

#[derive(Debug, Default)]
pub struct Scheduler {
    /// The last time that it was told. Its choices hold until it is told another.
    clock: Time,
    /// Since when the outbox has held bulk, and since when it has not any more.
    bulk_since: Option<Time>,
    bulk_ended: Option<Time>,
    /// Until then only urgent data leaves.
    hold_until: Time,
    /// When each path last carried bulk or was on trial.
    last_tested: [Option<Time>; MOST_PATHS],
    /// The bytes a second of unreliable sequenced messages.
    ordered_rate: f64,
}

impl Scheduler {
    pub fn observe(&mut self, now: Time, outbox: &Outbox) {
        if self.ordered_rate > 0.0 {
            self.ordered_rate *= (-(now - self.clock).as_secs_f64() / ORDERED_MEMORY).exp();
        }
        self.clock = now;
        if self.bulk_ended.is_some_and(|ended| now - ended > LONGEST_GAP) {
            self.bulk_since = None;
        }
        if outbox.sendable().bytes >= BULK as u64 {
            (self.bulk_since, self.bulk_ended) = (self.bulk_since.or(Some(now)), None);
        } else {
            self.bulk_ended.get_or_insert(now);
        }
    }

    pub fn hold_until(&mut self, until: Time) {
        self.hold_until = until;
    }

    /// A path has sent `size` bytes under this duty.
    pub fn on_sent(&mut self, id: PathId, duty: Duty, size: usize) {
        if duty.takes_ordered {
            self.ordered_rate += size as f64 / ORDERED_MEMORY;
        }
        if self.bulk_ended.is_none() && (duty.is_on_trial || size > 2 * SMALL_MESSAGE) {
            self.last_tested[id] = Some(self.clock);
        }
    }

    /// The usable path where a small message would arrive first, if it met no queue of ours.
    pub fn choose_primary(members: &[Member], primary: PathId) -> Option<PathId> {
        first(members, primary, |path| path.transit_time(SMALL_MESSAGE))
    }

    /// Gives each path its part in what leaves next.
    pub fn assign(
        &self,
        members: &[Member],
        primary: PathId,
        outbox: &Outbox,
        duties: &mut [Duty],
    ) {
        let Some(candidate) = outbox.candidate() else {
            return duties[primary].data_from = Some(Time::ZERO);
        };
        let (queued, demand) = (outbox.queued_with(&candidate), outbox.demand());
        let arrival =
            |path: &Path| path.arrival_time(self.clock, queued, demand, candidate.is_urgent);
        let Some(best) = first(members, primary, arrival) else { return };
        let from = Some(if candidate.is_urgent { Time::ZERO } else { self.hold_until });
        let is_ordered = outbox.must_keep_order(&candidate);
        let chosen = if is_ordered { self.choose_for_ordered(members, primary) } else { None };

        let usable = || members.iter().enumerate().filter(|(_, member)| member.is_usable());
        for (id, Member { path, .. }) in usable() {
            let lag = arrival(path) - arrival(&members[best].path);
            let is_earlier = |&(other, it): &(PathId, &Member)| {
                other == best || (other != id && arrival(&it.path) < arrival(path))
            };
            let others_rate: f64 = usable().filter(is_earlier).map(|(_, it)| it.path.rate()).sum();
            let lasted = self.bulk_since.filter(|_| queued >= BULK).map(|since| self.clock - since);
            let share = path.rate() / (path.rate() + others_rate);
            // One loss on a narrow path holds all data up for long, so its gain counts for less.
            let gain = share * lasted.unwrap_or_default().as_secs_f64() * path.rate();
            let helps = queued > path.packet_size()
                && path.is_rate_proved()
                && (!candidate.is_resend || share >= SHARE_FOR_RESENDS)
                && lag * others_rate <= queued as f64 + gain;
            let duty = &mut duties[id];
            if chosen.map_or(id == best || helps, |chosen| id == chosen) {
                (duty.data_from, duty.takes_ordered) = (from, is_ordered);
                duty.least_queue = if id == primary { 0 } else { BULK.min(queued / 2) };
            } else {
                duty.is_on_trial = lasted.is_some() && path.is_starting();
            }
        }
    }

    /// Unreliable sequenced messages keep to one path, since one that is overtaken is dropped. It is
    /// the quickest that can carry them, or else the widest.
    fn choose_for_ordered(&self, members: &[Member], primary: PathId) -> Option<PathId> {
        let wanted = ORDERED_HEADROOM * self.ordered_rate;
        let suffices = |path: &Path| path.has_room() || path.rate() >= wanted;
        if members.iter().any(|member| member.is_usable() && suffices(&member.path)) {
            let delay = |path: &Path| path.transit_time(SMALL_MESSAGE);
            first(members, primary, |path| if suffices(path) { delay(path) } else { f64::MAX })
        } else {
            first(members, primary, |path| path.rate().recip())
        }
    }

    /// Whether bulk has gone on without a path for so long that its rate may be out of date.
    pub fn is_trial_due(&self, id: PathId, path: &Path) -> bool {
        let Some(since) = self.bulk_since.filter(|_| self.bulk_ended.is_none()) else {
            return false;
        };
        let airtime = seconds(TRIAL_INTERVAL_PACKETS * path.packet_size() as f64 / path.rate());
        !path.is_starting()
            && !path.has_packets_in_flight()
            && self.clock - since > path.rtt().smoothed()
            && self.last_tested[id].is_none_or(|at| self.clock - at > TRIAL_INTERVAL.max(airtime))
    }
}

/// The usable path with the least `cost`.
fn first(members: &[Member], primary: PathId, cost: impl Fn(&Path) -> f64) -> Option<PathId> {
    let usable = members.iter().enumerate().filter(|(_, member)| member.is_usable());
    let costs =
        usable.map(|(id, it)| (id, cost(&it.path) * if id == primary { STICKINESS } else { 1.0 }));
    costs.min_by(|one, other| one.1.total_cmp(&other.1)).map(|(id, _)| id)
}
