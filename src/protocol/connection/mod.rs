//! One connection: the mechanisms joined together, and the calls that drive them.

mod ending;
mod following;
mod incoming;
#[cfg(test)]
mod inspection;
mod messages;
mod moving;
mod report;
mod saving;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use rand::rngs::StdRng;

use super::classic::Classic;
use super::closing::Closing;
use super::engine::Engine;
use super::handshake::{Agreement, Client};
use super::liveness::Liveness;
use super::mobility::Mobility;
use super::native::Native;
use super::{Notice, Transmit};
use crate::error::{Error, Result};
use crate::link::IP_UDP_HEADERS;
use crate::settings::Settings;
use crate::stats::{Backlog, CloseReason};
use crate::time::{Time, earliest};
use crate::wire::classic::{Chunk, DATA_OVERHEAD, Offer};
use crate::wire::native::Frame;
use crate::wire::{self};

/// Each answers a packet or a timer, so more means that the driver is not sending.
const MOST_CONTROL_PACKETS: usize = 32;
const MOST_NOTICES: usize = 64;
/// A classic client repeats its first heartbeat, since the server holds its data until one arrives.
const GREETINGS: u32 = 6;
const SHORTEST_GREETING_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Debug)]
enum Phase {
    Connecting(Box<Client>),
    Classic(Box<Classic>),
    Native(Box<Native>),
    Closed(Ending),
}

#[derive(Debug)]
struct Ending {
    reason: CloseReason,
    error: Error,
    undelivered: Backlog,
}

#[derive(Debug)]
pub struct Connection {
    phase: Phase,
    engine: Engine,
    rng: StdRng,
    peer: SocketAddr,
    own_id: u32,
    peer_id: u32,
    /// The peer's Extensions chunk, if the framing is native.
    peer_offer: Option<Offer>,
    key_name: Option<String>,
    is_server: bool,
    has_heard_peer: bool,
    /// Nothing goes to an address that anyone could have named.
    is_address_proved: bool,
    greetings_left: u32,
    has_held_bytes: bool,
    liveness: Liveness,
    closing: Closing,
    mobility: Mobility,
    /// Finished packets that leave before any data.
    control: VecDeque<(SocketAddr, Vec<u8>)>,
    notices: VecDeque<Notice>,
}

impl Connection {
    /// Starts a handshake with the listener at `remote`.
    pub fn connect(
        now: Time,
        settings: Settings,
        remote: SocketAddr,
        mut rng: StdRng,
    ) -> Result<Self> {
        let client = Client::new(now, &settings, remote, &mut rng)?;
        let mut connection =
            Self::new(now, settings, Phase::Connecting(Box::new(client)), remote, rng);
        connection.on_timer(now);
        Ok(connection)
    }

    pub(super) fn accept(now: Time, settings: Settings, agreement: Agreement, rng: StdRng) -> Self {
        // Every connection starts in the classic framing.
        let phase = Phase::Classic(Box::new(Classic::new(now, agreement.own_id, true)));
        let mut connection = Self::new(now, settings, phase, agreement.peer, rng);
        connection.open(now, agreement);
        connection
    }

    fn new(now: Time, settings: Settings, phase: Phase, peer: SocketAddr, rng: StdRng) -> Self {
        Self {
            phase,
            engine: Engine::new(now, settings),
            rng,
            peer,
            own_id: 0,
            peer_id: 0,
            peer_offer: None,
            key_name: None,
            is_server: false,
            has_heard_peer: false,
            is_address_proved: true,
            greetings_left: 0,
            has_held_bytes: false,
            liveness: Liveness::new(now),
            closing: Closing::default(),
            mobility: Mobility::default(),
            control: VecDeque::new(),
            notices: VecDeque::new(),
        }
    }

