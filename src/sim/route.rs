//! What lies between the two sides of a simulated network, and the most that it can carry.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::millis;
use crate::settings::LinkModel;
use crate::wire::IP_UDP_HEADERS;

/// What each moment of a [`Route::traces`] entry lets pass.
pub const TRACE_BYTES: usize = 1500;

#[derive(Clone, Debug, Default)]
pub struct Route {
    pub up: LinkModel,
    pub down: LinkModel,
    pub half_duplex: bool,
    /// The share of packets lost before the bottleneck, where they take no airtime.
    pub early_loss: f64,
    /// UDP payloads over this size vanish.
    pub black_hole: Option<usize>,
    pub outages: Vec<Range<Duration>>,
    /// In an outage packets wait in the queue, and are not dropped.
    pub holds: bool,
    /// The queue's size, in place of the one in each [`LinkModel`].
    pub queue_bytes: Option<usize>,
    /// Up and down: the moments at which [`TRACE_BYTES`] may pass, in place of a rate. They loop.
    pub traces: Option<[Rc<[Duration]>; 2]>,
    /// Further one-way delay: each entry holds for the given time. They loop.
    pub extra_delay: Option<(Duration, Rc<[Duration]>)>,
    pub slots: Option<Slots>,
    pub turns: Option<Turns>,
    pub policer: Option<Policer>,
    /// Airtime that each packet costs beside its bytes.
    pub per_packet: Duration,
    /// The chance that a bit is wrong, which loses its packet.
    pub bit_errors: f64,
    /// The link sends a lost packet again, and later ones wait for it.
    pub retries: bool,
}

/// TDMA: the clients send at the start of each frame, and the servers from its middle.
#[derive(Clone, Copy, Debug)]
pub struct Slots {
    pub frame: Duration,
    pub open: Duration,
}

/// A half-duplex radio that keeps the channel while it has packets.
#[derive(Clone, Copy, Debug)]
pub struct Turns {
    /// What a change of direction costs.
    pub turnaround: Duration,
    /// After this long, a radio yields to one that waits.
    pub longest: Duration,
}

/// A token bucket in front of the queue.
#[derive(Clone, Copy, Debug)]
pub struct Policer {
    pub rate: f64,
    pub burst: f64,
}

impl Route {
    /// The same in both directions.
    pub fn new(kbit: f64, delay_ms: u64, loss_percent: f64) -> Self {
        let rate = Some(kbit * 125.0);
        let up = LinkModel {
            rate,
            delay: millis(delay_ms),
            loss: loss_percent / 100.0,
            ..Default::default()
        };
        Self { up, down: up, ..Self::default() }
    }

    pub fn manet() -> Self {
        Self::new(2000.0, 50, 10.0)
    }

    pub fn clean() -> Self {
        Self::new(2000.0, 20, 0.0)
    }

    pub fn with(mut self, change: impl Fn(&mut LinkModel)) -> Self {
        change(&mut self.up);
        change(&mut self.down);
        self
    }

    pub fn queue(self, ms: u64) -> Self {
        self.with(|link| link.queue = millis(ms))
    }

    pub fn queue_bytes(self, bytes: usize) -> Self {
        Self { queue_bytes: Some(bytes), ..self }
    }

    pub fn slots(self, frame: Duration, open: Duration) -> Self {
        Self { slots: Some(Slots { frame, open }), ..self }
    }

    pub fn turns(self, turnaround: Duration, longest: Duration) -> Self {
        Self { half_duplex: true, turns: Some(Turns { turnaround, longest }), ..self }
    }

    /// For three hours: up for `up`, then down for `down`, in turn.
    pub fn flap(mut self, up: Duration, down: Duration) -> Self {
        let starts = (0..).map(|index| (up + down) * index + up);
        self.outages
            .extend(starts.take_while(|at| at.as_secs() < 3 * 3600).map(|at| at..at + down));
        self
    }

