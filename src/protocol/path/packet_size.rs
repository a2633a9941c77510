//! Chooses the size of data packets from the loss seen at each size.
//!
//! Where bits go wrong at random, a packet of `n` bytes arrives with the chance `a * exp(-b * n)`.
//! A line through the logarithms gives `b`, and with it the size that carries most. Loss that
//! ignores size leaves `b` at zero, and packets as large as the path allows.

use crate::settings::Settings;
use crate::time::Time;
use crate::wire::IP_UDP_HEADERS;

const BUCKET: usize = 128;
const BUCKETS: usize = (Settings::MAX_MTU as usize + IP_UDP_HEADERS) / BUCKET + 1;
/// What a packet costs beside its data: headers, and its share of an acknowledgement.
const OVERHEAD: f64 = 50.0;
/// About how many packets are remembered, and for how long at least, since few of them are trials.
const MEMORY: f64 = 2000.0;
const MEMORY_SECONDS: f64 = 10.0;
const PACKETS_BETWEEN_FITS: u32 = 4;
/// Loss is taken to grow with size once chance cannot explain this many standard deviations. The
/// question is asked again and again, so the bar rises with the logarithm of the packets seen.
const DEVIATIONS_TO_SHRINK: f64 = 2.6;
const DEVIATIONS_PER_LOGARITHM: f64 = 0.53;
/// It then stays so until the evidence is this much weaker.
const HYSTERESIS: f64 = 2.0;
/// With less loss than this, smaller packets have nothing to gain.
const LOSS_WORTH_TRIALS: f64 = 0.08;
/// One packet in so many is a trial, once bit errors are proved or ruled out.
const TRIALS_IF_PROVED: u32 = 96;
const TRIALS_IF_RULED_OUT: u32 = 32;
pub const SMALLEST: usize = Settings::MIN_MTU as usize + IP_UDP_HEADERS;

#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    packets: f64,
    lost: f64,
    bytes: f64,
}

#[derive(Clone, Debug, Default)]
pub struct PacketSize {
    buckets: [Bucket; BUCKETS],
    unfitted: u32,
    /// Up to when the counts have faded.
    faded_until: f64,
    /// The size that carries most, if loss grows with size.
    best: Option<usize>,
    doubts: u64,
    /// One packet in this many gets another size, for comparison. 0 is none.
    trial_interval: u32,
    since_trial: u32,
}

impl PacketSize {
    /// The size for the next packet, with IP and UDP headers. Only bulk data tries other sizes.
    pub fn next(&self, largest: usize, is_bulk: bool) -> usize {
        let usual = self.best.map_or(largest, |best| best.min(largest));
        if is_bulk && self.is_trial_due() { trial_size(usual, largest) } else { usual }
    }

    /// The recent loss had another cause. Bit errors may be there as well, and each new proof of
    /// them costs much, so a proved size is given up only at the 1st, 4th, 16th... doubt.
    pub fn doubt(&mut self) {
        self.doubts += u64::from(self.best.is_some());
        let is_power_of_four =
            self.doubts.is_power_of_two() && self.doubts.ilog2().is_multiple_of(2);
        if self.best.is_none() || is_power_of_four {
            *self = Self { doubts: self.doubts, ..Self::default() };
        }
    }

    fn is_trial_due(&self) -> bool {
        self.trial_interval > 0 && self.since_trial + 1 >= self.trial_interval
    }

    pub fn on_sent(&mut self) {
        self.since_trial = if self.is_trial_due() { 0 } else { self.since_trial.saturating_add(1) };
    }

    /// Packets over `size` met a black hole, which says nothing about bit errors.
    pub fn forget_above(&mut self, size: usize) {
        self.buckets[size / BUCKET..].fill(Bucket::default());
    }

    pub fn on_resolved(&mut self, now: Time, size: usize, arrived: bool, largest: usize) {
        let bucket = &mut self.buckets[size / BUCKET];
        bucket.packets += 1.0;
        bucket.lost += f64::from(!arrived);
        bucket.bytes += size as f64;
        self.unfitted += 1;
        // A link without loss costs next to no arithmetic.
        let is_quiet = arrived && self.trial_interval == 0;
        if self.unfitted >= if is_quiet { 64 * PACKETS_BETWEEN_FITS } else { PACKETS_BETWEEN_FITS }
        {
            self.fade(now.as_secs_f64());
            self.fit(largest);
        }
    }

    fn fade(&mut self, now: f64) {
        // Acknowledgements come in bunches, so up to a second is carried over.
        let elapsed = (now - self.faded_until).clamp(0.0, 1.0);
        let by_count = f64::from(std::mem::take(&mut self.unfitted)) / MEMORY;
        let kept = 1.0 - by_count.min(elapsed / MEMORY_SECONDS);
        self.faded_until = now - elapsed + (1.0 - kept) * MEMORY_SECONDS;
        for Bucket { packets, lost, bytes } in &mut self.buckets {
            (*packets, *lost, *bytes) = (*packets * kept, *lost * kept, *bytes * kept);
        }
    }

    fn fit(&mut self, largest: usize) {
        let used = || self.buckets[..=largest / BUCKET].iter().filter(|it| it.packets > 0.5);
        // Size, minus the logarithm of the share that arrived, and one over the variance of that.
        let points = || {
            used().map(|&Bucket { packets, lost, bytes }| {
                let (lost, arrived) = (lost + 0.5, packets - lost + 0.5);
                (
                    bytes / packets,
                    (1.0 + lost / arrived).ln(),
                    (packets + 1.0) * arrived / (lost + 1.0),
                )
            })
        };
        let weight: f64 = points().map(|(_, _, weight)| weight).sum();
        let mean = points().map(|(size, _, weight)| size * weight).sum::<f64>() / weight;
        let spread: f64 = points().map(|(size, _, weight)| weight * (size - mean).powi(2)).sum();
        let sum: f64 = points().map(|(size, log, weight)| weight * (size - mean) * log).sum();
        let (slope, deviation) = (sum / spread, spread.sqrt().recip());

        let packets: f64 = used().map(|bucket| bucket.packets).sum();
        let bar = DEVIATIONS_TO_SHRINK.max(DEVIATIONS_PER_LOGARITHM * packets.ln());
        let is_proved = slope / deviation > bar - self.best.map_or(0.0, |_| HYSTERESIS);
        self.best = is_proved.then(|| {
            // Bit errors spare no size, unlike a policer that was short of tokens for a while.
            let most = points().map(|(size, log, weight)| (log + 2.0 / weight.sqrt()) / size);
            let slope = most.fold(slope, f64::min);
            let best = OVERHEAD / 2.0 + (OVERHEAD * OVERHEAD / 4.0 + OVERHEAD / slope).sqrt();
            (best as usize).max(SMALLEST)
        });

        let own = self.buckets[largest / BUCKET];
        let loss = own.lost / (own.packets + 8.0);
        let is_ruled_out = (slope + 2.0 * deviation) * (largest as f64) < -0.7 * (1.0 - loss).ln();
        self.trial_interval = match self.best {
            Some(best) if best < largest => TRIALS_IF_PROVED,
            _ if loss < LOSS_WORTH_TRIALS => 0,
            _ if is_ruled_out => TRIALS_IF_RULED_OUT,
            // The more there is to gain, the sooner it is worth knowing.
            _ => (0.12 / (loss * loss)).clamp(2.0, 8.0) as u32,
        };
    }
}

/// A size far enough from the usual one to show a difference in loss.
fn trial_size(usual: usize, largest: usize) -> usize {
    if 2 * usual > largest { SMALLEST.min(largest) } else { (3 * usual).min(largest) }
}