    fn open(&mut self, now: Time, agreement: Agreement) {
        let Agreement { own_id, is_server, .. } = agreement;
        (self.own_id, self.peer_id, self.peer) = (own_id, agreement.peer_id, agreement.peer);
        (self.peer_offer, self.key_name) = (agreement.native, agreement.key_name);
        self.is_server = is_server;
        self.mobility.legacy_secret = agreement.legacy_secret;
        self.mobility.keys_from_connect = agreement.legacy_secret.is_some();
        self.is_address_proved = agreement.is_address_proved;
        self.liveness = Liveness::new(now);
        self.control.clear();
        self.phase = match agreement.native {
            Some(offer) => {
                let (mtu, may_repair) = (self.engine.settings.mtu.into(), offer.has(Offer::REPAIR));
                Phase::Native(Box::new(Native::new(now, own_id, mtu, agreement.cipher, may_repair)))
            }
            None => Phase::Classic(Box::new(Classic::new(now, own_id, is_server))),
        };
        self.reconfigure(self.engine.settings.clone());
        self.engine.start_path(now, agreement.round_trip);
        if agreement.native.is_some() || !is_server {
            self.greet(now);
        }
        self.notify(Notice::Connected);
    }

    /// Applies changed settings to a live connection.
    pub fn reconfigure(&mut self, settings: Settings) {
        let engine = &mut self.engine;
        engine.outbox.holds_back_odd = settings.hold_back_odd;
        engine.inbox.fix_window(settings.receive_window);
        // The peer may rely on the limit that it was told.
        engine.inbox.max_message_size = match self.phase {
            Phase::Native(_) => engine.inbox.max_message_size.max(settings.max_message_size),
            _ => settings.max_message_size,
        };
        match &mut self.phase {
            Phase::Native(native) => {
                native.mtu.set_ceiling(settings.mtu.into());
                engine.packet_size = native.mtu.size;
                engine.outbox.cross_sequencing = settings.cross_sequencing;
            }
            Phase::Classic(_) => {
                engine.packet_size = settings.mtu.into();
                engine.outbox.fragment_size = Some(settings.mtu - DATA_OVERHEAD as u16);
            }
            _ => {}
        }
        engine.settings = settings;
    }

    /// Forgets what was measured of the link, and sends what is unacknowledged again at once.
    pub fn forget_path(&mut self, now: Time) {
        let round_trip =
            self.engine.rtt.measured().filter(|_| self.engine.settings.initial_rtt.is_none());
        self.engine.recall_flight(now);
        if let Phase::Native(native) = &mut self.phase {
            native.start_path(&mut self.engine);
        }
        self.engine.start_path(now, round_trip);
    }

