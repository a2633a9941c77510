//! The native framing of an open connection. `docs/native-framing.md` specifies it.

mod announcer;
mod arrivals;
pub mod compression;
pub mod encryption;
mod envelope;
mod reassembly;
mod repair;
mod repeater;
mod resume;
mod sender;
mod sequencer;

use std::time::Duration;

use arrivals::{Arrivals, Elicits};
use compression::{Compressor, Expander, LARGEST_EXPANSION};
use encryption::Cipher;
use envelope::Envelope;
use rand::rngs::StdRng;
use reassembly::Reassembly;
use repair::Decoder;
use resume::Resumption;
use sender::Sender;

use super::control::{Arrival, Control, Received};
use super::inbox::{Inbox, memory_cost};
use super::lanes::Lanes;
use super::outbox::{Outbox, Rules};
use super::partial::Rejection;
use super::path::Path;
use super::saved::{SavedCompression, SavedNative, State, countable};
use super::timing::repeat_interval;
use crate::message::NO_LANE;
use crate::settings::Settings;
use crate::time::{Time, earliest};
use crate::wire::classic::{LaneLimits, Offer};
use crate::wire::native::{Frame, Frames, Header, Kind, Piece};
use crate::wire::{CloseFrame, Ids, Reader};

/// A lost packet holds up the reliable sequenced flow for a round trip or several, and start-up
/// quadruples the rate in each.
const ROUND_TRIPS_OF_WINDOW: f64 = 16.0;
/// A handshake that takes longer may have crossed a slow link.
const SLOW_ROUND_TRIP: Duration = Duration::from_millis(250);

/// What the two ends agreed on in the handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    pub version: u8,
    /// Those that both ends have.
    pub features: u16,
    pub own_max_message_size: u32,
    pub peer_max_message_size: u32,
    /// The smaller of the two ends' limits.
    pub lanes: LaneLimits,
    pub peer_application: u32,
}

impl Terms {
    pub fn new(own: &Offer, peer: &Offer) -> Self {
        let has_lanes = own.has(Offer::LANES) && peer.has(Offer::LANES);
        let lanes = LaneLimits {
            count: if has_lanes { own.lanes.count.min(peer.lanes.count) } else { 0 },
            memory: own.lanes.memory.min(peer.lanes.memory),
        };
        Self {
            version: own.version.min(peer.version),
            features: own.features & peer.features,
            own_max_message_size: own.max_message_size,
            peer_max_message_size: peer.max_message_size,
            lanes,
            peer_application: peer.application,
        }
    }

    pub fn has(&self, feature: u16) -> bool {
        self.features & feature != 0
    }
}

/// What the frames of one packet come to.
#[derive(Debug, Default)]
struct Contents {
    controls: Vec<Control>,
    elicits: Elicits,
    has_data: bool,
    /// What the pieces of the four flows count against the window.
    cost: usize,
    is_silence: bool,
    suspend_secret: Option<[u8; 32]>,
    /// Whether it is the request, the generation, and the Noise message.
    rekey: Option<(bool, u64, Vec<u8>)>,
    /// Lost packets that this one has repaired: their numbers and frames.
    rebuilt: Vec<(u64, Vec<u8>)>,
}

#[derive(Debug)]
pub struct Native {
    ids: Ids,
    terms: Terms,
    sender: Sender,
    arrivals: Arrivals,
    reassembly: Reassembly,
    decoder: Decoder,
    expander: Expander,
    resumption: Resumption,
    is_encrypted: bool,
    /// A peer that has resumed may be another release, so it has to tell its own interval first.
    can_tell_keep_alive: bool,
    /// The packet that the peer's interval was last taken from.
    keep_alive_number: u64,
    has_begun: bool,
}

