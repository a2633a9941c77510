//! What the rate control is told of packets and of the path.

/// Two packets that leave within this time are a pair.
const BACK_TO_BACK: f64 = 0.005;
const SHORTEST_SPACING: f64 = 1e-6;

/// What the controller notes on a packet, and gets back with its acknowledgement.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stamp {
    /// All bytes sent, up to and including this packet.
    pub(super) sent_bytes: f64,
    pub(super) acknowledged_bytes: f64,
    /// How long the packet was expected to queue.
    pub(super) queue: f64,
    /// How often the application has let the link fall idle so far, and how often a pause has.
    pub(super) rests: u32,
    pub(super) pauses: u32,
}

/// The newest packet of an acknowledgement.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub sent: f64,
    /// On the receiver's clock. Only differences are used, so the two clocks need not agree.
    pub arrived: f64,
    pub size: f64,
    pub stamp: Stamp,
    pub counts: Counts,
}

impl Sample {
    /// The link's rate, if `second` left right behind this packet.
    pub fn pair_rate(&self, second: &Self) -> Option<f64> {
        let spacing = (second.arrived - self.arrived).max(SHORTEST_SPACING);
        (second.sent - self.sent < BACK_TO_BACK).then_some(second.size / spacing)
    }
}

/// What the controller needs to know beside its samples.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    pub rtt: f64,
    pub min_rtt: f64,
    pub reordering: f64,
    pub full_packet: f64,
}

/// Packets acknowledged and lost so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub acknowledged: f64,
    pub lost: f64,
    /// The sum of the squared lengths of the runs of losses.
    pub squared_runs: f64,
}

impl Counts {
    pub fn since(self, earlier: Self) -> Self {
        Self {
            acknowledged: self.acknowledged - earlier.acknowledged,
            lost: (self.lost - earlier.lost).max(0.0),
            squared_runs: self.squared_runs - earlier.squared_runs,
        }
    }

    pub fn total(self) -> f64 {
        self.acknowledged + self.lost
    }

    pub fn loss(self) -> f64 {
        self.lost / self.total().max(1.0)
    }

    /// The variance of [`Self::loss`]. A run counts as one event, so one outage proves nothing.
    pub fn variance(self) -> f64 {
        (self.squared_runs + 1.0) * (1.0 - self.loss()).max(0.05) / self.total().powi(2)
    }

    /// The loss, drawn towards `usual` as if `runs` more runs' worth of packets had shown that.
    pub fn cautious_loss(self, usual: f64, runs: f64) -> f64 {
        let packets = runs * self.squared_runs / self.lost.max(1.0);
        (self.lost + usual * packets) / (self.total() + packets).max(1.0)
    }

    /// Adds newer counts, after fading the older ones to at most `memory` packets.
    pub fn absorb(&mut self, newer: Self, memory: f64) {
        let kept = (memory / self.total()).min(1.0);
        self.acknowledged = kept * self.acknowledged + newer.acknowledged;
        self.lost = kept * self.lost + newer.lost;
        self.squared_runs = kept * self.squared_runs + newer.squared_runs;
    }
}
