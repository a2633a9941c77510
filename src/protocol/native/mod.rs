//! The native framing of an open connection. `docs/native-framing.md` specifies it.

mod announcer;
mod arrivals;
pub mod compression;
mod copies;
pub mod encryption;
mod envelope;
mod filling;
mod reassembly;
mod repair;
mod repeater;
mod resume;
mod sender;
mod sequencer;
mod spaces;

use std::time::Duration;

use arrivals::{Arrivals, Elicits};
use compression::{Compressor, Expander, LARGEST_EXPANSION};
use encryption::{Cipher, TAG_LENGTH};
use envelope::Envelope;
use rand::rngs::StdRng;
use reassembly::Reassembly;
use resume::Resumption;
use spaces::{Space, Spaces};

use super::control::{Arrival, Control, Received};
use super::inbox::{Inbox, memory_cost};
use super::lanes::Lanes;
use super::outbox::{Outbox, Rules};
use super::partial::Rejection;
use super::path::Path;
use super::paths::Paths;
use super::saved::{SavedCompression, SavedNative, SavedPaths, State, countable};
use super::timing::{overtaking_time, repeat_interval};
use crate::message::NO_LANE;
use crate::settings::Settings;
use crate::time::{Time, earliest};
use crate::wire::classic::{LaneLimits, Offer};
use crate::wire::native::{
    AddressList, Frame, Frames, HEADER_LENGTH, Header, KeepAlive, Kind, MOST_PATHS, PathId, Piece,
};
use crate::wire::{CloseFrame, Decoded, Ids, Reader};

/// A lost packet holds up the reliable sequenced flow for a round trip or several, and start-up
/// quadruples the rate in each.
const ROUND_TRIPS_OF_WINDOW: f64 = 16.0;
/// With several paths it also holds this many round trips of the slowest.
const SLOWEST_ROUND_TRIPS_OF_WINDOW: f64 = 6.0;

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
    pub peer_socket_buffer: u32,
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
            peer_socket_buffer: peer.socket_buffer,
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
    /// The path whose acknowledgement is asked for.
    ack_request: Option<PathId>,
    /// Lost packets that this one has repaired: their path, and their numbers and frames.
    rebuilt: (PathId, Vec<(u64, Vec<u8>)>),
}

#[derive(Debug)]
pub struct Native {
    ids: Ids,
    terms: Terms,
    envelope: Envelope,
    spaces: Spaces,
    reassembly: Reassembly,
    expander: Expander,
    resumption: Resumption,
    is_encrypted: bool,
    /// A peer that has resumed may be another release, so it has to tell its own interval first.
    can_tell_keep_alive: bool,
    keep_alive: Option<KeepAlive>,
    /// A bit for each path on which the peer's present Suspend has come.
    suspended_paths: u8,
}

impl Native {
    pub fn new(
        now: Time,
        ids: Ids,
        terms: Terms,
        cipher: Option<Cipher>,
        paths: &mut Paths,
    ) -> Self {
        paths[0].enable_mtu_search();
        let is_encrypted = cipher.is_some();
        let envelope = Envelope::new(ids.own, [0; MOST_PATHS], cipher);
        Self {
            ids,
            terms,
            spaces: Spaces::new(now, terms.has(Offer::REPAIR), &envelope),
            envelope,
            reassembly: Reassembly::default(),
            expander: Expander::default(),
            resumption: Resumption::default(),
            is_encrypted,
            can_tell_keep_alive: terms.has(Offer::KEEP_ALIVE),
            keep_alive: None,
            suspended_paths: 0,
        }
    }

    pub fn terms(&self) -> Terms {
        self.terms
    }

    pub fn can_tell_keep_alive(&self) -> bool {
        self.can_tell_keep_alive
    }

    pub fn is_peer_silent(&self) -> bool {
        self.spaces.is_peer_silent()
    }

    /// Makes the next packet of each path the notice of our radio silence, or withdraws that. False if the peer
    /// would not understand it.
    pub fn announce_silence(&mut self, is_due: bool, paths: &Paths) -> bool {
        let can_tell = self.terms.has(Offer::RADIO_SILENCE);
        self.spaces.announce_silence(is_due && can_tell, paths);
        can_tell
    }

