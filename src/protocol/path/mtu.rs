//! Finds the largest packet that gets through, where larger ones vanish without a word
//! (RFC 8899: black hole detection in section 4.3, the search in 5.3).
//!
//! Losses only raise suspicion: data then goes in small packets while padded probes try the old
//! size. One probe that arrives ends that, so random loss never shrinks the size for good.

use std::time::Duration;

use crate::settings::Settings;
use crate::time::Time;

const BUCKET: usize = 32;
const BUCKETS: usize = Settings::MAX_MTU as usize / BUCKET + 1;
/// Acknowledgements that showed large packets lost, with none of that size arriving in between.
const STRIKES_TO_SUSPECT: u32 = 5;
/// A lossy link needs this many more for each share of its usual loss, since losses come in runs.
const STRIKES_PER_LOSS: f64 = 48.0;
/// These are enough against a size that suspicion has brought, while none of it has arrived.
const STRIKES_IF_UNTRIED: u32 = 3;
/// Fits the 576 bytes that every IPv4 path carries.
const SAFE_SIZE: usize = 512;
/// A false verdict on the old size is costly; on a size in between it is not.
const TRIES_AT_OLD_SIZE: u32 = 16;
const TRIES_IN_SEARCH: u32 = 4;
const RECHECK_INTERVAL: Duration = Duration::from_secs(120);
const NO_PROBE: u64 = u64::MAX;
const NEVER: Time = Time::from_nanos(u64::MAX);

#[derive(Clone, Copy, Debug)]
struct Search {
    trying: usize,
    /// The smallest size that is known to fail, or one more than the ceiling.
    too_large: usize,
    tries_left: u32,
}

#[derive(Clone, Debug)]
pub struct PathMtu {
    /// The configured MTU.
    limit: usize,
    /// What the host's route carries.
    route_limit: usize,
    /// The lower of those two.
    ceiling: usize,
    /// Without probes, the size is simply the ceiling.
    may_search: bool,
    /// The size to send.
    size: usize,
    /// The size to report, which mere suspicion does not change.
    confirmed: usize,
    strikes: [u8; BUCKETS],
    has_strikes: bool,
    is_untried: bool,
    strikes_by_chance: u32,
    /// By size: the highest number that has arrived.
    newest_arrivals: [u64; BUCKETS],
    last_strike: Option<Time>,
    search: Option<Search>,
    // Not options: compiled code would compare an absent value, which Valgrind reports.
    probe_in_flight: u64,
    recheck: Time,
}

impl PathMtu {
    pub fn new(ceiling: usize) -> Self {
        Self {
            limit: ceiling,
            route_limit: usize::MAX,
            ceiling,
            may_search: false,
            size: ceiling,
            confirmed: ceiling,
            strikes: [0; BUCKETS],
            has_strikes: false,
            is_untried: false,
            strikes_by_chance: 0,
            newest_arrivals: [0; BUCKETS],
            last_strike: None,
            search: None,
            probe_in_flight: NO_PROBE,
            recheck: NEVER,
        }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn confirmed(&self) -> usize {
        self.confirmed
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_some()
    }

    pub fn enable_search(&mut self) {
        self.may_search = true;
    }

    pub fn set_usual_loss(&mut self, loss: f64) {
        self.strikes_by_chance = (STRIKES_PER_LOSS * loss) as u32;
    }

    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
        if limit.min(self.route_limit) != self.ceiling {
            self.restart();
        }
    }

    pub fn set_route_limit(&mut self, limit: Option<usize>) {
        self.route_limit = limit.unwrap_or(usize::MAX).max(Settings::MIN_MTU.into());
        self.set_limit(self.limit);
    }

    /// Forgets all but the limits.
    pub fn restart(&mut self) {
        let Self { limit, route_limit, may_search, .. } = *self;
        *self = Self { limit, route_limit, may_search, ..Self::new(limit.min(route_limit)) };
    }

    pub fn probe_size(&self) -> Option<usize> {
        self.search.filter(|_| self.probe_in_flight == NO_PROBE).map(|search| search.trying)
    }

    pub fn on_probe_sent(&mut self, number: u64) {
        self.probe_in_flight = number;
    }

    /// For when the flight is recalled, so that the probe's fate will never be known.
    pub fn forget_probe(&mut self) {
        self.probe_in_flight = NO_PROBE;
    }

    /// A packet counts as lost only when a later one has arrived, so an outage proves nothing.
    pub fn on_resolved(&mut self, now: Time, number: u64, length: usize, arrived: bool) {
        if !self.may_search {
            return;
        }
        if number == self.probe_in_flight
            && let Some(search) = self.search
        {
            self.forget_probe();
            self.on_probe_result(now, search, arrived);
        } else if arrived {
            self.on_arrival(number, length / BUCKET);
        } else if !self.newest_arrivals[length / BUCKET..].iter().any(|&newest| newest > number) {
            // Under reordering, losses are found one by one, long after their neighbours arrived.
            self.strike(now, length);
        }
        if self.recheck <= now && self.search.is_none() {
            self.recheck = NEVER;
            self.try_size(self.ceiling, self.ceiling + 1, TRIES_IN_SEARCH);
        }
    }

    fn on_arrival(&mut self, number: u64, bucket: usize) {
        self.newest_arrivals[bucket] = self.newest_arrivals[bucket].max(number);
        self.is_untried &= bucket + 1 < self.size / BUCKET;
        if self.has_strikes {
            self.strikes[..=bucket].fill(0);
            self.has_strikes = self.strikes.iter().any(|&strikes| strikes > 0);
        }
    }

    fn strike(&mut self, now: Time, length: usize) {
        let fallback = if length > SAFE_SIZE + BUCKET { SAFE_SIZE } else { length / 2 };
        if length > self.size
            || fallback < Settings::MIN_MTU.into()
            || self.last_strike == Some(now)
        {
            return;
        }
        (self.last_strike, self.has_strikes) = (Some(now), true);
        self.strikes[length / BUCKET] += 1;
        let enough = match self.is_untried {
            true => STRIKES_IF_UNTRIED,
            false => STRIKES_TO_SUSPECT + self.strikes_by_chance,
        };
        if self.strikes.iter().map(|&strikes| u32::from(strikes)).sum::<u32>() >= enough {
            self.strikes.fill(0);
            if self.search.is_none() {
                self.try_size(self.size, self.size + 1, TRIES_AT_OLD_SIZE);
            }
            (self.size, self.is_untried) = (fallback, true);
        }
    }

    fn on_probe_result(&mut self, now: Time, mut search: Search, arrived: bool) {
        if arrived {
            (self.size, self.is_untried) = (search.trying, false);
        } else if search.tries_left > 1 {
            return self.try_size(search.trying, search.too_large, search.tries_left - 1);
        } else {
            search.too_large = search.trying;
        }
        self.confirmed = self.size;
        if search.too_large - self.size > BUCKET {
            self.try_size(self.size.midpoint(search.too_large), search.too_large, TRIES_IN_SEARCH);
        } else {
            self.search = None;
            self.recheck = if self.size < self.ceiling { now + RECHECK_INTERVAL } else { NEVER };
        }
    }

    fn try_size(&mut self, trying: usize, too_large: usize, tries_left: u32) {
        self.search = Some(Search { trying, too_large, tries_left });
    }
}
