//! Start-up: a first flight that a slow link can take, and a window that grows with what arrives.

use super::sample::{Conditions, Sample};

/// The first flight is this many bytes over the round trip in seconds. A round trip includes the
/// airtime of a small exchange, so a long one may mean a slow link.
const FLIGHT_TIMES_RTT: f64 = 2400.0;
/// With a rate to go by, the first flight lasts this long.
const FLIGHT_TIME: f64 = 4.0;
const SMALLEST_FLIGHT: f64 = 1100.0;
const LARGEST_FLIGHT_PACKETS: f64 = 4.0;
/// The window is this many times the most that has arrived in one round trip.
const GROWTH: f64 = 3.0;
/// The window that a measured link gets at once, if it carries that much in a few round trips.
const MEASURED_FLIGHT: f64 = 6000.0;
/// A satellite hop alone does not explain a round trip over this.
const LONG_ROUND_TRIP: f64 = 1.1;
/// Two pings are too small to show a rate above this.
const FASTEST_PAIR: f64 = 40_000.0;

#[derive(Clone, Debug, Default)]
pub struct StartUp {
    first_flight: f64,
    /// The most bytes that were acknowledged within one round trip.
    largest_flight: f64,
    last_ping: Option<Sample>,
}

impl StartUp {
    pub fn first_flight(&self) -> f64 {
        self.first_flight
    }

    pub fn plan(&mut self, conditions: Conditions, rate: Option<f64>) {
        let flight = rate.map_or(FLIGHT_TIMES_RTT / conditions.min_rtt, |rate| FLIGHT_TIME * rate);
        let largest = LARGEST_FLIGHT_PACKETS * conditions.full_packet;
        self.first_flight = flight.max(SMALLEST_FLIGHT).min(largest);
    }

    /// `round_trip_bytes` is what the link carries in a round trip, or 0 if that is unknown.
    pub fn window(&self, round_trip_bytes: f64) -> f64 {
        let least = MEASURED_FLIGHT.min(GROWTH * round_trip_bytes).max(self.first_flight);
        least + GROWTH * self.largest_flight
    }

    /// A thin stream must not wait for its first acknowledgement, unless the round trip is so long
    /// that the link may be slower than the stream.
    pub fn thin_stream_window(&self, conditions: Conditions) -> f64 {
        (LONG_ROUND_TRIP / conditions.min_rtt).powi(2).clamp(1.0, GROWTH) * self.first_flight
    }

    /// Whether a flight as large as the first has arrived.
    pub fn has_filled_first_flight(&self) -> bool {
        self.largest_flight >= self.first_flight
    }

    pub fn has_pinged(&self) -> bool {
        self.last_ping.is_some()
    }

    pub fn on_flight(&mut self, acknowledged_bytes: f64) {
        self.largest_flight = self.largest_flight.max(acknowledged_bytes);
    }

    /// The link's rate, if this ping is the second of a pair.
    pub fn on_ping(&mut self, second: Sample) -> Option<f64> {
        Some(self.last_ping.replace(second)?.pair_rate(&second)?.min(FASTEST_PAIR))
    }
}
