//! One connection: its parts joined together, and the calls that drive them. Feed it with
//! `receive` and `on_timer`; ask it with `transmit`, `next_timer` and `poll_event`.

mod closing;
mod fallback;
#[cfg(test)]
mod inspection;
mod lanes;
mod limit;
mod liveness;
mod mobility;
mod saving;
mod tuning;

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use closing::{CloseAction, Closing, Ending, Situation};
pub use lanes::LaneEvent;
use limit::LimitMeter;
use liveness::{Deadlines, Liveness, Outlook};
use mobility::{Mobility, MoveAction};
use rand::rngs::StdRng;
use tuning::TuningCheck;

use super::classic::{self, KeyPair};
use super::control::{Arrival, Control, Received};
use super::counters::{Counters, add_counts, add_stats};
use super::framing::Framing;
use super::handshake::{Agreement, Client};
use super::inbox::Inbox;
use super::lanes::Lanes;
use super::native::Terms;
use super::outbox::{Cancelled, Outbox};
use super::path::{Keep, Path};
use super::paths::Paths;
use super::timing::repeat_interval;
use crate::error::{Error, ErrorKind, Result};
use crate::event::Event;
use crate::interface::{Ends, Interface, LocalEnd};
use crate::message::{
    Flow, Message, MessageId, MessageRef, NO_LANE, Progress, Receipt, SendOptions,
};
use crate::settings::Settings;
use crate::stats::{CloseReason, Health, Limit, MessageCounts, PathHealth, State, Stats};
use crate::time::{Time, earliest};
use crate::wire::classic::{DATA_OVERHEAD, Offer};
use crate::wire::native::PathId;
use crate::wire::{CloseFrame, IP_UDP_HEADERS, Ids, MAX_DATAGRAM, describe};

/// Each answers a packet or a timer, so more means that the driver is not sending.
const MOST_CONTROL_PACKETS: usize = 64;
const MOST_EVENTS: usize = 64;
/// An application that asks for receipts has to take them.
const MOST_RECEIPTS_WAITING: usize = 65_536;
/// Nothing answers a connection's last packet.
const LAST_PACKET_COPIES: usize = 3;
/// How long a handshake or a resume keeps to the interface on which it was first answered.
const PINNING_TIME: Duration = Duration::from_secs(5);

/// A datagram that has been written into the caller's buffer.
#[derive(Clone, Copy, Debug)]
pub struct Transmit {
    pub length: usize,
    pub ends: Ends,
}

#[derive(Debug)]
enum Phase {
    Connecting(Box<Client>),
    Open(Framing),
    Closed(Ending),
}

#[derive(Debug)]
pub struct Connection {
    phase: Phase,
    paths: Paths,
    outbox: Outbox,
    inbox: Inbox,
    lanes: Lanes,
    liveness: Liveness,
    closing: Closing,
    mobility: Mobility,
    tuning: TuningCheck,
    limits: LimitMeter,
    /// During our radio silence: on how many paths its notice has yet to leave.
    notices_due: usize,
    settings: Settings,
    rng: StdRng,
    ids: Ids,
    is_server: bool,
    is_classic: bool,
    key_name: Option<String>,
    /// Whether the application has bytes that it was told are sent, but that are not queued yet.
    expects_more: bool,
    /// Finished packets that leave before any data.
    control_packets: VecDeque<(PathId, Ends, Vec<u8>)>,
    events: VecDeque<Event>,
}

impl Connection {
    // Opening

    /// Starts a handshake with the listener at `remote`. Its first request is made at the first timer.
    pub fn connect(
        now: Time,
        settings: Settings,
        remote: SocketAddr,
        mut rng: StdRng,
    ) -> Result<Self> {
        let client = Client::new(now, &settings, remote, &mut rng)?;
        let paths = Paths::new(now, remote, &settings);
        Ok(Self::new(now, settings, Phase::Connecting(client.into()), paths, rng))
    }

    pub(super) fn accept(now: Time, settings: Settings, agreement: Agreement, rng: StdRng) -> Self {
        let paths = Paths::new(now, agreement.peer, &settings);
        let mut connection =
            Self::new(now, settings, Phase::Closed(Ending::unopened()), paths, rng);
        connection.open(now, agreement);
        connection
    }

