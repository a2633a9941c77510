//! Each path's part in a measurement, when a connection has several.

use std::time::Duration;

use mockets::{PathHealth, PathState};
use serde::Serialize;

#[derive(Serialize)]
pub struct PathFigures {
    id: u8,
    interface: Option<String>,
    peer: String,
    state: &'static str,
    /// All IP bytes in the direction of the load.
    pub wire_bps: Option<f64>,
    pub round_trip_ms: Option<f64>,
    pub loss_percent: Option<f64>,
}

impl PathFigures {
    pub fn label(&self) -> String {
        let Self { id, interface, peer, state, .. } = self;
        let by = interface.as_ref().map_or_else(String::new, |name| format!("by {name} "));
        format!("path {id} {by}to {peer}, {state}")
    }
}

/// Turns the paths' counters into rates.
pub struct PathMeter {
    is_sender: bool,
    time: Duration,
    earlier: Vec<PathHealth>,
}

impl PathMeter {
    pub fn new(is_sender: bool) -> Self {
        Self { is_sender, time: Duration::ZERO, earlier: Vec::new() }
    }

    /// The figures since the last reading. None for a lone path, whose are the connection's.
    pub fn read(&mut self, time: Duration, paths: Vec<PathHealth>) -> Vec<PathFigures> {
        let span = time.saturating_sub(self.time).as_secs_f64();
        let bytes = |path: &PathHealth| match self.is_sender {
            true => path.wire_bytes_sent,
            false => path.wire_bytes_received,
        };
        let figures = |path: &PathHealth| {
            let earlier = self.earlier.iter().find(|it| it.id == path.id).map_or(0, bytes);
            let bits = 8.0 * bytes(path).saturating_sub(earlier) as f64;
            PathFigures {
                id: path.id,
                interface: path.interface.clone(),
                peer: path.peer.to_string(),
                state: match path.state {
                    PathState::Active => "active",
                    PathState::Standby => "standby",
                    _ => "down",
                },
                wire_bps: (span > 0.0).then(|| (bits / span).round()),
                round_trip_ms: path.round_trip.map(|time| time.as_micros() as f64 / 1e3),
                loss_percent: self.is_sender.then(|| (path.loss * 1e4).round() / 100.0),
            }
        };
        let all = paths.iter().filter(|_| paths.len() > 1).map(figures).collect();
        // A closed path's counters stay, since the next path with its id goes on from them.
        self.earlier.retain(|old| paths.iter().all(|path| path.id != old.id));
        self.earlier.extend(paths);
        self.time = time;
        all
    }
}
