//! The one place that tells the two framings apart. A framing turns the outbox's data and the
//! connection's controls into packets, and back.

use std::time::Duration;

use rand::rngs::StdRng;

use super::classic::{Classic, KeyPair};
use super::control::{Arrival, Control, Received};
use super::handshake::{Agreement, Mode};
use super::inbox::Inbox;
use super::lanes::Lanes;
use super::native::{Native, Terms};
use super::outbox::{Outbox, Rules};
use super::path::Path;
use super::paths::Paths;
use super::saved::{SavedCompression, SavedFraming, SavedPaths, State};
use crate::settings::Settings;
use crate::time::Time;
use crate::wire::native::PathId;

#[derive(Debug)]
pub enum Framing {
    Classic(Box<Classic>),
    Native(Box<Native>),
}

impl Framing {
    pub fn new(now: Time, agreement: Agreement, paths: &mut Paths) -> Self {
        let Agreement { ids, is_server, mode, .. } = agreement;
        match mode {
            Mode::Classic(secret) => {
                Self::Classic(Box::new(Classic::new(now, ids, is_server, secret)))
            }
            Mode::Native(terms, cipher) => {
                Self::Native(Box::new(Native::new(now, ids, terms, cipher.map(|it| *it), paths)))
            }
        }
    }

    pub fn is_classic(&self) -> bool {
        matches!(self, Self::Classic(_))
    }

    pub fn configure(&mut self, settings: &Settings, inbox: &mut Inbox) {
        match self {
            Self::Classic(classic) => classic.configure(settings, inbox),
            Self::Native(native) => native.configure(settings, inbox),
        }
    }

    pub fn outbox_rules(&self, settings: &Settings, path: &Path) -> Rules {
        match self {
            Self::Classic(_) => Classic::outbox_rules(path),
            Self::Native(native) => native.outbox_rules(settings),
        }
    }

    /// The classic framing has none.
    pub fn terms(&self) -> Option<Terms> {
        if let Self::Native(native) = self { Some(native.terms()) } else { None }
    }

    /// Whether [`Control::KeepAlive`] reaches the peer.
    pub fn can_tell_keep_alive(&self) -> bool {
        matches!(self, Self::Native(native) if native.can_tell_keep_alive())
    }

    /// Makes the next packet of each path the notice of our radio silence, or withdraws that. False if the peer
    /// cannot be told.
    pub fn announce_silence(&mut self, is_due: bool, paths: &Paths) -> bool {
        if let Self::Native(native) = self { native.announce_silence(is_due, paths) } else { false }
    }

    /// Whether the peer has said that it keeps radio silence.
    pub fn is_peer_silent(&self) -> bool {
        matches!(self, Self::Native(native) if native.is_peer_silent())
    }

    /// Whether the peer has room for the most urgent data that waits.
    pub fn has_credit(&self, outbox: &Outbox) -> bool {
        match self {
            Self::Classic(classic) => classic.has_credit(outbox),
            Self::Native(_) => outbox.candidate().is_some(),
        }
    }

    /// `None` unless it is a packet of this connection.
    pub fn receive(
        &mut self,
        arrival: Arrival,
        paths: &mut Paths,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        lanes: &mut Lanes,
        rng: &mut StdRng,
    ) -> Option<Received> {
        match self {
            Self::Classic(classic) => classic.receive(arrival, &mut paths[0], outbox, inbox, rng),
            Self::Native(native) => native.receive(arrival, paths, outbox, inbox, lanes, rng),
        }
    }

    /// Writes the next packet of data or acknowledgements that may leave now, and gives its path and
    /// its length.
    pub fn transmit(
        &mut self,
        now: Time,
        paths: &mut Paths,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        buffer: &mut [u8],
    ) -> Option<(PathId, usize)> {
        match self {
            Self::Classic(classic) => {
                Some((0, classic.transmit(now, &mut paths[0], outbox, inbox, buffer)?))
            }
            Self::Native(native) => native.transmit(now, paths, outbox, inbox, buffer),
        }
    }

    pub fn next_transmit(&self, paths: &Paths, outbox: &Outbox, inbox: &Inbox) -> Option<Time> {
        match self {
            Self::Classic(classic) => classic.next_transmit(&paths[0], outbox, inbox),
            Self::Native(native) => native.next_transmit(paths, outbox, inbox),
        }
    }

