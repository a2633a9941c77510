//! When a client repeats its request. Until an answer comes it cannot tell a lossy link from a slow
//! one, so the first tries come quickly, and later ones leave a slow link time to carry them.

use std::time::Duration;

use crate::settings::Settings;
use crate::time::Time;

const SHORTEST: Duration = Duration::from_millis(20);
const FIRST: Duration = Duration::from_millis(250);
/// Short enough for many tries at heavy loss, once the link has proved fast.
const ON_FAST_LINK: Duration = Duration::from_millis(750);
/// About what a request takes at 300 bit/s.
const UNANSWERED: Duration = Duration::from_secs(3);
const LONGEST: Duration = Duration::from_secs(15);

#[derive(Clone, Debug, Default)]
pub struct Retry {
    /// When the current request was first due.
    began: Time,
    last_try: Option<Time>,
    /// The interval that is known to be needed.
    least: Duration,
    /// The interval that the first answer suggests, which may have been late for loss alone.
    guess: Duration,
    /// The last answer to the first request.
    last_answer: Option<Time>,
}

impl Retry {
    /// For the first request. Tries are at least `least` apart.
    pub fn first(now: Time, least: Option<Duration>) -> Self {
        Self { began: now, least: least.unwrap_or(FIRST), ..Self::default() }
    }

    /// For the second request. The first one's `round_trip` includes any tries that were lost.
    pub fn second(now: Time, round_trip: Duration) -> Self {
        let guess = (2 * round_trip).min(ON_FAST_LINK.max(round_trip / 2));
        Self { began: now, guess, last_answer: Some(now), ..Self::default() }
    }

    pub fn began(&self) -> Time {
        self.began
    }

    pub fn on_try(&mut self, now: Time) {
        self.last_try = Some(now);
    }

    /// Answers to repeats of the first request keep coming, so the second one is queued behind
    /// those repeats, and not lost.
    pub fn on_late_answer(&mut self, now: Time) {
        if let Some(last) = self.last_answer.replace(now) {
            self.least = self.least.max(2 * (now - last)).min(LONGEST.max(self.least));
            self.last_try = self.last_try.map(|_| now);
        }
    }

    pub fn next(&self, settings: &Settings, deadline: Time) -> Time {
        let Some(last) = self.last_try else { return self.began };
        let waited = last - self.began;
        // Near the deadline a slow link could not finish anyway, and a lossy one needs tries.
        let hurried = ((deadline - last) / 8).max(2 * FIRST);
        let unanswered = self.last_answer.map_or(waited.mul_f64(1.5), |_| Duration::ZERO);
        let patient = unanswered.min(UNANSWERED).max(waited / 8).min(LONGEST);
        let interval = self.least.max(patient.max(self.guess).min(hurried));
        last + settings.handshake_retry.unwrap_or(interval).max(SHORTEST)
    }
}
