//! What simulations may see and do beyond the API.

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::Connection;
use crate::protocol::mobility::saved::Saved;
use crate::protocol::mobility::{LegacySecret, Stage};
use crate::settings::Settings;
use crate::time::Time;

impl Connection {
    /// The rate controller's state in one line, for following a simulation.
    pub fn trace(&self) -> String {
        let Self { engine, .. } = self;
        let (rtt, flight) = (engine.rtt.smoothed, engine.ledger.bytes_in_flight);
        format!(
            "rtt {rtt:.0?} flight {flight} reordering {:.0?} {}",
            engine.ledger.reordering, engine.rate
        )
    }

    pub fn settings(&self) -> &Settings {
        &self.engine.settings
    }

    pub fn packets_in_ledger(&self) -> usize {
        self.engine.ledger.in_flight().count()
    }

    /// Lets a restored connection talk to another restored one.
    pub fn continue_without_resuming(&mut self) {
        self.mobility.stage = Stage::Active;
    }

    /// The same unused connection, as if it had already used `count` numbers of every kind.
    pub fn with_numbers_used(&mut self, now: Time, count: u64) -> Self {
        self.mobility.stage = Stage::Suspended;
        self.mobility.own_secret = Some([0; 32]);
        self.mobility.legacy_secret = Some(LegacySecret { password: [0; 8], id: [0; 4] });
        let mut saved = Saved::decode(&self.save(now).unwrap()).unwrap();
        saved.skip_numbers(count);
        let (settings, rng) = (self.settings().clone(), StdRng::from_rng(&mut self.rng));
        let mut connection = Self::restore(now, settings, &saved.encode().unwrap(), rng).unwrap();
        connection.continue_without_resuming();
        connection
    }
}