impl Native {
    pub fn new(now: Time, ids: Ids, terms: Terms, cipher: Option<Cipher>, path: &mut Path) -> Self {
        path.enable_mtu_search();
        Self {
            ids,
            terms,
            is_encrypted: cipher.is_some(),
            can_tell_keep_alive: terms.has(Offer::KEEP_ALIVE),
            keep_alive_number: 0,
            has_begun: false,
            sender: Sender::new(now, Envelope::new(ids.own, 0, cipher), terms.has(Offer::REPAIR)),
            arrivals: Arrivals::default(),
            reassembly: Reassembly::default(),
            decoder: Decoder::default(),
            expander: Expander::default(),
            resumption: Resumption::default(),
        }
    }

    pub fn terms(&self) -> Terms {
        self.terms
    }

    pub fn can_tell_keep_alive(&self) -> bool {
        self.can_tell_keep_alive
    }

    pub fn is_peer_silent(&self) -> bool {
        self.sender.is_peer_silent()
    }

    /// Makes the next packet the notice of our radio silence, or withdraws that. False if the peer
    /// would not understand it.
    pub fn announce_silence(&mut self, is_due: bool) -> bool {
        let can_tell = self.terms.has(Offer::RADIO_SILENCE);
        self.sender.announce_silence(is_due && can_tell);
        can_tell
    }

    pub fn configure(&mut self, settings: &Settings, inbox: &mut Inbox) {
        let compresses = settings.compression && self.terms.has(Offer::COMPRESSION);
        self.sender.compressor_mut().configure(compresses, settings.isolate_lane_compression);
        self.sender.set_repair_percent(settings.repair_percent);
        self.arrivals.set_longest_delay(settings.ack_delay);
        // The peer may rely on the limit that it was told.
        let told = inbox.max_message_size().max(self.terms.own_max_message_size as usize);
        inbox.set_max_message_size(told.max(settings.max_message_size));
    }

    pub fn outbox_rules(&self, settings: &Settings) -> Rules {
        Rules {
            cross_sequencing: settings.cross_sequencing,
            peer_max_message_size: self.terms.peer_max_message_size as usize,
            lane_memory: self.terms.lanes.memory as usize,
            ..Rules::default()
        }
    }

    pub fn receive(
        &mut self,
        arrival: Arrival,
        path: &mut Path,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        lanes: &mut Lanes,
        rng: &mut StdRng,
    ) -> Option<Received> {
        let Arrival { now, from, bytes } = arrival;
        let header = Header::decode(&mut Reader::new(bytes)).ok()?;
        if header.id != self.ids.peer || !(path.is_validated() || path.is_peer(from)) {
            return None;
        }
        if let Kind::Resume(step) = header.kind {
            let (received, keys) = self.resumption.receive(self.ids, step, arrival, rng)?;
            if let Some((session, secret)) = keys.filter(|_| self.is_encrypted) {
                self.sender.envelope().set_cipher(Cipher::new(now, session, secret));
            }
            if received.controls.contains(&Control::Moved) {
                self.can_tell_keep_alive = false;
                self.sender.announce(None);
            }
            return Some(received);
        }
        // Until a resume is done there are no keys, and plaintext must not stand in for them.
        let number =
            self.arrivals.widen(header.number).filter(|_| !self.resumption.is_resuming())?;
        if !self.arrivals.is_new(number) {
            inbox.stats_mut().duplicate_packets += 1;
            return None;
        }
        let mut plain = None;
        let body = self.sender.envelope().open(now, number, header.kind, bytes, &mut plain)?;
        let is_newest = number >= self.arrivals.end();
        let (mut contents, outcome) =
            self.read_frames(now, (number, body), path, outbox, inbox, lanes);
        match outcome {
            Ok(()) => self.arrivals.record(now, path, number, bytes.len(), contents.elicits),
            Err(Rejection::NoRoom) => inbox.stats_mut().no_room_packets += 1,
            Err(Rejection::TooLarge) => {}
            Err(Rejection::Inconsistent) => return None,
        }
        inbox.stats_mut().received_packets += u64::from(contents.has_data);
        for (number, frames) in std::mem::take(&mut contents.rebuilt) {
            if self.arrivals.is_new(number)
                && self.read_frames(now, (number, &frames), path, outbox, inbox, lanes).1.is_ok()
            {
                self.arrivals.record_repaired(now, path, number, frames.len());
                inbox.stats_mut().repaired_packets += 1;
            }
        }

        if is_newest {
            self.sender.set_peer_silent(now, contents.is_silence, path, outbox);
        }
        let mut controls = contents.controls;
        if controls.contains(&Control::Close(CloseFrame::Shutdown)) {
            self.flush_received(inbox);
        }
        // A Suspend that later packets overtook has been withdrawn.
        if let Some(secret) = contents.suspend_secret.filter(|_| is_newest) {
            self.resumption.on_suspend(secret);
            controls.push(Control::Suspend);
        }
        let reply = contents.rekey.and_then(|rekey| self.on_rekey(rekey, rng));
        let is_traffic = is_newest && contents.elicits != Elicits::Nothing;
        Some(Received {
            is_answer: !controls.iter().any(|it| matches!(it, Control::PathChallenge(_))),
            controls,
            reply: reply.map(|reply| (path.peer(), reply)),
            may_be_replay: false,
            withdraws_suspend_after: is_traffic.then_some(Duration::ZERO),
            is_newest,
            is_too_large: outcome == Err(Rejection::TooLarge),
        })
    }