    pub fn configure(&mut self, settings: &Settings, inbox: &mut Inbox) {
        self.spaces.configure(settings, self.terms.has(Offer::COMPRESSION));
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
        paths: &mut Paths,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        lanes: &mut Lanes,
        rng: &mut StdRng,
    ) -> Option<Received> {
        let Arrival { now, from, bytes, .. } = arrival;
        let header = Header::decode(&mut Reader::new(bytes)).ok()?;
        let (id, first) = (header.path, paths.primary());
        if header.id != self.ids.peer
            || !paths.expects(id)
            || !(first.is_validated() || first.is_peer(from))
        {
            return None;
        }
        if let Kind::Resume(step) = header.kind {
            let (received, keys) = self.resumption.receive(self.ids, step, arrival, rng)?;
            if let Some((session, secret)) = keys.filter(|_| self.is_encrypted) {
                self.envelope.set_cipher(Cipher::new(now, session, secret));
            }
            if received.controls.contains(&Control::Moved) {
                (self.can_tell_keep_alive, self.keep_alive, self.suspended_paths) =
                    (false, None, 0);
                self.announce(paths);
            }
            return Some(received);
        }
        // Until a resume is done there are no keys, and plaintext must not stand in for them.
        let arrivals = self.spaces.get(id).map(|space| &space.arrivals);
        let end = arrivals.map_or(0, Arrivals::end);
        let number = header.widen(end).filter(|_| !self.resumption.is_resuming())?;
        if arrivals.is_some_and(|arrivals| !arrivals.is_new(number)) {
            inbox.stats_mut().duplicate_packets += 1;
            return None;
        }
        let mut plain = None;
        let body = self.envelope.open(now, number, header, bytes, &mut plain)?;
        self.make_room_for(now, id, paths);
        let is_newest = number >= end;
        let (mut contents, outcome) =
            self.read_frames(now, (id, number, body), paths, outbox, inbox, lanes);
        match outcome {
            Ok(()) => {
                self.spaces[id].arrivals.record(
                    now,
                    &paths[id],
                    number,
                    bytes.len(),
                    contents.elicits,
                );
            }
            Err(Rejection::NoRoom) => inbox.stats_mut().no_room_packets += 1,
            Err(Rejection::TooLarge) => {}
            Err(Rejection::Inconsistent) => return None,
        }
        inbox.stats_mut().received_packets += u64::from(contents.has_data);
        let (of, rebuilt) = std::mem::take(&mut contents.rebuilt);
        for (number, frames) in rebuilt {
            if self.spaces[of].arrivals.is_new(number)
                && self
                    .read_frames(now, (of, number, &frames), paths, outbox, inbox, lanes)
                    .1
                    .is_ok()
            {
                self.spaces[of].arrivals.record_repaired(now, &paths[of], number, frames.len());
                inbox.stats_mut().repaired_packets += 1;
            }
        }

        if is_newest {
            self.spaces.follow_silence(now, id, contents.is_silence, paths, outbox);
        }
        let mut controls = contents.controls;
        if controls.contains(&Control::Close(CloseFrame::Shutdown)) {
            self.flush_received(inbox);
        }
        // A Suspend that later packets overtook has been withdrawn. The packets of a resume have
        // no numbers, so only the secret tells that one of those did.
        if let Some(secret) = contents.suspend_secret
            && is_newest
            && !self.resumption.is_spent(&secret)
        {
            self.resumption.on_suspend(secret);
            self.suspended_paths |= 1 << id;
            controls.push(Control::Suspend);
        }
        let reply = match (contents.rekey, contents.ack_request) {
            _ if !paths.is_open(id) => None,
            (Some(rekey), _) => self.on_rekey(id, rekey, rng),
            (None, Some(of)) => self.spaces.get(of).and_then(|space| {
                let ack = space.arrivals.fitting_ack(now, 0, paths[id].packet_size() / 3);
                self.envelope.wrap(id, &Frame::encode_all(&[Frame::RelayedAck(of, ack)]))
            }),
            (None, None) => None,
        };
        let is_traffic = is_newest && contents.elicits != Elicits::Nothing;
        Some(Received {
            path: id,
            is_answer: !controls.iter().any(|it| matches!(it, Control::PathChallenge(_))),
            controls,
            reply: reply.map(|reply| (paths[id].peer(), reply)),
            may_be_replay: false,
            withdraws_suspend_after: is_traffic.then(|| self.withdrawal_delay(id, paths)),
            is_newest,
            is_too_large: outcome == Err(Rejection::TooLarge),
        })
    }