    fn new(now: Time, settings: Settings, phase: Phase, paths: Paths, rng: StdRng) -> Self {
        Self {
            phase,
            paths,
            outbox: Outbox::default(),
            inbox: Inbox::new(now),
            lanes: Lanes::default(),
            liveness: Liveness::new(now, None),
            closing: Closing::default(),
            mobility: Mobility::default(),
            tuning: TuningCheck::default(),
            limits: LimitMeter::default(),
            notices_due: 0,
            settings,
            rng,
            ids: Ids::default(),
            is_server: false,
            is_classic: false,
            key_name: None,
            expects_more: false,
            control_packets: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    fn open(&mut self, now: Time, mut agreement: Agreement) {
        log::debug!("{}: connected, {agreement}", agreement.peer);
        let Agreement { ids, peer, is_server, rtt, listener, .. } = agreement;
        (self.ids, self.is_server, self.key_name) = (ids, is_server, agreement.key_name.take());
        self.paths[0].set_validated(agreement.is_address_validated);
        let elapsed = now - self.liveness.last_heard();
        self.liveness = Liveness::new(now, agreement.restart_watch.take());
        self.control_packets.clear();
        let framing = Framing::new(now, agreement, &mut self.paths);
        self.start(now, framing, peer, rtt);
        self.paths[0].set_fallback(listener);
        self.tuning.on_connected(elapsed, self.paths.primary(), &self.settings);
        if !self.is_holding() {
            self.send_control(now, Control::Greeting);
        }
        self.emit(Event::Connected);
    }

    fn start(&mut self, now: Time, framing: Framing, peer: SocketAddr, rtt: Option<Duration>) {
        self.is_classic = framing.is_classic();
        let limits = framing.terms().map(|terms| terms.lanes).unwrap_or_default();
        let has_paths = framing.terms().is_some_and(|terms| terms.has(Offer::PATHS));
        self.phase = Phase::Open(framing);
        self.apply_settings();
        self.lanes = Lanes::new(self.is_server, limits, self.inbox.max_message_size());
        self.paths[0].reset(now, peer, Keep::Rtt(rtt));
        self.paths.start(now, self.is_server, has_paths);
        self.choose_keep_alive();
        self.review_paths(now);
    }

    /// Whether the listener has answered the first step of a handshake that is still under way.
    pub fn has_cookie(&self) -> bool {
        matches!(&self.phase, Phase::Connecting(client) if client.has_cookie())
    }

    /// Whether a handshake or a suspension with an old peer waits for [`Self::set_key_pair`].
    pub fn needs_key_pair(&self) -> bool {
        match &self.phase {
            Phase::Connecting(client) => client.needs_key_pair(),
            Phase::Open(framing) => {
                self.mobility.request() == Some(Control::Suspend) && framing.lacks_key_pair()
            }
            Phase::Closed(_) => false,
        }
    }

    /// It may come before it is needed.
    pub fn set_key_pair(&mut self, now: Time, pair: KeyPair) {
        let was_needed = self.needs_key_pair();
        match &mut self.phase {
            Phase::Connecting(client) => client.set_key_pair(now, pair),
            Phase::Open(framing) => framing.set_key_pair(pair),
            Phase::Closed(_) => {}
        }
        if was_needed {
            self.repeat_request(now);
            self.on_timer(now);
        }
    }

    /// Notes that a packet with the peer's id came to the listener's port, which the connection
    /// does not share. True if it should move there, since its own port cannot be reached.
    pub fn on_packet_at_listener(&mut self, from: SocketAddr) -> bool {
        self.paths.primary().is_peer(from) && self.liveness.on_arrival_at_listener()
    }

    /// Applies changed settings to a live connection.
    pub fn reconfigure(&mut self, settings: Settings) {
        let was_silent = std::mem::replace(&mut self.settings, settings).radio_silence;
        self.apply_settings();
        self.choose_keep_alive();
        if self.settings.radio_silence != was_silent {
            self.follow_radio_silence();
        }
    }

    /// Tells the peer that our radio silence begins or ends.
    fn follow_radio_silence(&mut self) {
        log::debug!("{}: radio silence: {}", self.peer(), self.settings.radio_silence);
        self.control_packets.clear();
        let is_due = self.settings.radio_silence && self.may_send();
        let Phase::Open(framing) = &mut self.phase else { return };
        let can_tell = framing.announce_silence(is_due, &self.paths);
        self.notices_due = if can_tell && is_due { self.paths.open().count() } else { 0 };
        self.send_control(self.liveness.last_sent(), Control::Ping);
    }

    fn is_peer_silent(&self) -> bool {
        self.framing().is_some_and(Framing::is_peer_silent)
    }

    /// Takes the named interfaces that are present, or `None` if the routes choose, and where the
    /// socket is bound.
    pub fn set_interfaces(&mut self, now: Time, named: Option<&[Interface]>, bound: SocketAddr) {
        self.paths.set_interfaces(now, named, bound, &mut self.outbox);
        self.review_paths(now);
    }

    /// For an incoming connection: where its handshake arrived.
    pub fn set_local(&mut self, now: Time, local: LocalEnd) {
        if let Some(local) = self.paths.admit(local) {
            self.paths.on_heard(now, 0, Ends { peer: self.peer(), local }, false);
            self.review_paths(now);
        }
    }

    /// For a handshake beneath ours, which cannot change interface: the peer has answered at this
    /// end. Gives the end to go on by, unless that answer has to be dropped.
    pub fn pin(&mut self, now: Time, local: LocalEnd) -> Option<LocalEnd> {
        let local = self.paths.admit(local)?;
        let is_open = self.framing().is_some();
        (is_open || self.paths.interfaces().pin(now, local.interface, Duration::MAX))
            .then_some(local)
    }

    /// The two ends of each open path.
    pub fn routes(&self) -> impl Iterator<Item = (PathId, Ends)> {
        self.paths.open_ids().map(|id| (id, self.paths[id].ends()))
    }

    /// Keeps a path's packets within the largest UDP payload that the host's route carries.
    pub fn set_route_mtu(&mut self, path: PathId, size: Option<u16>) {
        self.paths[path].set_route_mtu(size.map(usize::from));
        self.apply_settings();
    }

    /// Whether IP may fragment what [`Self::transmit`] gives. Only the native framing can cut its
    /// data anew when a packet turns out too large.
    pub fn may_fragment(&self) -> bool {
        self.is_classic || matches!(self.phase, Phase::Connecting(_))
    }

    fn apply_settings(&mut self) {
        let told = self.terms().map(|terms| terms.peer_socket_buffer).filter(|&size| size > 0);
        let Self { settings, paths, outbox, inbox, .. } = self;
        paths.configure(settings);
        paths.set_peer_buffer(told.unwrap_or(settings.socket_buffer));
        inbox.fix_window(settings.receive_window);
        if let Phase::Open(framing) = &mut self.phase {
            framing.configure(settings, inbox);
            outbox.configure(framing.outbox_rules(settings, &paths[0]), settings);
        }
    }

    /// Fits the interval of our heartbeats to the settings, the link and the peer, and tells it.
    fn choose_keep_alive(&mut self) {
        let can_tell = self.framing().is_some_and(Framing::can_tell_keep_alive);
        let own = self.liveness.choose_interval(&self.settings, self.paths.primary(), can_tell);
        let longest = self.liveness.longest_probe_interval(&self.settings);
        self.paths.open_ids().for_each(|id| self.paths[id].set_longest_probe_interval(longest));
        if can_tell {
            self.send_control(self.liveness.last_sent(), Control::KeepAlive(own));
        }
    }

    // Packets in

    /// Takes any bytes from any address. True if they were a packet of this connection.
    pub fn receive(&mut self, now: Time, ends: impl Into<Ends>, datagram: &[u8]) -> bool {
        let Ends { peer: from, local } = ends.into();
        let may_read = datagram.len() <= MAX_DATAGRAM && !self.mobility.is_suspended();
        let local = self.paths.admit(local).filter(|_| may_read);
        let path = local.and_then(|local| self.read(Arrival { now, from, local, bytes: datagram }));
        let verb = if path.is_some() { "received" } else { "dropped" };
        log::trace!("{from}: {verb} {} bytes, {}", datagram.len(), describe(datagram));
        if let Some(id) = path {
            self.paths[id].stats_mut().wire_bytes_received +=
                (datagram.len() + IP_UDP_HEADERS) as u64;
            self.review_paths(now);
        }
        path.is_some()
    }

    /// Gives the packet's path.
    fn read(&mut self, arrival: Arrival) -> Option<PathId> {
        let Arrival { now, from, local, .. } = arrival;
        let Self { paths, outbox, inbox, lanes, rng, .. } = self;
        match &mut self.phase {
            Phase::Connecting(client) => {
                let had_cookie = client.has_cookie();
                let Some(agreement) = client.receive(now, from, arrival.bytes, rng) else {
                    if client.has_cookie() && !had_cookie {
                        paths.interfaces().pin(now, local.interface, PINNING_TIME);
                    }
                    self.on_timer(now);
                    return None;
                };
                paths[0].set_local(local);
                self.open(now, agreement);
                Some(0)
            }
            Phase::Open(framing) => {
                let Some(received) = framing.receive(arrival, paths, outbox, inbox, lanes, rng)
                else {
                    if self.liveness.is_told_of_restart(now, arrival.bytes) {
                        self.end(CloseReason::PeerRestarted);
                    }
                    return None;
                };
                let id = received.path;
                self.on_received(now, Ends { peer: from, local }, received);
                Some(id)
            }
            Phase::Closed(_) => None,
        }
    }

    fn on_received(&mut self, now: Time, ends: Ends, mut received: Received) {
        let (id, from) = (received.path, ends.peer);
        if let Some((peer, reply)) = received.reply.take() {
            self.queue_packet(id, Ends { peer, ..ends }, reply);
        }
        if !received.may_be_replay {
            self.paths[0].set_validated(true);
            self.paths.on_heard(now, id, ends, received.is_newest);
            if let Some(silence) = self.liveness.on_heard(now) {
                log::debug!("{from}: heard again after {silence:.1?}");
                self.emit(Event::PeerBack(silence));
            }
        }
        self.follow_peer(now, ends, &received);
        // An answer has to name the paths as they are now.
        self.review_paths(now);
        if received.is_too_large {
            self.abort_at(now, CloseReason::MessageTooLarge);
        }
        let is_challenge =
            received.controls.iter().any(|it| matches!(it, Control::PathChallenge(_)));
        // A client sends data right after our response, so it has to answer our challenge first.
        if is_challenge && self.is_server && received.is_newest {
            self.challenge(now, (id, ends));
        }
        for control in received.controls {
            if self.framing().is_some() && !self.mobility.is_suspended() {
                self.on_control(now, (id, ends), control);
            }
        }
        if received.is_newest && (!is_challenge || self.paths.is_open(id)) {
            self.challenge(now, (id, ends));
        }
    }

    fn challenge(&mut self, now: Time, (id, ends): (PathId, Ends)) {
        if !self.mobility.is_suspended()
            && let Some(token) = self.paths.challenge(now, id, ends.peer, &mut self.rng)
        {
            self.send_control_to(now, (id, ends), Control::PathChallenge(token));
        }
    }

    /// Acts on what an ordinary packet shows: that the peer did not suspend after all, or that it
    /// has followed our move.
    fn follow_peer(&mut self, now: Time, ends: Ends, received: &Received) {
        if self.mobility.is_active() {
            return;
        }
        let was_resuming = self.mobility.is_resuming();
        if !self.mobility.on_packet(now, received) {
            return;
        }
        if was_resuming {
            let ends = Ends { peer: self.paths[0].peer(), ..ends };
            self.paths.start_over(now, ends, &mut self.outbox);
            self.emit(Event::Connected);
        } else {
            self.forget_path(now);
        }
        self.send_control(now, Control::Ping);
    }

    fn on_control(&mut self, now: Time, (id, ends): (PathId, Ends), control: Control) {
        let from = ends.peer;
        match control {
            Control::Greeting => self.send_control(now, Control::Heartbeat),
            Control::Close(frame) => self.on_close_frame(now, frame),
            Control::KeepAlive(value) => {
                self.liveness.set_peer_keep_alive(value);
                self.choose_keep_alive();
            }
            Control::PathChallenge(token) if !self.paths.is_closed(id) => {
                self.send_control_to(now, (id, ends), Control::PathResponse(token));
            }
            Control::PathResponse(token)
                if self.paths.on_response(now, (id, ends), token, &mut self.outbox) =>
            {
                self.liveness.on_peer_moved(from, &mut self.paths);
                self.send_control_on(now, id, Control::Ping);
            }
            // A closing side's Shutdown is its answer.
            Control::Suspend
                if !self.settings.radio_silence
                    && self.mobility.on_suspend(now, self.ids, self.closing.has_sent_close()) =>
            {
                log::debug!("{from}: the peer suspends");
                self.send_control_to(now, (id, ends), Control::SuspendAck);
            }
            Control::SuspendAck if self.mobility.on_suspend_ack() => {
                log::debug!("{from}: suspended");
                self.control_packets.clear();
            }
            Control::ResumeReply { is_refused: false } => {
                self.paths.interfaces().pin(now, ends.local.interface, PINNING_TIME);
                self.repeat_request(now);
            }
            Control::ResumeReply { is_refused: true } => {
                let message = "this saved state has been resumed before";
                self.end_with(CloseReason::ConnectFailed, Error::new(ErrorKind::Refused, message));
            }
            Control::Moved if self.mobility.on_peer_back() || !self.paths[0].is_peer(from) => {
                self.liveness.on_peer_moved(from, &mut self.paths);
                self.paths.start_over(now, ends, &mut self.outbox);
                self.send_control(now, Control::Ping);
            }
            _ => {}
        }
    }

    /// Acts on what the paths have come to.
    #[inline]
    fn review_paths(&mut self, now: Time) {
        let Phase::Open(framing) = &mut self.phase else { return };
        if !self.paths.review(now, &mut self.outbox) {
            return;
        }
        if self.paths.lists_mut().take_news() {
            framing.announce(&self.paths);
        }
        self.paths.take_events().into_iter().for_each(|event| self.emit(event));
        for (id, control) in self.paths.take_controls() {
            if self.may_send() && !self.paths.is_closed(id) {
                self.send_control_on(now, id, control);
            }
        }
    }

    // Packets out

    /// Writes the next datagram that may leave now into a buffer of [`MAX_DATAGRAM`] bytes.
    /// A closed connection may still have a few.
    pub fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        if self.settings.radio_silence {
            self.notices_due = self.notices_due.checked_sub(1)?;
        }
        let (id, ends, length) = if let Some((id, ends, packet)) = self.control_packets.pop_front()
        {
            buffer[..packet.len()].copy_from_slice(&packet);
            (id, ends, packet.len())
        } else if let (true, Phase::Open(framing)) = (self.may_send(), &mut self.phase) {
            let Self { paths, outbox, inbox, .. } = self;
            outbox.expire(now);
            let Some((id, length)) = framing.transmit(now, paths, outbox, inbox, buffer) else {
                self.limits.observe(now, framing, paths.primary(), outbox);
                return None;
            };
            self.liveness.on_sent(now);
            (id, paths[id].ends(), length)
        } else {
            return None;
        };
        log::trace!("{}: sent {length} bytes, {}", ends.peer, describe(&buffer[..length]));
        self.paths.on_sent(now, id, length);
        Some(Transmit { length, ends: self.paths.departure(ends) })
    }

    /// When [`Self::transmit`] will next give a datagram, unless something else happens first.
    pub fn next_transmit(&self) -> Option<Time> {
        if self.settings.radio_silence {
            return (self.notices_due > 0).then_some(Time::ZERO);
        }
        if !self.control_packets.is_empty() {
            return Some(Time::ZERO);
        }
        let framing = self.framing().filter(|_| self.may_send())?;
        framing.next_transmit(&self.paths, &self.outbox, &self.inbox)
    }

    /// Whether data, acknowledgements and heartbeats may leave.
    fn may_send(&self) -> bool {
        self.paths.primary().is_validated() && self.mobility.is_flowing()
    }

    /// What concerns the whole connection goes on every path, since any of them may be dead.
    fn send_control(&mut self, now: Time, control: Control) {
        match control {
            Control::Heartbeat | Control::KeepAlive(_) => {
                self.send_control_on(now, self.paths.primary_id(), control);
            }
            _ => self.paths.open_ids().for_each(|id| self.send_control_on(now, id, control)),
        }
    }

    fn send_control_on(&mut self, now: Time, id: PathId, control: Control) {
        self.send_control_to(now, (id, self.paths[id].ends()), control);
    }

    fn send_control_to(&mut self, now: Time, (id, ends): (PathId, Ends), control: Control) {
        let Self { phase: Phase::Open(framing), paths, inbox, rng, .. } = self else { return };
        let Some(packet) = framing.encode(now, (id, control), paths, inbox, rng) else { return };
        self.liveness.on_sent(now);
        match control {
            Control::Resume { .. } => self.queue_request(now, packet, self.is_classic),
            _ => self.queue_packet(id, ends, packet),
        }
    }

    /// A request to connect or to resume leaves by each interface, until one is answered.
    fn queue_request(&mut self, now: Time, request: Vec<u8>, take_turns: bool) {
        let peer = self.paths[0].peer();
        for interface in self.paths.interfaces().for_request(now, peer.ip(), take_turns) {
            self.queue_packet(0, Ends { peer, local: LocalEnd::on(interface) }, request.clone());
        }
    }

    fn queue_packet(&mut self, id: PathId, ends: Ends, packet: Vec<u8>) {
        if !self.settings.radio_silence && self.control_packets.len() < MOST_CONTROL_PACKETS {
            self.control_packets.push_back((id, ends, packet));
        }
    }

    // Timers and events

    /// When [`Self::on_timer`] next has work.
    pub fn next_timer(&self) -> Option<Time> {
        let framing = match &self.phase {
            Phase::Connecting(client) => return Some(client.next_timer()),
            Phase::Open(framing) if !self.mobility.is_suspended() => framing,
            _ => return None,
        };
        let (is_drained, outlook) = (self.is_drained(), self.outlook(framing));
        let keep_alive = self.liveness.interval(&self.settings);
        earliest([
            outlook.may_send.then(|| framing.next_timer(&self.paths, &self.outbox)).flatten(),
            outlook.may_ask().then(|| self.paths.next_timer(keep_alive)).flatten(),
            self.outbox.next_expiry(),
            self.liveness.deadlines(&outlook).earliest(),
            self.closing.next_timer(is_drained, self.settings.radio_silence),
            self.mobility.next_timer(is_drained),
        ])
    }

    /// Does whatever is due. Follow it with [`Self::transmit`].
    pub fn on_timer(&mut self, now: Time) {
        let may_send = self.may_send();
        let Self { paths, outbox, inbox, rng, .. } = self;
        let packet = match &mut self.phase {
            Phase::Connecting(client) => {
                let take_turns = client.is_two_way() || self.settings.single_path;
                return match client.on_timer(now) {
                    Ok(None) => {}
                    Ok(Some(request)) => self.queue_request(now, request, take_turns),
                    Err(error) => self.end_with(CloseReason::ConnectFailed, error),
                };
            }
            Phase::Open(framing) if !self.mobility.is_suspended() => {
                outbox.expire(now);
                outbox.buffers.release_spares(now);
                inbox.ready_mut().pool.release_spares(now);
                self.limits.observe(now, framing, paths.primary(), outbox);
                may_send.then(|| framing.on_timer(now, paths, outbox, inbox, rng)).flatten()
            }
            _ => return,
        };
        if let Some(packet) = packet {
            self.queue_packet(self.paths.primary_id(), self.paths.primary().ends(), packet);
        }
        if self.framing().is_some_and(|framing| self.outlook(framing).may_ask()) {
            self.paths.on_timer(now, self.liveness.interval(&self.settings), &mut self.rng);
        }
        self.review_paths(now);
        self.choose_keep_alive();
        let holds_up_peer = self.is_classic && self.framing().is_some_and(Framing::awaits_data);
        self.tuning.on_timer(now, self.paths.primary(), &self.inbox, &self.settings, holds_up_peer);
        self.run_liveness_timer(now);
        self.run_mobility_timer(now);
        self.run_closing_timer(now);
    }

    fn run_liveness_timer(&mut self, now: Time) {
        let is_due = |time: Option<Time>| time.is_some_and(|time| time <= now);
        let mut deadlines = self.deadlines();
        if is_due(deadlines.fallback)
            && let Some(listener) = self.liveness.try_listener(now, &self.paths[0])
        {
            self.send_control_on(now, 0, Control::Heartbeat);
            self.send_control_to(now, (0, listener), Control::Heartbeat);
            deadlines = self.deadlines();
        }
        if is_due(deadlines.heartbeat) {
            self.send_control(now, Control::Heartbeat);
        }
        if is_due(deadlines.ping) {
            self.liveness.on_pinged();
            self.send_control(now, Control::Ping);
        }
        if is_due(deadlines.inquiry) {
            let packets = self.liveness.inquire(now, &self.settings, &self.paths, &mut self.rng);
            packets.into_iter().for_each(|(id, ends, packet)| self.queue_packet(id, ends, packet));
        }
        if is_due(deadlines.warning) {
            let silence = self.liveness.on_warned(now);
            log::debug!("{}: silent for {silence:.1?}", self.paths.peer());
            self.emit(match self.mobility.is_peer_suspended() {
                true => Event::PeerSuspended(silence),
                false => Event::PeerSilent(silence),
            });
        }
    }

    fn deadlines(&self) -> Deadlines {
        self.framing().map(|it| self.liveness.deadlines(&self.outlook(it))).unwrap_or_default()
    }

    #[inline]
    fn outlook<'a>(&'a self, framing: &'a Framing) -> Outlook<'a> {
        Outlook {
            settings: &self.settings,
            paths: &self.paths,
            framing,
            may_send: self.may_send(),
            is_staying: self.mobility.state() == State::Connected && !self.closing.has_sent_close(),
        }
    }

    /// Each path that has probed at `now` holds its next probe back until its turn.
    pub fn space_probes(&mut self, now: Time, next_turn: impl Fn() -> Time) {
        self.paths.open_ids().for_each(|id| self.paths[id].space_probes(now, &next_turn));
    }

    /// Gives `Connected`, the three about the peer, and `Closed`. The other events follow from
    /// what the application has asked for, which the caller knows.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn emit(&mut self, event: Event) {
        if self.events.len() == MOST_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    // Sending messages

    #[inline]
    pub fn check_open(&self) -> Result<()> {
        if self.state() == State::Connected { Ok(()) } else { Err(self.why_not_open()) }
    }

    #[cold]
    fn why_not_open(&self) -> Error {
        let (kind, message) = match (&self.phase, self.state()) {
            (Phase::Closed(ending), _) => return ending.error.clone(),
            (Phase::Connecting(_), _) => (ErrorKind::WrongState, "the connection is not open yet"),
            (_, State::Closing) if self.closing.is_peer_closing() => {
                (ErrorKind::Closed, "the peer is closing the connection")
            }
            (_, State::Closing) => (ErrorKind::Closed, "the connection is closing"),
            (_, State::Suspended) => (ErrorKind::Suspended, "the connection is suspended"),
            (_, State::PeerSuspended) => {
                (ErrorKind::Suspended, "the peer has suspended the connection")
            }
            _ => (ErrorKind::WrongState, "the connection has not resumed yet"),
        };
        Error::new(kind, message)
    }

    /// The largest message that both ends allow.
    pub fn max_message_size(&self) -> usize {
        let peer_limit = self.terms().map(|terms| terms.peer_max_message_size as usize);
        self.settings.max_message_size.min(peer_limit.unwrap_or(usize::MAX))
    }

    /// Whether there is room for this message now. An error if there never will be.
    #[inline]
    pub fn admits(&self, length: usize, options: &SendOptions) -> Result<bool> {
        self.check_open().and_then(|()| self.check_message(length, options))?;
        Ok(length == 0 || self.outbox.admits(length, options, self.settings.max_message_size))
    }

    #[inline]
    fn check_message(&self, length: usize, options: &SendOptions) -> Result<()> {
        if length > self.max_message_size() {
            return Err(self.too_large(length));
        }
        if options.receipt && self.outbox.receipts_waiting() >= MOST_RECEIPTS_WAITING {
            let message = format!("{MOST_RECEIPTS_WAITING} receipts are waiting: take some first");
            return Err(Error::new(ErrorKind::WrongState, message));
        }
        Ok(())
    }

    #[cold]
    fn too_large(&self, length: usize) -> Error {
        let (own_limit, limit) = (self.settings.max_message_size, self.max_message_size());
        let (whose, limit) =
            if length > own_limit { ("our", own_limit) } else { ("the peer's", limit) };
        let message =
            format!("a message of {length} bytes is over {whose} MaximumMessageSize of {limit}");
        Error::new(ErrorKind::MessageTooLarge, message)
    }

    /// Says whether the application has bytes that it was told are sent, but that are not queued
    /// yet. A close waits for them, whichever side began it.
    pub fn expect_held_bytes(&mut self, are_held: bool) {
        self.expects_more = are_held;
    }

    /// A message smaller than this never waits.
    pub fn send_room(&self) -> usize {
        if self.state() == State::Connected { self.outbox.room() } else { 0 }
    }

    /// How much may wait before a message of the usual priority has to.
    pub fn send_queue_limit(&self) -> usize {
        self.outbox.queue_limit()
    }

    /// Queues a message that [`Self::admits`] has room for. Its time to live counts from `now`.
    #[inline]
    pub fn send<'a>(
        &mut self,
        now: Time,
        payload: impl Into<Cow<'a, [u8]>>,
        options: &SendOptions,
    ) -> MessageId {
        self.outbox.push(now, NO_LANE, payload.into(), options)
    }