    /// Stops at the first frame that is rejected.
    fn read_frames(
        &mut self,
        now: Time,
        (number, body): (u64, &[u8]),
        path: &mut Path,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        lanes: &mut Lanes,
    ) -> (Contents, Result<(), Rejection>) {
        let mut contents = Contents::default();
        let mut for_data = Elicits::Ack;
        let mut expansion_left = LARGEST_EXPANSION;
        let outcome = Frames::new(body).try_for_each(|frame| {
            let mut elicits = Elicits::Nothing;
            match frame.map_err(|_| Rejection::Inconsistent)? {
                Frame::Piece(piece) => {
                    (elicits, contents.has_data) = (for_data, true);
                    contents.cost += self.take_piece(now, &piece, path, outbox, inbox, lanes)?;
                }
                Frame::Compressed(frame) => {
                    (elicits, contents.has_data) = (for_data, true);
                    self.afford(inbox, lanes, Expander::GROWTH)?;
                    let expansion = self.expander.expand(&frame, expansion_left)?;
                    expansion_left -= expansion.len();
                    for frame in Frames::new(&expansion) {
                        let Ok(Frame::Piece(piece)) = frame else {
                            return Err(Rejection::Inconsistent);
                        };
                        contents.cost +=
                            self.take_piece(now, &piece, path, outbox, inbox, lanes)?;
                    }
                }
                Frame::Silence => contents.is_silence = true,
                Frame::Signal(lane, signal) => {
                    elicits = for_data;
                    self.afford(inbox, lanes, 0)?;
                    lanes.on_signal(lane, signal, outbox, inbox)?;
                }
                Frame::Skip { flow, numbers } => {
                    elicits = for_data;
                    self.afford(inbox, lanes, 0)?;
                    self.reassembly.on_skip(now, path, inbox, flow, numbers)?;
                }
                Frame::Protected(frames) => {
                    if std::mem::replace(&mut for_data, Elicits::LazyAck) == Elicits::LazyAck {
                        return Err(Rejection::Inconsistent);
                    }
                    elicits = Elicits::LazyAck;
                    self.afford(inbox, lanes, frames.len())?;
                    contents.rebuilt.extend(self.decoder.on_source(number, frames));
                }
                Frame::Repair(repair) => {
                    elicits = Elicits::LazyAck;
                    self.afford(inbox, lanes, repair.symbol.len())?;
                    contents.rebuilt.extend(self.decoder.on_repair(number, &repair));
                }
                Frame::Ping => elicits = Elicits::ImmediateAck,
                Frame::Padding => {}
                Frame::Ack(ack) => self.sender.on_ack(now, number, &ack, path, outbox)?,
                Frame::Close(frame) => contents.controls.push(Control::Close(frame)),
                Frame::Challenge(token) => contents.controls.push(Control::PathChallenge(token)),
                Frame::Response(token) => contents.controls.push(Control::PathResponse(token)),
                Frame::Suspend { secret } => contents.suspend_secret = Some(secret),
                Frame::SuspendAck => contents.controls.push(Control::SuspendAck),
                Frame::KeepAlive(value) if number >= self.keep_alive_number => {
                    self.keep_alive_number = number;
                    self.can_tell_keep_alive = self.terms.has(Offer::KEEP_ALIVE);
                    contents.controls.push(Control::KeepAlive(value));
                }
                Frame::KeepAlive(_) => {}
                Frame::RekeyRequest { generation, message } => {
                    contents.rekey = Some((true, generation, message.to_vec()));
                }
                Frame::RekeyReply { generation, message } => {
                    contents.rekey = Some((false, generation, message.to_vec()));
                }
            }
            contents.elicits = contents.elicits.max(elicits);
            Ok(())
        });
        lanes.on_acknowledged(outbox);
        if outcome.is_ok() {
            inbox.on_arrival(now, contents.cost, path.rtt().smoothed(), ROUND_TRIPS_OF_WINDOW);
        } else if contents.has_data {
            // The messages before the rejected frame have been delivered, so a copy must not be read.
            self.arrivals.record_rejected(number);
        }
        (contents, outcome)
    }