    #[inline]
    fn make_room_for(&mut self, now: Time, id: PathId, paths: &mut Paths) {
        if id >= paths.id_count() || self.spaces.get(paths.id_count() - 1).is_none() {
            self.add_paths(now, id, paths);
        }
    }

    /// Out of line, since new paths take pages of stack that each packet would otherwise touch.
    #[inline(never)]
    fn add_paths(&mut self, now: Time, id: PathId, paths: &mut Paths) {
        paths.make_room_for(now, id);
        self.spaces.make_room_for(now, paths.id_count() - 1, &self.envelope);
    }

    /// Only packets of one path show which left later.
    #[inline]
    fn withdrawal_delay(&mut self, id: PathId, paths: &Paths) -> Duration {
        if self.suspended_paths == 0 || self.suspended_paths & 1 << id != 0 {
            self.suspended_paths = 0;
            return Duration::ZERO;
        }
        overtaking_time(&paths[id])
    }

    /// Stops at the first frame that is rejected.
    fn read_frames(
        &mut self,
        now: Time,
        (id, number, body): (PathId, u64, &[u8]),
        paths: &mut Paths,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        lanes: &mut Lanes,
    ) -> (Contents, Result<(), Rejection>) {
        let mut contents = Contents::default();
        let mut for_data = Elicits::Ack;
        let mut expansion_left = LARGEST_EXPANSION;
        let mut frames = Frames::new(body);
        let mut read = |frame: Decoded<Frame>, rest: &mut Frames| {
            let mut elicits = Elicits::Nothing;
            match frame.map_err(|_| Rejection::Inconsistent)? {
                Frame::Piece(piece) => {
                    (elicits, contents.has_data) = (for_data, true);
                    let path = &paths[id];
                    contents.cost += self.take_piece(now, &piece, path, outbox, inbox, lanes)?;
                    while let Some(piece) = rest.next_in_row() {
                        contents.cost +=
                            self.take_piece(now, &piece, path, outbox, inbox, lanes)?;
                    }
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
                            self.take_piece(now, &piece, &paths[id], outbox, inbox, lanes)?;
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
                    self.reassembly.on_skip(now, &paths[id], inbox, flow, numbers)?;
                }
                Frame::Protected(frames) => {
                    if std::mem::replace(&mut for_data, Elicits::LazyAck) == Elicits::LazyAck {
                        return Err(Rejection::Inconsistent);
                    }
                    elicits = Elicits::LazyAck;
                    self.afford(inbox, lanes, frames.len())?;
                    contents.rebuilt = (id, self.spaces[id].decoder.on_source(number, frames));
                }
                Frame::Repair(repair) => {
                    elicits = Elicits::LazyAck;
                    self.afford(inbox, lanes, repair.symbol.len())?;
                    contents.rebuilt = (id, self.spaces[id].decoder.on_repair(number, &repair));
                }
                Frame::RelayedRepair(of, number, repair) if paths.is_open(of) => {
                    elicits = Elicits::LazyAck;
                    self.afford(inbox, lanes, repair.symbol.len())?;
                    contents.rebuilt = (of, self.spaces[of].decoder.on_repair(number, &repair));
                }
                Frame::RelayedRepair(..) => elicits = Elicits::LazyAck,
                Frame::Paths(_) | Frame::Addresses(_) if !paths.is_agreed() => {
                    return Err(Rejection::Inconsistent);
                }
                Frame::Paths(list) => {
                    paths.on_peer_list(now, list, outbox);
                    self.make_room_for(now, id, paths);
                }
                Frame::Addresses(list) => paths.on_peer_addresses(list),
                Frame::AckRequest(of) => contents.ack_request = Some(of),
                Frame::RelayedAck(of, ack) => {
                    self.spaces.on_ack(now, (of, None), &ack, &self.envelope, paths, outbox)?;
                }
                Frame::Ping => elicits = Elicits::ImmediateAck,
                Frame::Padding => {}
                Frame::Ack(ack) => {
                    self.spaces.on_ack(
                        now,
                        (id, Some(number)),
                        &ack,
                        &self.envelope,
                        paths,
                        outbox,
                    )?;
                }
                Frame::Close(frame) => contents.controls.push(Control::Close(frame)),
                Frame::Challenge(token) => contents.controls.push(Control::PathChallenge(token)),
                Frame::Response(token) => contents.controls.push(Control::PathResponse(token)),
                Frame::Suspend { secret } => contents.suspend_secret = Some(secret),
                Frame::SuspendAck => contents.controls.push(Control::SuspendAck),
                Frame::KeepAlive(value) if number >= self.spaces[id].keep_alive_number => {
                    self.spaces[id].keep_alive_number = number;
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
        };
        let outcome = std::iter::from_fn(|| Some(read(frames.next()?, &mut frames)))
            .collect::<Result<(), _>>();
        lanes.on_acknowledged(outbox);
        if outcome.is_ok() {
            let rtt = paths.primary().rtt().smoothed();
            let slowest = SLOWEST_ROUND_TRIPS_OF_WINDOW * paths.longest_rtt().div_duration_f64(rtt);
            inbox.on_arrival(now, contents.cost, rtt, ROUND_TRIPS_OF_WINDOW.max(slowest));
        } else if contents.has_data {
            // The messages before the rejected frame have been delivered, so a copy must not be read.
            self.spaces[id].arrivals.record_rejected(number);
        }
        (contents, outcome)
    }

    /// Gives what the piece counts against the window.
    #[inline(always)]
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
            // With a copy here, a piece of no lane can stay in registers.
            return lanes.on_piece(now, &{ *piece }, spare, outbox, inbox).map(|()| 0);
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
        self.reassembly.held_bytes()
            + self.spaces.iter().map(|it| it.decoder.held_bytes()).sum::<usize>()
            + self.expander.held_bytes()
    }

    fn on_rekey(
        &mut self,
        id: PathId,
        rekey: (bool, u64, Vec<u8>),
        rng: &mut StdRng,
    ) -> Option<Vec<u8>> {
        let (is_request, generation, message) = rekey;
        if is_request {
            let reply = self.envelope.cipher()?.on_request(generation, &message, rng)?;
            return self.envelope.wrap(id, &reply);
        }
        self.envelope.cipher()?.on_reply(generation, &message);
        // Shows the peer the new keys, and draws a packet under them.
        self.spaces[id].sender.request_ping();
        None
    }

    /// Tells the peer our interval, our paths and as many of our addresses as fit a packet.
    pub fn announce(&mut self, paths: &Paths) {
        let keep_alive = self.keep_alive.map(Frame::KeepAlive);
        let frames: Vec<_> =
            keep_alive.into_iter().chain(paths.lists().paths().map(Frame::Paths)).collect();
        let mut frames = Frame::encode_all(&frames);
        if let Some(mut list) = paths.lists().addresses().cloned() {
            let smallest = paths.open().map(|path| path.packet_size()).min().unwrap_or_default();
            let room = smallest.saturating_sub(HEADER_LENGTH + 1 + frames.len() + TAG_LENGTH);
            let encode = |list: &AddressList| Frame::encode_all(&[Frame::Addresses(list.clone())]);
            while encode(&list).len() > room && list.addresses.pop().is_some() {}
            frames.extend(encode(&list));
        }
        self.spaces.announce(frames, paths, &self.envelope);
    }

    pub fn next_transmit(&self, paths: &Paths, outbox: &Outbox, inbox: &Inbox) -> Option<Time> {
        self.spaces.next_transmit(paths, outbox, inbox)
    }

    pub fn transmit(
        &mut self,
        now: Time,
        paths: &mut Paths,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        buffer: &mut [u8],
    ) -> Option<(PathId, usize)> {
        self.spaces.transmit(now, &mut self.envelope, paths, outbox, inbox, buffer)
    }

    pub fn encode(
        &mut self,
        now: Time,
        (id, control): (PathId, Control),
        paths: &mut Paths,
        rng: &mut StdRng,
    ) -> Option<Vec<u8>> {
        self.make_room_for(now, id, paths);
        let frames: &[Frame] = match control {
            Control::Heartbeat => &[],
            // The peer follows any packet from a new address. Its answer also gives the base delay.
            Control::Ping | Control::Greeting | Control::Migrate { .. } => {
                self.spaces[id].sender.request_ping();
                self.spaces[id].arrivals.request_ack();
                return None;
            }
            Control::KeepAlive(value) => {
                let value = self.can_tell_keep_alive.then_some(value);
                if std::mem::replace(&mut self.keep_alive, value) != value {
                    self.announce(paths);
                }
                return None;
            }
            Control::AckRequest(of) => &[Frame::AckRequest(of)],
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
        // A path opens only once the peer lists it.
        let is_proof = matches!(control, Control::PathChallenge(_) | Control::PathResponse(_));
        let list: Vec<_> =
            paths.lists().paths().filter(|_| is_proof).map(Frame::Paths).into_iter().collect();
        self.envelope.wrap(id, &Frame::encode_all(&[&list, frames].concat()))
    }

    pub fn next_timer(&self, paths: &Paths, outbox: &Outbox) -> Option<Time> {
        earliest([
            self.spaces.next_timer(paths, outbox),
            self.reassembly.next_timer(),
            self.envelope.rekey_time().filter(|_| !self.is_peer_silent()),
        ])
    }

    /// May give a packet for the primary path.
    pub fn on_timer(
        &mut self,
        now: Time,
        paths: &mut Paths,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        rng: &mut StdRng,
    ) -> Option<Vec<u8>> {
        self.reassembly.release(now, inbox);
        self.spaces.on_timer(now, &self.envelope, paths, outbox);
        let retry = repeat_interval(paths.primary(), paths.primary().reply_timeout());
        let rekey_request = self
            .envelope
            .cipher()
            .filter(|_| !self.spaces.is_peer_silent())?
            .on_timer(now, retry, rng)?;
        self.envelope.wrap(paths.primary_id(), &rekey_request)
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
            next_packet: self.envelope.next_number(0),
            next_peer_packet: self.spaces[0].arrivals.end(),
            received: self.reassembly.save(),
        })
    }

