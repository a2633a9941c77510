//! How many packets are lost: running counts for the rate control, and a recent share for reports.

use super::congestion::Counts;

/// About how many packets the share is averaged over.
const MEMORY: f64 = 256.0;

#[derive(Debug, Default)]
pub struct LossRate {
    counts: Counts,
    /// The number of the packet that was last counted as lost.
    last_lost: Option<u64>,
    /// The length of the run of losses that it ends.
    run: f64,
    rate: f64,
}

impl LossRate {
    pub fn counts(&self) -> Counts {
        self.counts
    }

    pub fn restart_counts(&mut self) {
        self.counts = Counts::default();
    }

    pub fn rate(&self) -> f64 {
        self.rate
    }

    pub fn on_lost(&mut self, number: u64, has_data: bool) {
        let continues_run = self.last_lost.replace(number) == number.checked_sub(1);
        self.run = f64::from(has_data) + if continues_run { self.run } else { 0.0 };
        self.counts.squared_runs += if has_data { 2.0 * self.run - 1.0 } else { 0.0 };
        self.counts.lost += f64::from(has_data);
    }

    /// Counts acknowledged packets, once all before them are acknowledged or lost.
    pub fn on_passed(&mut self, packets: u32) {
        self.counts.acknowledged += f64::from(packets);
    }

    pub fn add_to_rate(&mut self, lost: u32) {
        self.rate = 1.0 - (1.0 - self.rate) * self.fading(lost);
    }

    /// `late` of the packets that have `arrived` had been counted as lost.
    pub fn on_arrived(&mut self, arrived: u32, late: u32) {
        self.counts.acknowledged += f64::from(late);
        self.counts.lost = (self.counts.lost - f64::from(late)).max(0.0);
        self.rate = (self.rate * self.fading(arrived) - f64::from(late) / self.weight()).max(0.0);
    }

    /// How much of the average is left after this many more packets.
    fn fading(&self, packets: u32) -> f64 {
        (1.0 - 1.0 / self.weight()).powi(packets as i32)
    }

    fn weight(&self) -> f64 {
        self.counts.total().clamp(16.0, MEMORY)
    }
}
