//! The keys that made up for what IHMC's library could not measure. `IgnoreTuning` sets them aside.

use std::time::Duration;

use crate::settings::Settings;

/// The values as they were set, whether or not they are in force. Each is that of [`Settings`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tuning {
    pub is_ignored: bool,
    pub receive_window: Option<u32>,
    pub handshake_retry: Option<Duration>,
    pub initial_rtt: Option<Duration>,
    pub minimum_rto: Option<Duration>,
    pub maximum_rto: Option<Duration>,
    pub rto_factor: Option<f64>,
    pub rto_constant: Option<Duration>,
    pub no_rto_backoff: bool,
    pub ack_delay: Option<Duration>,
    pub initial_rate: Option<u32>,
}

impl Tuning {
    pub fn apply_to(&self, settings: &mut Settings) {
        let in_force = if self.is_ignored { &Self::default() } else { self };
        settings.receive_window = in_force.receive_window;
        settings.handshake_retry = in_force.handshake_retry;
        settings.initial_rtt = in_force.initial_rtt;
        settings.minimum_rto = in_force.minimum_rto;
        settings.maximum_rto = in_force.maximum_rto;
        settings.rto_factor = in_force.rto_factor;
        settings.rto_constant = in_force.rto_constant;
        settings.rto_backoff = !in_force.no_rto_backoff;
        settings.ack_delay = in_force.ack_delay;
        settings.initial_rate = in_force.initial_rate;
    }
}
