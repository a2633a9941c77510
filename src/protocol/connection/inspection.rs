//! What simulations and fuzzers may see and do beyond the API.

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::mobility::Mobility;
use super::{Connection, Phase};
use crate::message::LaneId;
use crate::protocol::framing::Framing;
use crate::protocol::saved;
use crate::settings::Settings;
use crate::time::Time;
use crate::wire::native::PathId;

impl Connection {
    /// The path's state in one line, for following a simulation.
    pub fn trace(&self) -> String {
        self.paths.open().map(ToString::to_string).collect::<Vec<_>>().join(" | ")
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The configuration key that was warned of.
    pub fn blamed_key(&self) -> Option<&'static str> {
        self.tuning.blamed()
    }

    pub fn packets_in_flight(&self) -> usize {
        self.paths.open().flat_map(|path| path.in_flight()).count()
    }

    pub fn is_in_outage(&self) -> bool {
        self.outbox.is_in_outage()
    }

    pub fn has_credit(&self) -> bool {
        self.framing().is_some_and(|framing| framing.has_credit(&self.outbox))
    }

    /// Those that are opened or accepted, and not released.
    pub fn held_lanes(&self) -> Vec<LaneId> {
        self.lanes.held_ids().collect()
    }

    pub fn has_no_trace_of_lanes(&self) -> bool {
        self.lanes.held_bytes() == 0 && self.outbox.lanes().is_empty() && self.outbox.is_empty()
    }

    /// Any bytes as the frames of a packet with the right number and seal. `None` unless native.
    pub fn forge(&mut self, path: PathId, frames: &[u8]) -> Option<Vec<u8>> {
        let Phase::Open(Framing::Native(native)) = &mut self.phase else { return None };
        native.forge(path, frames)
    }

    /// Lets a restored connection talk to another restored one.
    pub fn continue_without_resuming(&mut self) {
        self.mobility = Mobility::default();
    }

    /// Its state, without a word to the peer.
    pub fn save_as_it_is(&mut self, now: Time) -> Vec<u8> {
        self.mobility = Mobility::suspended();
        match &mut self.phase {
            Phase::Open(Framing::Classic(classic)) => classic.invent_secret(),
            Phase::Open(Framing::Native(native)) => native.invent_secret(),
            _ => panic!("not open"),
        }
        self.save(now).unwrap()
    }

    /// The same unused connection, as if it had already used `count` numbers of every kind.
    pub fn with_numbers_used(&mut self, now: Time, count: u64) -> Self {
        let mut state = saved::decode(&self.save_as_it_is(now)).unwrap();
        state.base.skip_numbers(count);
        let (settings, rng) = (self.settings().clone(), StdRng::from_rng(&mut self.rng));
        let state = saved::encode(&state).unwrap();
        let mut connection = Self::restore(now, settings, &state, rng).unwrap();
        connection.continue_without_resuming();
        connection
    }
}