    /// Gives what the piece counts against the window.
    #[inline]
    fn take_piece(
        &mut self,
        now: Time,
        piece: &Piece,
        path: &Path,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        lanes: &mut Lanes,
    ) -> Result<usize, Rejection> {
        let spare = self.afford(inbox, lanes, piece.data.len())?;
        if piece.lane != NO_LANE {
            return lanes.on_piece(now, piece, spare, outbox, inbox).map(|()| 0);
        }
        self.reassembly.on_piece(now, path, inbox, piece, spare)?;
        Ok(memory_cost(piece.data.len()))
    }

    /// What the inbox's budget leaves once `length` more bytes are held.
    #[inline]
    fn afford(&self, inbox: &Inbox, lanes: &Lanes, length: usize) -> Result<usize, Rejection> {
        let left = inbox.budget_left(|| self.held_bytes() + lanes.held_bytes());
        left.checked_sub(memory_cost(length) + memory_cost(0)).ok_or(Rejection::NoRoom)
    }

    pub fn held_bytes(&self) -> usize {
        self.reassembly.held_bytes() + self.decoder.held_bytes() + self.expander.held_bytes()
    }

    fn on_rekey(&mut self, rekey: (bool, u64, Vec<u8>), rng: &mut StdRng) -> Option<Vec<u8>> {
        let (is_request, generation, message) = rekey;
        let envelope = self.sender.envelope();
        if is_request {
            let reply = envelope.cipher()?.on_request(generation, &message, rng)?;
            return envelope.wrap(&reply);
        }
        envelope.cipher()?.on_reply(generation, &message);
        // Shows the peer the new keys, and draws a packet under them.
        self.sender.request_ping();
        None
    }

    pub fn next_transmit(&self, path: &Path, outbox: &Outbox, inbox: &Inbox) -> Option<Time> {
        if self.arrivals.is_ack_due(inbox) {
            return Some(Time::ZERO);
        }
        self.sender.next_transmit(path, outbox, &self.arrivals)
    }

    pub fn transmit(
        &mut self,
        now: Time,
        path: &mut Path,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        buffer: &mut [u8],
    ) -> Option<usize> {
        if !std::mem::replace(&mut self.has_begun, true) && path.rtt().smoothed() > SLOW_ROUND_TRIP
        {
            self.sender.request_ping_pair();
        }
        self.sender.transmit(now, path, outbox, &mut self.arrivals, inbox, buffer)
    }