    /// The packet for a control, unless it leaves through [`Self::transmit`] or not at all.
    pub fn encode(
        &mut self,
        now: Time,
        (id, control): (PathId, Control),
        paths: &mut Paths,
        inbox: &mut Inbox,
        rng: &mut StdRng,
    ) -> Option<Vec<u8>> {
        match self {
            Self::Classic(classic) => classic.encode(now, control, inbox),
            Self::Native(native) => native.encode(now, (id, control), paths, rng),
        }
    }

    /// Tells the peer that our paths or addresses have changed.
    pub fn announce(&mut self, paths: &Paths) {
        if let Self::Native(native) = self {
            native.announce(paths);
        }
    }

    pub fn next_timer(&self, paths: &Paths, outbox: &Outbox) -> Option<Time> {
        match self {
            Self::Classic(classic) => classic.next_timer(&paths[0], outbox),
            Self::Native(native) => native.next_timer(paths, outbox),
        }
    }

    /// May give a finished packet for the primary path.
    pub fn on_timer(
        &mut self,
        now: Time,
        paths: &mut Paths,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        rng: &mut StdRng,
    ) -> Option<Vec<u8>> {
        match self {
            Self::Classic(classic) => {
                classic.on_timer(now, &mut paths[0], outbox);
                None
            }
            Self::Native(native) => native.on_timer(now, paths, outbox, inbox, rng),
        }
    }

    /// Whether nothing may leave yet, because the peer could not take it.
    pub fn is_holding(&self) -> bool {
        matches!(self, Self::Classic(classic) if classic.is_holding())
    }

    /// How soon a heartbeat has to repeat an unanswered greeting.
    pub fn greeting_interval(&self, path: &Path) -> Option<Duration> {
        match self {
            Self::Classic(classic) => classic.greeting_interval(path),
            Self::Native(_) => None,
        }
    }

    /// The least time between copies of a request, if the peer cannot take them quickly.
    pub fn shortest_retry(&self, request: Control) -> Option<Duration> {
        match self {
            Self::Classic(_) => Classic::shortest_retry(request),
            Self::Native(_) => None,
        }
    }

    pub fn can_migrate(&self) -> bool {
        match self {
            Self::Classic(classic) => classic.can_migrate(),
            Self::Native(_) => true,
        }
    }

    /// Whether a request to suspend has to wait for [`Self::set_key_pair`].
    pub fn lacks_key_pair(&self) -> bool {
        matches!(self, Self::Classic(classic) if classic.lacks_key_pair())
    }

    pub fn set_key_pair(&mut self, pair: KeyPair) {
        if let Self::Classic(classic) = self {
            classic.set_key_pair(pair);
        }
    }

    /// The memory taken by data that has arrived but is not in the inbox yet.
    pub fn held_bytes(&self) -> usize {
        match self {
            Self::Classic(classic) => classic.held_bytes(),
            Self::Native(native) => native.held_bytes(),
        }
    }

    /// Whether a reliable message is known to be on its way.
    pub fn awaits_data(&self) -> bool {
        match self {
            Self::Classic(classic) => classic.awaits_data(),
            Self::Native(native) => native.awaits_data(),
        }
    }

    /// Delivers what only waits for unreliable messages, since no more will come.
    pub fn flush_received(&mut self, inbox: &mut Inbox) {
        if let Self::Native(native) = self {
            native.flush_received(inbox);
        }
    }

    /// `None` without the secret that a suspension leaves behind.
    pub fn save(&self, key_name: Option<String>) -> Option<SavedFraming> {
        match self {
            Self::Classic(classic) => classic.save().map(SavedFraming::Classic),
            Self::Native(native) => native.save(key_name).map(SavedFraming::Native),
        }
    }

    pub fn save_compression(&self) -> SavedCompression {
        if let Self::Native(native) = self { native.save_compression() } else { Default::default() }
    }

    pub fn save_paths(&self, paths: &Paths) -> SavedPaths {
        if let Self::Native(native) = self {
            native.save_paths(paths)
        } else {
            SavedPaths::default()
        }
    }

    pub fn restore(now: Time, state: &State, paths: &mut Paths, inbox: &mut Inbox) -> Option<Self> {
        let ids = state.base.ids;
        Some(match &state.base.framing {
            SavedFraming::Classic(classic) => {
                Self::Classic(Box::new(Classic::restore(now, &state.base, classic, inbox)?))
            }
            SavedFraming::Native(native) => {
                Self::Native(Box::new(Native::restore(now, ids, native, state, paths, inbox)?))
            }
        })
    }
}