    pub fn cancel(&mut self, flow: Flow, tag: u16) -> Cancelled {
        self.outbox.cancel(NO_LANE, flow, tag, usize::from(self.settings.mtu) - DATA_OVERHEAD)
    }

    /// `None` once the message has its fate.
    pub fn progress(&self, id: MessageId) -> Option<Progress> {
        self.outbox.progress(id)
    }

    pub fn poll_receipt(&mut self) -> Option<Receipt> {
        self.outbox.poll_receipt()
    }

    pub fn has_receipt(&self) -> bool {
        self.outbox.receipts_waiting() > 0
    }

    /// Whether every message so far has its fate.
    pub fn is_flushed(&self) -> bool {
        self.outbox.is_empty() && !self.expects_more
    }

    /// Whether no data waits or is under way.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.outbox.is_empty() && self.paths.open().all(|path| path.bytes_in_flight() == 0)
    }

    // Receiving messages

    /// A suspended connection has none: they go with its saved state.
    #[inline]
    pub fn peek_message(&self) -> Option<MessageRef<'_>> {
        self.inbox.ready().first().filter(|_| !self.mobility.is_in_saved_state())
    }

    /// This may make a window update due.
    pub fn take_message(&mut self) -> Option<Message> {
        self.peek_message()?;
        self.inbox.ready_mut().pop()
    }

    /// The same for a message that the application has copied from [`Self::peek_message`].
    #[inline]
    pub fn drop_message(&mut self) {
        self.inbox.ready_mut().drop_first();
    }

    /// If not, the messages taken have given [`Self::transmit`] no work.
    #[inline]
    pub fn may_owe_window_update(&self) -> bool {
        self.inbox.owes_update(0)
    }

    /// Makes the unread rest of a message the next one, so that it is saved with the others.
    pub fn put_back(&mut self, message: Message) {
        self.inbox.ready_mut().push_front(message);
    }

    pub fn available_bytes(&self) -> usize {
        self.peek_message().map_or(0, |_| self.inbox.ready().bytes())
    }

    /// The memory that received data takes: unread, incomplete or out of order.
    pub fn held_bytes(&self) -> usize {
        self.inbox.ready_cost()
            + self.lanes.held_bytes()
            + self.framing().map_or(0, Framing::held_bytes)
    }

    /// Data that would take [`Self::held_bytes`] past the limit is not acknowledged, so the peer
    /// sends it again.
    pub fn limit_held_bytes(&mut self, limit: Option<usize>) {
        self.inbox.set_budget(limit);
    }

    /// Drops what is and will be received, lest a window that nobody opens stall both ends.
    pub fn stop_reading(&mut self) {
        self.inbox.discard_from_now_on();
        self.lanes.refuse_all(&mut self.outbox);
    }

    // Moving. `poll_move` tells how each of the three calls ended.

    /// Delivers what is queued for up to `flush_timeout`, then asks the peer to wait for us.
    pub fn suspend(
        &mut self,
        now: Time,
        flush_timeout: Duration,
        answer_timeout: Duration,
    ) -> Result<()> {
        self.check_open().and_then(|()| self.mobility.check_active())?;
        if self.is_classic {
            classic::check_mobility()?;
        }
        self.mobility.begin_suspend(now + flush_timeout, answer_timeout);
        self.run_mobility_timer(now);
        Ok(())
    }

    /// Asks the peer to go on with a restored connection, which now sends from `port`.
    pub fn resume(&mut self, now: Time, port: u16, timeout: Duration) {
        self.mobility.ask(now, Control::Resume { port }, timeout);
        self.run_mobility_timer(now);
    }

    /// Tells the peer that we now send from `port`. No answer in time ends the connection.
    pub fn reestablish(&mut self, now: Time, port: u16, timeout: Duration) -> Result<()> {
        self.check_reestablish()?;
        self.mobility.ask(now, Control::Migrate { port }, timeout);
        self.run_mobility_timer(now);
        Ok(())
    }

    /// Whether [`Self::reestablish`] can work. Ask before giving up the old socket.
    pub fn check_reestablish(&self) -> Result<()> {
        self.check_open().and_then(|()| self.mobility.check_active())?;
        if !self.framing().is_some_and(Framing::can_migrate) {
            let message = "with an old peer, moving needs a key exchange when connecting";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }

    pub fn poll_move(&mut self) -> Option<Result<()>> {
        self.mobility.take_outcome()
    }

    /// Forgets what was measured of the links, and sends what is unacknowledged again at once.
    pub fn forget_path(&mut self, now: Time) {
        self.paths.forget_links(now, &mut self.outbox);
    }

    fn run_mobility_timer(&mut self, now: Time) {
        match self.mobility.on_timer(now, self.is_drained(), self.paths.peer()) {
            None => {}
            Some(MoveAction::Repeat) => self.repeat_request(now),
            // Only its answer may have been lost, so show the peer that we are still here.
            Some(MoveAction::GoOn) => self.send_control(now, Control::Greeting),
            Some(MoveAction::End(reason, error)) => self.end_with(reason, error),
        }
    }

    fn repeat_request(&mut self, now: Time) {
        let Some((request, framing)) = self.mobility.request().zip(self.framing()) else { return };
        let shortest = framing.shortest_retry(request);
        self.mobility.on_request_sent(now, self.paths.primary(), shortest);
        self.send_control(now, request);
    }

    // Closing

    /// Starts an orderly close, or gives up a handshake. `linger` overrides the setting; calling
    /// again can bring the deadline forward.
    pub fn close(&mut self, now: Time, linger: Option<Duration>) {
        if self.mobility.is_suspended() {
            self.end(CloseReason::Suspended);
        } else if self.framing().is_none() || !self.may_end_for_peer() {
            self.end(CloseReason::Local);
        } else {
            log::debug!("{}: closing, {:?} left", self.paths.peer(), self.outbox.backlog());
            self.stop_suspending(now);
            self.closing.close(now, linger.or(self.settings.linger));
            self.run_closing_timer(now);
        }
    }

    /// Ends at once, and tells the peer.
    pub fn abort(&mut self, reason: CloseReason) {
        self.abort_at(self.liveness.last_sent(), reason);
    }

    /// Ends at once, as a crash would.
    pub fn abort_silently(&mut self) {
        self.control_packets.clear();
        self.end(CloseReason::Aborted);
    }

    /// Once closed: the error that calls should give.
    pub fn failure(&self) -> Option<Error> {
        self.ending().map(|ending| ending.error.clone())
    }

    fn abort_at(&mut self, now: Time, reason: CloseReason) {
        self.take_close_action(now, Some(CloseAction::abort(reason)));
    }

    fn on_close_frame(&mut self, now: Time, frame: CloseFrame) {
        log::debug!("{}: the peer says {frame:?}", self.paths.peer());
        // After this host has slept, the peer's word may come before our own timers.
        self.outbox.expire(now);
        if frame != CloseFrame::ShutdownAck {
            self.stop_suspending(now);
        }
        let action = self.closing.on_frame(now, frame, self.settings.linger, self.is_drained());
        self.take_close_action(now, action);
        self.run_closing_timer(now);
    }

    fn run_closing_timer(&mut self, now: Time) {
        let give_up = self.liveness.give_up_time(&self.settings, self.is_peer_silent());
        if give_up.is_some_and(|at| at <= now) {
            return self.abort_at(now, CloseReason::PeerSilent);
        }
        let situation = Situation {
            is_drained: self.is_drained(),
            is_peer_suspended: self.mobility.is_peer_suspended(),
            is_silent: self.settings.radio_silence,
            last_heard: self.liveness.last_heard(),
            reply_timeout: self.paths.primary().reply_timeout(),
            shortest_retry: repeat_interval(self.paths.primary(), Duration::ZERO),
        };
        let action = self.closing.on_timer(now, situation);
        self.take_close_action(now, action);
    }

    fn take_close_action(&mut self, now: Time, action: Option<CloseAction>) {
        let Some(CloseAction { send, end }) = action else { return };
        if self.may_end_for_peer() {
            let copies = if end.is_some() { LAST_PACKET_COPIES } else { 1 };
            (0..copies).for_each(|_| self.send_control(now, send));
        }
        if let Some(reason) = end {
            self.end(reason);
        }
    }

    fn stop_suspending(&mut self, now: Time) {
        if self.mobility.stop_suspending() {
            self.send_control(now, Control::Greeting);
        }
    }

    /// A connection that lives on in a saved state is not ours to end.
    fn may_end_for_peer(&self) -> bool {
        self.paths.primary().is_validated() && !self.mobility.is_in_saved_state()
    }

    /// Whether the peer has all that it needs from us to deliver our messages.
    fn is_drained(&self) -> bool {
        self.is_flushed() && !self.outbox.may_skips_hold_back() && !self.is_holding()
    }

    fn end(&mut self, reason: CloseReason) {
        self.end_with(reason, closing::error_for(reason, self.outbox.backlog()));
    }

    fn end_with(&mut self, reason: CloseReason, error: Error) {
        let awaits_data = self.framing().is_some_and(Framing::awaits_data);
        let terms = self.terms();
        match &mut self.phase {
            Phase::Closed(_) => return,
            // Its messages belong to the saved state; reading them here would repeat them.
            _ if self.mobility.is_in_saved_state() => self.stop_reading(),
            Phase::Open(framing) => framing.flush_received(&mut self.inbox),
            Phase::Connecting(_) => {}
        }
        log::debug!("{}: closed ({reason:?}): {error}", self.paths.peer());
        self.mobility.on_closed(error.clone());
        let undelivered = self.outbox.backlog();
        self.outbox.give_up_all();
        self.paths.withdraw_all();
        self.expects_more = false;
        self.phase = Phase::Closed(Ending { reason, error, undelivered, awaits_data, terms });
        self.emit(Event::Closed(reason));
    }

    // What a connection tells about itself

    pub fn state(&self) -> State {
        match self.phase {
            Phase::Connecting(_) => State::Connecting,
            Phase::Closed(_) => State::Closed,
            Phase::Open(_) if self.closing.has_begun() => State::Closing,
            Phase::Open(_) => self.mobility.state(),
        }
    }

    pub fn peer(&self) -> SocketAddr {
        self.paths.peer()
    }

    /// The id in the peer's packets.
    pub fn peer_id(&self) -> u32 {
        self.ids.peer
    }

    /// Whether a packet has come since the handshake.
    pub fn has_heard_peer(&self) -> bool {
        self.liveness.has_heard_peer()
    }

    /// The name of the pre-shared key in use, if the connection is encrypted.
    pub fn key_name(&self) -> Option<&str> {
        self.key_name.as_deref()
    }

    pub fn is_cross_sequenced(&self) -> bool {
        self.settings.cross_sequencing
    }

    pub fn health(&self, now: Time) -> Health {
        let ending = self.ending();
        Health {
            state: self.state(),
            close_reason: ending.map(|ending| ending.reason),
            silence: now - self.liveness.last_heard(),
            round_trip: self.paths.primary().rtt().measured(),
            loss: self.paths.primary().loss_rate(),
            rate: self.paths.capacity().map(|capacity| capacity as u64),
            backlog: ending.map_or(self.outbox.backlog(), |ending| ending.undelivered),
            path_mtu: self.paths.open().map(Path::confirmed_packet_size).min().unwrap_or(0) as u16,
            peer: Some(self.paths.peer()),
            classic: self.is_classic,
            limited_by: self.limited_by(now),
            peer_radio_silence: self.is_peer_silent(),
            awaits_data: self.lanes.awaits_data()
                || self.framing().is_some_and(Framing::awaits_data)
                || ending.is_some_and(|ending| ending.awaits_data),
            is_close_unanswered: self.closing.is_unanswered(),
        }
    }

    fn limited_by(&self, now: Time) -> Limit {
        let is_unanswered = self.outbox.is_in_outage() || self.liveness.has_warned();
        match self.framing() {
            None => Limit::Application,
            Some(_) if self.settings.radio_silence => Limit::Outage,
            Some(_) if is_unanswered && !self.is_peer_silent() => Limit::Outage,
            Some(_) => self.limits.prevailing(now, self.paths.primary()),
        }
    }

    /// The open paths.
    pub fn paths(&self, now: Time) -> Vec<PathHealth> {
        self.framing().map_or(Vec::new(), |_| self.paths.health(now))
    }

    /// The local address that the peer talks to, if the socket reports that.
    pub fn source(&self) -> Option<std::net::IpAddr> {
        self.paths.open().next()?.ends().local.address
    }

    pub fn stats(&self) -> Stats {
        let (sent, received) = (self.outbox.counters(), self.inbox.counters());
        let highest_tag = |counters: &Counters| counters.by_tag.keys().next_back().copied();
        Stats {
            unsent: self.outbox.unsent(),
            unacknowledged_sequenced: self.outbox.unacknowledged(Flow::ReliableSequenced),
            unacknowledged_unsequenced: self.outbox.unacknowledged(Flow::ReliableUnsequenced),
            highest_tag: highest_tag(sent).max(highest_tag(received)),
            ..add_stats(add_stats(sent.stats, received.stats), self.paths.stats())
        }
    }

    /// `None` unless the tag is above 0 and was used.
    pub fn counts_of_tag(&self, tag: u16) -> Option<MessageCounts> {
        let parts = [self.outbox.counters(), self.inbox.counters()].into_iter();
        parts.filter_map(|counters| counters.by_tag.get(&tag).copied()).reduce(add_counts)
    }

    /// The same for every tag.
    pub fn tag_counts(&self) -> BTreeMap<u16, MessageCounts> {
        let tags = self.outbox.counters().by_tag.keys().chain(self.inbox.counters().by_tag.keys());
        tags.filter_map(|&tag| Some((tag, self.counts_of_tag(tag)?))).collect()
    }

    fn framing(&self) -> Option<&Framing> {
        if let Phase::Open(framing) = &self.phase { Some(framing) } else { None }
    }

    /// They outlast the connection, since a program may first ask when the peer has closed already.
    #[inline]
    fn terms(&self) -> Option<Terms> {
        match &self.phase {
            Phase::Connecting(_) => None,
            Phase::Open(framing) => framing.terms(),
            Phase::Closed(ending) => ending.terms,
        }
    }

    fn ending(&self) -> Option<&Ending> {
        if let Phase::Closed(ending) = &self.phase { Some(ending) } else { None }
    }

    fn is_holding(&self) -> bool {
        self.framing().is_some_and(Framing::is_holding)
    }
}