    pub fn encode(&mut self, control: Control, rng: &mut StdRng) -> Option<Vec<u8>> {
        let frames: &[Frame] = match control {
            Control::Heartbeat => &[],
            // The peer follows any packet from a new address. Its answer also gives the base delay.
            Control::Ping | Control::Greeting | Control::Migrate { .. } => {
                self.sender.request_ping();
                self.arrivals.request_ack();
                return None;
            }
            Control::KeepAlive(value) => {
                self.sender.announce(self.can_tell_keep_alive.then_some(value));
                return None;
            }
            Control::Close(frame) => &[Frame::Close(frame)],
            Control::CloseAtOnce(last) => &[Frame::Close(CloseFrame::Shutdown), Frame::Close(last)],
            Control::PathChallenge(token) => &[Frame::Challenge(token)],
            Control::PathResponse(token) => &[Frame::Response(token)],
            Control::Suspend => &[Frame::Suspend { secret: self.resumption.own_secret(rng) }],
            Control::SuspendAck => {
                self.resumption.accept_suspend();
                &[Frame::SuspendAck]
            }
            Control::Resume { .. } => return self.resumption.next_packet(self.ids, rng),
            Control::ResumeReply { .. } | Control::Moved => return None,
        };
        self.sender.envelope().wrap(&Frame::encode_all(frames))
    }

    pub fn next_timer(&self, path: &Path, outbox: &Outbox) -> Option<Time> {
        earliest([
            self.arrivals.next_timer(),
            self.reassembly.next_timer(),
            self.sender.next_timer(path, outbox),
        ])
    }

    pub fn on_timer(
        &mut self,
        now: Time,
        path: &mut Path,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        rng: &mut StdRng,
    ) -> Option<Vec<u8>> {
        self.arrivals.on_timer(now);
        self.reassembly.release(now, inbox);
        self.sender.on_timer(now, path, outbox);
        let envelope = Some(&mut self.sender).filter(|it| !it.is_peer_silent())?.envelope();
        let rekey_request =
            envelope.cipher()?.on_timer(now, repeat_interval(path, path.reply_timeout()), rng)?;
        envelope.wrap(&rekey_request)
    }

    pub fn awaits_data(&self) -> bool {
        self.reassembly.awaits_data()
    }

    pub fn flush_received(&mut self, inbox: &mut Inbox) {
        self.reassembly.release(Time::from_nanos(u64::MAX), inbox);
    }

    pub fn save(&self, key_name: Option<String>) -> Option<SavedNative> {
        Some(SavedNative {
            version: self.terms.version,
            features: self.terms.features,
            peer_max_message_size: self.terms.peer_max_message_size,
            secret: self.resumption.saved_secret()?,
            key_name,
            next_packet: self.sender.next_number(),
            next_peer_packet: self.arrivals.end(),
            received: self.reassembly.save(),
        })
    }

    pub fn save_compression(&self) -> SavedCompression {
        let next_entry = self.sender.compressor().next_entry();
        SavedCompression { next_entry, peer_entries: self.expander.save() }
    }

    pub fn restore(
        now: Time,
        ids: Ids,
        saved: &SavedNative,
        state: &State,
        path: &mut Path,
        inbox: &mut Inbox,
    ) -> Option<Self> {
        let terms = Terms {
            version: saved.version.min(Offer::VERSION),
            features: saved.agreed_features(&state.additions),
            own_max_message_size: inbox.max_message_size() as u32,
            peer_max_message_size: saved.peer_max_message_size,
            lanes: state.lanes.limits,
            peer_application: 0,
        };
        let envelope = Envelope::new(ids.own, countable(saved.next_packet)?, None);
        let mut sender = Sender::new(now, envelope, terms.has(Offer::REPAIR));
        *sender.compressor_mut() =
            Compressor::starting_at(countable(state.compression.next_entry)?);
        Some(Self {
            sender,
            expander: Expander::restore(&state.compression.peer_entries),
            arrivals: Arrivals::starting_at(countable(saved.next_peer_packet)?),
            reassembly: Reassembly::restore(now, path, inbox, &saved.received)?,
            resumption: Resumption::with_secret(saved.secret),
            is_encrypted: saved.key_name.is_some(),
            ..Self::new(now, ids, terms, None, path)
        })
    }

    #[cfg(test)]
    pub fn forge(&mut self, frames: &[u8]) -> Option<Vec<u8>> {
        self.sender.envelope().wrap(frames)
    }

    #[cfg(test)]
    pub fn invent_secret(&mut self) {
        self.resumption = Resumption::with_secret([0; 32]);
    }
}
