//! Turns a suspended connection into its saved state, and back.

use std::time::Duration;

use rand::rngs::StdRng;

use super::closing::Ending;
use super::liveness::Liveness;
use super::mobility::Mobility;
use super::{Connection, Phase};
use crate::error::{Error, ErrorKind, Result};
use crate::protocol::classic;
use crate::protocol::counters::Counters;
use crate::protocol::framing::Framing;
use crate::protocol::native::compression::HAS_COMPRESSION;
use crate::protocol::outbox::Outbox;
use crate::protocol::paths::Paths;
use crate::protocol::restart::RestartWatch;
use crate::protocol::saved::{self, Additions, LaneState, Saved, State};
use crate::settings::Settings;
use crate::time::Time;
use crate::wire::classic::Offer;

impl Connection {
    /// Everything that another process needs to go on. It is secret, but holds no key.
    pub fn save(&self, now: Time) -> Result<Vec<u8>> {
        let framing = self.framing().filter(|_| self.mobility.is_suspended());
        let framing = framing.and_then(|it| it.save(self.key_name.clone())).ok_or_else(|| {
            Error::new(ErrorKind::WrongState, "only a suspended connection can be saved")
        })?;
        let by_tag = self.tag_counts();
        let (counters, counts_by_tag) = Counters { stats: self.stats(), by_tag }.save();
        let (outbox, of_lanes) = self.outbox.save(now);
        let base = Saved {
            ids: self.ids,
            peer: self.paths.last_heard().peer().to_string(),
            is_server: self.is_server,
            round_trip_micros: self.paths.primary().rtt().smoothed().as_micros() as u64,
            cross_sequencing: self.settings.cross_sequencing,
            outbox,
            inbox: self.inbox.save(),
            framing,
            counters,
            counts_by_tag,
        };
        let terms = self.terms();
        let additions = Additions {
            features: terms.map_or(0, |terms| terms.features),
            restart_watch: self.liveness.restart_watch().map(RestartWatch::save),
        };
        let limits = terms.map(|terms| terms.lanes).unwrap_or_default();
        let lanes = LaneState { limits, table: self.lanes.save(&self.outbox), outbox: of_lanes };
        let compression = self.framing().map(Framing::save_compression).unwrap_or_default();
        let paths = self.framing().map(|it| it.save_paths(&self.paths)).unwrap_or_default();
        saved::encode(&State { base, additions, lanes, compression, paths })
    }

    /// Rebuilds a saved connection. It sends nothing until [`Self::resume`], so that the caller can
    /// first open a socket that suits [`Self::peer`].
    pub fn restore(now: Time, settings: Settings, state: &[u8], rng: StdRng) -> Result<Self> {
        let saved = saved::decode(state)?;
        if !settings.keys.is_empty() && saved.base.framing.key_name().is_none() {
            let message = "a pre-shared key is set, but the saved connection is not encrypted";
            return Err(Error::new(ErrorKind::Security, message));
        }
        if !HAS_COMPRESSION && saved.additions.features & Offer::COMPRESSION != 0 {
            let message = "the saved connection's peer may compress, and this build cannot expand";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        if matches!(saved.base.framing, saved::SavedFraming::Classic(_)) {
            classic::check_mobility()?;
        }
        Self::rebuild(now, settings, saved, rng).ok_or_else(saved::inconsistent)
    }

    fn rebuild(now: Time, mut settings: Settings, mut state: State, rng: StdRng) -> Option<Self> {
        settings.cross_sequencing |= state.base.cross_sequencing;
        let peer = state.base.peer.parse().ok()?;
        let paths = Paths::new(now, peer, &settings);
        let mut connection =
            Self::new(now, settings, Phase::Closed(Ending::unopened()), paths, rng);
        let Self { settings, paths, outbox, inbox, .. } = &mut connection;
        inbox.restore(&mut state.base.inbox)?;
        let framing = Framing::restore(now, &state, paths, inbox)?;
        let State {
            base: saved, additions, lanes: LaneState { table, outbox: of_lanes, .. }, ..
        } = state;
        let rules = framing.outbox_rules(settings, &paths[0]);
        *outbox = Outbox::restore(now, (saved.outbox, of_lanes), &table.lanes, rules, settings)?;
        paths[0].set_validated(true);
        (connection.ids, connection.is_server) = (saved.ids, saved.is_server);
        connection.key_name = saved.framing.key_name().map(String::from);
        if let Some(watch) = &additions.restart_watch {
            connection.liveness =
                Liveness::new(now, Some(RestartWatch::restore(saved.ids, watch)?));
        }
        connection.liveness.on_heard(now);
        connection.mobility = Mobility::suspended();
        connection.start(now, framing, peer, Some(Duration::from_micros(saved.round_trip_micros)));
        let Self { lanes, inbox, .. } = &mut connection;
        lanes.restore(now, table, inbox)?;
        inbox.set_counters(Counters::restore(&saved.counters, &saved.counts_by_tag)?);
        Some(connection)
    }
}
