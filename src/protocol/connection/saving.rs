//! A suspended connection into its stored form, and back.

use std::time::Duration;

use rand::rngs::StdRng;

use super::{Connection, Phase};
use crate::error::{Error, ErrorKind, Result};
use crate::protocol::classic::Classic;
use crate::protocol::mobility::resume::{Ids, Resumer};
use crate::protocol::mobility::saved::{Saved, SavedFraming, SavedNative, inconsistent};
use crate::protocol::mobility::{LegacySecret, Question};
use crate::protocol::native::Native;
use crate::settings::Settings;
use crate::time::Time;
use crate::wire::classic::Offer;

impl Connection {
    /// Everything that another process needs to go on. It is secret, but holds no key.
    pub fn save(&self, now: Time) -> Result<Vec<u8>> {
        let framing = self.save_framing().filter(|_| self.mobility.is_suspended());
        let not_suspended =
            || Error::new(ErrorKind::WrongState, "only a suspended connection can be saved");
        let (counters, counts_by_tag) = self.engine.tally.save();
        let saved = Saved {
            own_id: self.own_id,
            peer_id: self.peer_id,
            peer: self.peer.to_string(),
            is_server: self.is_server,
            round_trip_micros: self.engine.rtt.smoothed.as_micros() as u64,
            cross_sequencing: self.engine.settings.cross_sequencing,
            outbox: self.engine.outbox.save(now),
            inbox: self.engine.inbox.save(),
            framing: framing.ok_or_else(not_suspended)?,
            counters,
            counts_by_tag,
        };
        saved.encode()
    }

    fn save_framing(&self) -> Option<SavedFraming> {
        Some(match &self.phase {
            Phase::Classic(classic) => {
                let LegacySecret { password, id } = self.mobility.legacy_secret?;
                let keys_from_connect = self.mobility.keys_from_connect;
                SavedFraming::Classic { password, id, keys_from_connect, received: classic.save() }
            }
            Phase::Native(native) => {
                let Offer { version, features, max_message_size } = self.peer_offer?;
                let (next_packet, next_peer_packet, received) = native.save();
                SavedFraming::Native(SavedNative {
                    version,
                    features,
                    peer_max_message_size: max_message_size,
                    secret: self.mobility.own_secret?,
                    key_name: self.key_name.clone(),
                    next_packet,
                    next_peer_packet,
                    received,
                })
            }
            _ => return None,
        })
    }

    /// Rebuilds a saved connection. It sends nothing until [`Self::resume`], so that the caller can
    /// first open a socket that suits [`Self::peer`].
    pub fn restore(now: Time, settings: Settings, state: &[u8], rng: StdRng) -> Result<Self> {
        let saved = Saved::decode(state)?;
        let is_encrypted =
            matches!(&saved.framing, SavedFraming::Native(native) if native.key_name.is_some());
        if !settings.keys.is_empty() && !is_encrypted {
            let message = "a pre-shared key is set, but the saved connection is not encrypted";
            return Err(Error::new(ErrorKind::Security, message));
        }
        Self::rebuild(now, settings, saved, rng).ok_or_else(inconsistent)
    }

    /// Asks the peer to go on with a restored connection, which now sends from `port`.
    /// [`Self::poll_move`] tells how it ended.
    pub fn resume(&mut self, now: Time, port: u16, timeout: Duration) {
        let ids = Ids { suspended: self.own_id, waiting: self.peer_id };
        let secret = self.mobility.own_secret.take();
        let resumer = secret.and_then(|secret| Resumer::new(ids, secret, &mut self.rng));
        let question = resumer
            .map_or(Question::ClassicResume { port }, |resumer| Question::Resume(resumer.into()));
        self.ask(now, question, timeout);
    }

    fn rebuild(now: Time, mut settings: Settings, saved: Saved, rng: StdRng) -> Option<Self> {
        settings.cross_sequencing |= saved.cross_sequencing;
        let classic = Phase::Classic(Box::new(Classic::new(now, saved.own_id, false)));
        let mut connection =
            Self::new(now, settings.clone(), classic, saved.peer.parse().ok()?, rng);
        let Self { engine, mobility, phase, .. } = &mut connection;
        let is_classic = matches!(saved.framing, SavedFraming::Classic { .. });
        engine.inbox.restore(saved.inbox)?;
        engine.outbox.restore(now, saved.outbox, is_classic)?;
        match (saved.framing, &mut *phase) {
            (
                SavedFraming::Classic { password, id, keys_from_connect, received },
                Phase::Classic(classic),
            ) => {
                classic.restore(now, engine, received)?;
                mobility.legacy_secret = Some(LegacySecret { password, id });
                mobility.keys_from_connect = keys_from_connect;
            }
            (SavedFraming::Native(saved_native), _) => {
                let SavedNative { version, features, peer_max_message_size, .. } = saved_native;
                let offer = Offer { version, features, max_message_size: peer_max_message_size };
                let mut native = Native::new(
                    now,
                    saved.own_id,
                    settings.mtu.into(),
                    None,
                    offer.has(Offer::REPAIR),
                );
                native.restore(now, engine, &saved_native)?;
                (*phase, mobility.own_secret) =
                    (Phase::Native(Box::new(native)), Some(saved_native.secret));
                (connection.peer_offer, connection.key_name) = (Some(offer), saved_native.key_name);
            }
            _ => return None,
        }
        connection.engine.tally.restore(&saved.counters, &saved.counts_by_tag)?;
        (connection.own_id, connection.peer_id) = (saved.own_id, saved.peer_id);
        (connection.is_server, connection.has_heard_peer) = (saved.is_server, true);
        connection.mobility.stage = crate::protocol::mobility::Stage::Suspended;
        connection.reconfigure(settings);
        connection.engine.start_path(now, Some(Duration::from_micros(saved.round_trip_micros)));
        Some(connection)
    }
}