    /// Each period ends in an outage of `gap`, and the next has up to `spread` of further delay.
    pub fn handovers(self, period: Duration, gap: Duration, spread: Duration, seed: u64) -> Self {
        let rng = &mut StdRng::seed_from_u64(seed);
        let delays = (0..1000).map(|_| spread.mul_f64(rng.random())).collect();
        let route = if gap.is_zero() { self } else { self.flap(period - gap, gap) };
        Self { extra_delay: Some((period, delays)), ..route }
    }

    /// The mean rate of a direction's bottleneck while it may send, in bytes a second.
    pub fn rate(&self, direction: usize) -> Option<f64> {
        let mean = |trace: &[Duration]| {
            (trace.len() * TRACE_BYTES) as f64 / trace[trace.len() - 1].as_secs_f64()
        };
        let traced = self.traces.as_ref().map(|traces| mean(&traces[direction]));
        traced.or([self.up, self.down][direction].rate)
    }

    /// How long the outage at `elapsed` still lasts. The outages must be in order, and apart.
    pub fn outage_left(&self, elapsed: Duration) -> Option<Duration> {
        let outage =
            self.outages[..self.outages.partition_point(|it| it.start <= elapsed)].last()?;
        outage.end.checked_sub(elapsed).filter(|left| !left.is_zero())
    }

    /// The bytes a second that get through upwards in the first `length`, before any header. With
    /// bit errors it is the payload at the best packet size.
    pub fn limit(&self, length: Duration) -> f64 {
        let rate = self.rate(0).expect("a bottleneck");
        let at_size = |size: usize| {
            let airtime = size as f64 / rate + self.per_packet.as_secs_f64();
            let counted = if self.bit_errors > 0.0 { size - IP_UDP_HEADERS } else { size };
            counted as f64 / airtime * (1.0 - self.bit_errors).powi(8 * size as i32)
        };
        let best = (100..=1500).step_by(10).map(at_size).fold(0.0, f64::max);
        let slots = self.slots.map_or(1.0, |slots| slots.open.div_duration_f64(slots.frame));
        let turns = self.turns.map_or(1.0, |Turns { turnaround, longest }| {
            longest.div_duration_f64(longest + 2 * turnaround)
        });
        let down = self.outages.iter().map(|it| it.end.min(length).saturating_sub(it.start));
        let open = 1.0 - down.sum::<Duration>().div_duration_f64(length);
        let policed = self.policer.map_or(f64::INFINITY, |policer| policer.rate);
        (best * slots * turns).min(policed) * open * (1.0 - self.up.loss)
    }
}

/// One line with what sets the route apart.
impl std::fmt::Display for Route {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let LinkModel { delay, loss, burst, jitter, .. } = self.up;
        let [up, down] = [0, 1].map(|direction| self.rate(direction).unwrap_or(0.0) / 125.0);
        let queue = self.queue_bytes.map_or(format!("{:.0?}", self.up.queue), |it| it.to_string());
        write!(formatter, "{up:.1}/{down:.1} kbit/s, {delay:.0?}+{jitter:.0?}, ")?;
        write!(formatter, "loss {loss:.2}x{burst:.1}, queue {queue}")?;
        let features = [
            self.slots.map(|slots| format!("{slots:.0?}")),
            self.turns.map(|turns| format!("{turns:.1?}")),
            self.policer.map(|policer| format!("{policer:.0?}")),
            self.traces.as_ref().map(|_| "cellular".to_owned()),
            self.extra_delay
                .as_ref()
                .map(|(step, it)| format!("delay +{:.0?} each {step:.1?}", it.iter().max())),
            self.outages.first().map(|outage| format!("outage {outage:.1?}")),
            self.holds.then(|| "holds".to_owned()),
            self.retries.then(|| "retries".to_owned()),
            (self.bit_errors > 0.0).then(|| format!("bit errors {:.1e}", self.bit_errors)),
        ];
        features.iter().flatten().try_for_each(|feature| write!(formatter, ", {feature}"))
    }
}