    /// Writes the next datagram that may leave now into a buffer of [`wire::MAX_DATAGRAM`] bytes.
    /// A closed connection may still have a few.
    pub fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        let transmit = if let Some((to, packet)) = self.control.pop_front() {
            buffer[..packet.len()].copy_from_slice(&packet);
            Transmit { length: packet.len(), to }
        } else if self.may_send() {
            self.engine.outbox.expire(now);
            let length = match &mut self.phase {
                Phase::Classic(classic) => classic.transmit(now, &mut self.engine, buffer),
                Phase::Native(native) => native.transmit(now, &mut self.engine, buffer),
                _ => None,
            };
            Transmit { length: length?, to: self.peer }
        } else {
            return None;
        };
        self.liveness.last_sent = now;
        self.engine.tally.stats.wire_bytes_sent += (transmit.length + IP_UDP_HEADERS) as u64;
        Some(transmit)
    }

    /// When [`Self::transmit`] will next give a datagram, unless something else happens first.
    pub fn next_transmit(&self) -> Option<Time> {
        match &self.phase {
            _ if !self.control.is_empty() => Some(Time::ZERO),
            _ if !self.may_send() => None,
            Phase::Classic(classic) => classic.next_transmit(&self.engine),
            Phase::Native(native) => native.next_transmit(&self.engine),
            _ => None,
        }
    }

    /// When [`Self::on_timer`] next has work.
    pub fn next_timer(&self) -> Option<Time> {
        let (engine, is_drained) = (&self.engine, self.is_drained());
        let framing = match &self.phase {
            Phase::Connecting(client) => return Some(client.next_timer()),
            Phase::Closed(_) => return None,
            _ if self.mobility.is_suspended() => return None,
            _ if !self.may_send() => None,
            Phase::Classic(classic) => classic.next_timer(engine),
            Phase::Native(native) => {
                let rekey = native.cipher.as_ref().and_then(|cipher| cipher.next_timer());
                earliest([native.next_timer(engine), rekey])
            }
        };
        earliest([
            framing,
            engine.outbox.next_expiry(),
            self.heartbeat_time(),
            self.liveness.next_timer(&engine.settings),
            self.closing.next_timer(is_drained),
            self.mobility.next_timer(is_drained),
        ])
    }

    /// Does whatever is due. Follow it with [`Self::transmit`].
    pub fn on_timer(&mut self, now: Time) {
        if self.mobility.is_suspended() {
            return;
        }
        self.engine.outbox.expire(now);
        let may_send = self.may_send();
        match &mut self.phase {
            Phase::Connecting(client) => {
                return match client.on_timer(now) {
                    Ok(request) => self.queue_packet(self.peer, request),
                    Err(error) => self.end_with(CloseReason::ConnectFailed, error),
                };
            }
            Phase::Closed(_) => return,
            _ if !may_send => {}
            Phase::Classic(classic) => classic.on_timer(now, &mut self.engine),
            Phase::Native(native) => {
                native.on_timer(now, &mut self.engine);
                let cipher = native.cipher.as_mut();
                if let Some(request) = cipher.and_then(|cipher| cipher.on_timer(now, &mut self.rng))
                {
                    let frames = wire::datagram(|writer| request.encode(writer));
                    self.send_encoded_frames(self.peer, &frames);
                }
            }
        }
        if self.heartbeat_time().is_some_and(|at| at <= now) {
            self.send_heartbeat(now);
        }
        if let Some(silence) = self.liveness.take_warning(now, &self.engine.settings) {
            self.notify(match self.mobility.is_peer_suspended() {
                true => Notice::PeerSuspended { silence },
                false => Notice::PeerSilent { silence },
            });
        }
        self.run_mobility_timers(now);
        self.run_ending_timers(now);
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    fn may_send(&self) -> bool {
        self.is_address_proved && self.mobility.is_flowing()
    }

    /// Shows the peer that we are here. The native answer also gives the base delay.
    fn greet(&mut self, now: Time) {
        if let Phase::Native(native) = &mut self.phase {
            return native.greet();
        }
        self.greetings_left = GREETINGS;
        self.send_heartbeat(now);
    }

    fn heartbeat_time(&self) -> Option<Time> {
        if !self.may_send()
            || matches!(&self.phase, Phase::Classic(classic) if classic.is_holding())
        {
            return None;
        }
        let greeting = (self.greetings_left > 0).then(|| {
            self.liveness.last_sent + self.engine.reply_timeout().max(SHORTEST_GREETING_INTERVAL)
        });
        earliest([greeting, self.liveness.heartbeat_time(&self.engine.settings)])
    }

    fn send_heartbeat(&mut self, now: Time) {
        self.greetings_left = self.greetings_left.saturating_sub(1);
        self.liveness.last_sent = now;
        self.send_chunks(now, self.peer, vec![Chunk::Heartbeat(now.as_millis())]);
        self.send_encoded_frames(self.peer, &[]);
    }

    /// Does nothing in the native framing.
    fn send_chunks(&mut self, now: Time, to: SocketAddr, chunks: Vec<Chunk>) {
        if let Phase::Classic(classic) = &mut self.phase {
            let packet = classic.control(now, &mut self.engine, chunks);
            self.queue_packet(to, Some(packet));
        }
    }

    /// Does nothing in the classic framing.
    fn send_frame(&mut self, to: SocketAddr, frame: &Frame) {
        self.send_encoded_frames(to, &wire::datagram(|writer| frame.encode(writer)));
    }

    fn send_encoded_frames(&mut self, to: SocketAddr, frames: &[u8]) {
        if let Phase::Native(native) = &mut self.phase {
            let packet = native.control(frames);
            self.queue_packet(to, packet);
        }
    }

    fn queue_packet(&mut self, to: SocketAddr, packet: Option<Vec<u8>>) {
        if self.control.len() < MOST_CONTROL_PACKETS {
            self.control.extend(packet.map(|packet| (to, packet)));
        }
    }

    fn notify(&mut self, notice: Notice) {
        if self.notices.len() == MOST_NOTICES {
            self.notices.pop_front();
        }
        self.notices.push_back(notice);
    }
}