    pub fn save_compression(&self) -> SavedCompression {
        let next_entry = self.spaces.compressor.next_entry();
        SavedCompression { next_entry, peer_entries: self.expander.save() }
    }

    pub fn save_paths(&self, paths: &Paths) -> SavedPaths {
        let numbers =
            |(id, space): (PathId, &Space)| (self.envelope.next_number(id), space.arrivals.end());
        SavedPaths {
            next_packets: self.spaces.iter().enumerate().skip(1).map(numbers).collect(),
            sequences: paths.lists().save(),
            unordered: self.reassembly.save_unordered(),
        }
    }

    pub fn restore(
        now: Time,
        ids: Ids,
        saved: &SavedNative,
        state: &State,
        paths: &mut Paths,
        inbox: &mut Inbox,
    ) -> Option<Self> {
        let terms = Terms {
            version: saved.version.min(Offer::VERSION),
            features: saved.agreed_features(&state.additions),
            own_max_message_size: inbox.max_message_size() as u32,
            peer_max_message_size: saved.peer_max_message_size,
            lanes: state.lanes.limits,
            peer_application: 0,
            peer_socket_buffer: 0,
        };
        let mut native = Self {
            reassembly: Reassembly::restore(now, &paths[0], inbox, &saved.received)?,
            expander: Expander::restore(&state.compression.peer_entries),
            resumption: Resumption::with_secret(saved.secret),
            is_encrypted: saved.key_name.is_some(),
            ..Self::new(now, ids, terms, None, paths)
        };
        let SavedPaths { next_packets, sequences: [own, peer], unordered } = &state.paths;
        native.spaces.compressor =
            Compressor::starting_at(countable(state.compression.next_entry)?);
        native.reassembly.restore_unordered(unordered)?;
        paths.lists_mut().restore([countable(*own)?, countable(*peer)?]);
        let mut next_numbers = [0; MOST_PATHS];
        for (id, (own, peer)) in [&(saved.next_packet, saved.next_peer_packet)]
            .into_iter()
            .chain(next_packets)
            .enumerate()
        {
            *next_numbers.get_mut(id)? = countable(*own)?;
            native.make_room_for(now, id, paths);
            native.spaces[id].arrivals = Arrivals::starting_at(countable(*peer)?);
        }
        Some(Self { envelope: Envelope::new(ids.own, next_numbers, None), ..native })
    }

    #[cfg(test)]
    pub fn forge(&mut self, path: PathId, frames: &[u8]) -> Option<Vec<u8>> {
        self.envelope.wrap(path, frames)
    }

    #[cfg(test)]
    pub fn invent_secret(&mut self) {
        self.resumption = Resumption::with_secret([0; 32]);
    }
}
