//! Pauses now and then, so that the queue drains and the delay without it shows.
//!
//! A queue that never empties may be clock drift or a longer route, which have to be accepted as
//! the new base. But it may also be other flows like this one. If each took the others' queue for
//! base and added its own, they would fill any buffer.

const SHORTEST_INTERVAL: f64 = 5.0;
/// A rise in the base that clock drift and timer noise explain, in seconds.
const HARMLESS_RISE: f64 = 0.002;
/// The second pause drains a queue that this many flows keep up.
const SHARING_FLOWS: f64 = 6.0;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Idle,
    FirstPause,
    LastPause,
}

/// What to do at the end of a round.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Nothing,
    Pause(f64),
    /// Take the least delay since the last pause began as the base.
    Adopt,
}

/// The state of the queue, in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Outlook {
    pub rtt: f64,
    pub queue: f64,
    /// What one packet takes at our share of the link.
    pub packet_time: f64,
    /// How far the least delay since the last pause began is above the base.
    pub rise: f64,
    /// No pause drains the queue of a rival that fills it on purpose.
    pub has_rival: bool,
}

#[derive(Clone, Debug)]
pub struct BaseCheck {
    pub last_empty: f64,
    stage: Stage,
}

impl BaseCheck {
    pub fn new(now: f64) -> Self {
        Self { last_empty: now, stage: Stage::Idle }
    }

    /// Heavy loss without a queue may be a full queue that was there before we came.
    pub fn on_overflow(&mut self, rtt: f64) -> Action {
        self.stage = Stage::LastPause;
        Action::Pause(rtt)
    }

    pub fn end_round(&mut self, now: f64, outlook: Outlook) -> Action {
        // No queue outlasts the round trip, whatever the peer's clock says.
        let Outlook { rtt, packet_time, .. } = outlook;
        match self.stage {
            Stage::Idle if now - self.last_empty > SHORTEST_INTERVAL.max(10.0 * rtt) => {
                self.stage = Stage::FirstPause;
                Action::Pause(1.5 * (outlook.queue.min(rtt) + packet_time))
            }
            Stage::Idle => Action::Nothing,
            Stage::FirstPause if outlook.rise > HARMLESS_RISE && !outlook.has_rival => {
                self.stage = Stage::LastPause;
                Action::Pause((SHARING_FLOWS * outlook.rise).min(3.0 * rtt) + 1.5 * packet_time)
            }
            Stage::FirstPause | Stage::LastPause => {
                *self = Self::new(now);
                Action::Adopt
            }
        }
    }
}
