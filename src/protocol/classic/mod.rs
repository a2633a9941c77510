//! The classic framing of an open connection. Every workaround for old peers after the handshake
//! is in this module.

mod cancelled;
#[cfg_attr(without = "classic-mobility", path = "keys_absent.rs")]
mod keys;
mod mobility;
mod numbering;
mod receiver;
mod runs;
mod sender;

use std::time::Duration;

use cancelled::Cancellations;
pub use keys::{KeyPair, Secret, check_mobility};
use mobility::Mobility;
use rand::rngs::StdRng;
use receiver::Receiver;
use sender::Sender;

use super::ack_timer::AckTimer;
use super::control::{Arrival, Control, Received};
use super::inbox::Inbox;
use super::outbox::{Outbox, Rules};
use super::path::{PROMPT_ACK_DELAY, Path};
use super::saved::{Saved, SavedClassic};
use super::timing;
use crate::message::Flow;
use crate::settings::Settings;
use crate::time::{Time, earliest};
use crate::wire::classic::{Chunk, DATA_OVERHEAD, Header, Packet, ReceivedBytes};
use crate::wire::{self, CloseFrame, Ids, Writer, native};

/// Acknowledgements carry no delay field, so holding them longer would read as queue.
const ACK_SPACING: Duration = Duration::from_millis(5);
/// An old sender does not pace, so its window is its only brake.
const ROUND_TRIPS_OF_WINDOW: f64 = 4.0;
/// An old client that is still connecting sleeps a second for each stray packet. It speaks within
/// a second of connecting, unless its heartbeats are off.
const CLIENT_HEAD_START: Duration = Duration::from_secs(5);
/// Each duplicate costs an old closer one of its five tries, and it acknowledges with the next.
const OLD_CLOSER_ACK_DELAY: Duration = Duration::from_millis(2500);
const TIMESTAMP_INTERVAL: Duration = Duration::from_secs(15);
/// A client repeats its first heartbeat, since the server holds its data until one arrives.
const GREETINGS: u32 = 6;
const SHORTEST_GREETING_INTERVAL: Duration = Duration::from_millis(200);
/// An old peer that gets Suspend twice never accepts a Resume, so the first gets ample time.
const SUSPEND_RETRY: Duration = Duration::from_secs(1);
/// Packets have no order, but none comes this long after the Suspend that followed it.
const LONGEST_OVERTAKING: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct Classic {
    ids: Ids,
    sender: Sender,
    receiver: Receiver,
    mobility: Mobility,
    ack: AckTimer,
    ack_delay: Option<Duration>,
    received: ReceivedBytes,
    reports_received_bytes: bool,
    /// Nothing is sent before this, unless the peer speaks first.
    hold_until: Option<Time>,
    greetings_left: u32,
    /// How many more of a client's first heartbeats get an answer, since any may be lost.
    answers_left: u32,
    is_probe_due: bool,
    is_window_probe_due: bool,
    last_window_news: Time,
    cancellations: Cancellations,
    /// The peer's timestamp, and when it came.
    timestamp_to_echo: Option<(u64, Time)>,
    /// Without acknowledgements, a timestamp keeps the round trip current.
    next_timestamp: Time,
}

impl Classic {
    pub fn new(now: Time, ids: Ids, is_server: bool, secret: Option<Secret>) -> Self {
        Self {
            ids,
            sender: Sender::new(),
            receiver: Receiver::default(),
            mobility: Mobility::new(secret, secret.is_some(), is_server),
            ack: AckTimer::default(),
            ack_delay: None,
            received: ReceivedBytes { count: 0, last_arrival_ms: 0 },
            reports_received_bytes: false,
            hold_until: is_server.then_some(now + CLIENT_HEAD_START),
            greetings_left: 0,
            answers_left: if is_server { GREETINGS } else { 0 },
            is_probe_due: false,
            is_window_probe_due: false,
            last_window_news: now,
            cancellations: Cancellations::default(),
            timestamp_to_echo: None,
            next_timestamp: now + TIMESTAMP_INTERVAL,
        }
    }

    pub fn configure(&mut self, settings: &Settings, inbox: &mut Inbox) {
        if settings.send_heartbeats && settings.keep_alive <= Settings::DEFAULT_KEEP_ALIVE {
            // The next heartbeat is answer enough.
            self.answers_left = 0;
        }
        self.ack_delay = settings.ack_delay;
        self.reports_received_bytes = settings.report_received_bytes;
        inbox.set_max_message_size(settings.max_message_size);
    }

    pub fn outbox_rules(path: &Path) -> Rules {
        numbering::rules(path.packet_size())
    }

    pub fn is_holding(&self) -> bool {
        self.hold_until.is_some()
    }

    pub fn greeting_interval(&self, path: &Path) -> Option<Duration> {
        (self.greetings_left > 0).then(|| {
            timing::repeat_interval(path, path.reply_timeout().max(SHORTEST_GREETING_INTERVAL))
        })
    }

    pub fn shortest_retry(request: Control) -> Option<Duration> {
        (request == Control::Suspend).then_some(SUSPEND_RETRY)
    }

    pub fn can_migrate(&self) -> bool {
        self.mobility.secret().is_some()
    }

    pub fn lacks_key_pair(&self) -> bool {
        self.mobility.lacks_key_pair()
    }

    pub fn set_key_pair(&mut self, pair: KeyPair) {
        self.mobility.set_key_pair(pair);
    }

    pub fn held_bytes(&self) -> usize {
        self.receiver.held_bytes()
    }

    pub fn awaits_data(&self) -> bool {
        self.receiver.awaits_data()
    }

    pub fn receive(
        &mut self,
        Arrival { now, from, bytes, .. }: Arrival,
        path: &mut Path,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        rng: &mut StdRng,
    ) -> Option<Received> {
        let packet = self.decode(bytes)?;
        let received = match packet.chunks.first().filter(|it| Mobility::is_about_moving(it)) {
            Some(chunk) => {
                let (control, answer) = self.mobility.receive(chunk, path.is_peer(from), rng)?;
                let reply = answer.map(|chunk| (from, self.control_packet(now, inbox, &[chunk])));
                Received { reply, ..control.into() }
            }
            None if path.is_peer(from) => self.read(now, &packet, bytes.len(), path, outbox, inbox),
            None if path.is_fallback(from) => {
                let mut received = self.read(now, &packet, bytes.len(), path, outbox, inbox);
                received.controls.insert(0, Control::Moved);
                received
            }
            None => return None,
        };
        self.greetings_left = 0;
        Some(received)
    }

    /// `None` unless it is the peer's, and from after the handshake.
    fn decode<'a>(&self, datagram: &'a [u8]) -> Option<Packet<'a>> {
        let packet = Packet::decode(datagram).ok().filter(|_| !native::is_native(datagram))?;
        let is_late_handshake = matches!(
            packet.chunks.first(),
            Some(Chunk::InitAck { .. } | Chunk::CookieAck { .. } | Chunk::SimpleConnectAck { .. })
                | Some(Chunk::Init(_) | Chunk::CookieEcho { .. } | Chunk::SimpleConnect(_))
        );
        (packet.header.validation == self.ids.peer && !is_late_handshake).then_some(packet)
    }

    /// Takes the data, acknowledgements and timestamps of an ordinary packet.
    fn read(
        &mut self,
        now: Time,
        packet: &Packet,
        length: usize,
        path: &mut Path,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
    ) -> Received {
        let (header, withdraws_suspend_after) = (&packet.header, Some(LONGEST_OVERTAKING));
        let mut received =
            Received { is_answer: true, withdraws_suspend_after, ..Received::default() };
        let is_greeting =
            self.answers_left > 0 && matches!(packet.chunks[..], [Chunk::Heartbeat(_)]);
        self.answers_left = if is_greeting { self.answers_left - 1 } else { 0 };
        if self.hold_until.take().is_some() || is_greeting {
            received.controls.push(Control::Greeting);
        }
        self.last_window_news = now;
        self.sender.set_peer_window(header.window as usize);
        self.received.count = self.received.count.wrapping_add(length as u32);
        self.received.last_arrival_ms = now.as_millis();
        let mut wants_ack = false;
        for chunk in &packet.chunks {
            match chunk {
                Chunk::Data { tag, payload } => {
                    wants_ack |= header.flow().is_reliable();
                    inbox.on_arrival(now, length, path.rtt().smoothed(), ROUND_TRIPS_OF_WINDOW);
                    if self.receiver.on_data(now, path, inbox, header, *tag, payload).is_err() {
                        return Received { is_too_large: true, ..received };
                    }
                }
                Chunk::Cancelled(blocks) => {
                    wants_ack = true;
                    self.receiver.on_cancelled(inbox, blocks);
                }
                Chunk::SAck(sack) => {
                    self.next_timestamp = now + TIMESTAMP_INTERVAL;
                    self.sender.on_sack(now, path, outbox, sack);
                }
                Chunk::Timestamp(value) => self.timestamp_to_echo = Some((*value, now)),
                Chunk::TimestampAck(value) => {
                    if let Some(rtt) = now.as_millis().checked_sub(*value) {
                        path.add_rtt_sample(now, Duration::from_millis(rtt));
                    }
                }
                Chunk::Close(frame) => {
                    if *frame == CloseFrame::Shutdown {
                        self.sender.on_peer_closing();
                    }
                    received.controls.push(Control::Close(*frame));
                }
                _ => {}
            }
        }
        if self.sender.is_peer_closing() {
            // An old peer counts each SAck against its shutdown retries, so send none once all its
            // data is acknowledged.
            self.ack = AckTimer::default();
        } else if wants_ack {
            let spacing = path.prompt_ack_delay().min(ACK_SPACING);
            self.ack.request_spaced(now, self.ack_delay.unwrap_or(spacing));
        }
        received
    }

    pub fn next_transmit(&self, path: &Path, outbox: &Outbox, inbox: &Inbox) -> Option<Time> {
        if self.is_holding() {
            return None;
        }
        let is_due = self.is_probe_due || self.is_window_probe_due || self.is_ack_due(inbox);
        let data = || self.sender.slot(path, outbox, &self.sender.candidate(outbox)?);
        let paced = (outbox.skips().is_due() || outbox.one_way_candidate().is_some())
            .then(|| path.paced_slot());
        if is_due { Some(Time::ZERO) } else { earliest([data(), paced]) }
    }

    pub fn transmit(
        &mut self,
        now: Time,
        path: &mut Path,
        outbox: &mut Outbox,
        inbox: &mut Inbox,
        buffer: &mut [u8],
    ) -> Option<usize> {
        if self.is_holding() {
            return None;
        }
        let is_probe = std::mem::take(&mut self.is_probe_due);
        let is_window_probe = std::mem::take(&mut self.is_window_probe_due);
        let candidate = self.sender.candidate(outbox);
        let slot = candidate.and_then(|candidate| self.sender.slot(path, outbox, &candidate));
        if slot.is_none() {
            path.on_blocked();
        }
        let is_open = slot.is_some_and(|slot| slot <= now);
        // Only reliable data draws an acknowledgement.
        let reliable = candidate.filter(|it| is_probe && outbox.inspect(it).0.flow.is_reliable());
        let probe = reliable.or_else(|| is_probe.then(|| Sender::lost_candidate(outbox))?);
        let data = probe.or(candidate.filter(|_| is_open));
        let data =
            data.or_else(|| Sender::one_way_candidate(outbox).filter(|_| path.paced_slot() <= now));
        let may_cancel = is_probe || is_window_probe || path.paced_slot() <= now;
        let must_cancel = may_cancel && outbox.skips().is_due();
        if data.is_none() && !is_window_probe && !must_cancel && !self.is_ack_due(inbox) {
            return None;
        }

        // A fragment that was cut under a larger MTU keeps its size.
        let needed = data.map_or(0, |data| data.span.length as usize + DATA_OVERHEAD);
        let writer = &mut Writer::new(&mut buffer[..path.packet_size().max(needed)]);
        let header = self.header(inbox);
        let written = data.map(|data| Sender::write_data(now, path, outbox, &data, header, writer));
        if written.is_none() && !(is_window_probe && self.sender.write_window_probe(header, writer))
        {
            // With no fragment to repeat, only a cancelled number draws an acknowledgement.
            if is_window_probe && !outbox.skip_next_number(Flow::ReliableUnsequenced) {
                outbox.skip_next_number(Flow::ReliableSequenced);
            }
            header.encode(writer);
        }
        self.append_extras(now, path, outbox, writer, written.is_none());
        let length = writer.position();
        match written {
            Some(written) => self.sender.on_sent(now, path, outbox, written, length),
            None => path.on_ack_sent(now, length),
        }
        Some(length)
    }

    pub fn encode(&mut self, now: Time, control: Control, inbox: &mut Inbox) -> Option<Vec<u8>> {
        let chunks: &[Chunk] = match control {
            Control::Heartbeat | Control::Ping | Control::Greeting => {
                let left =
                    if control == Control::Greeting { GREETINGS } else { self.greetings_left };
                self.greetings_left = left.saturating_sub(1);
                &[Chunk::Heartbeat(now.as_millis())]
            }
            Control::Close(frame) => &[Chunk::Close(frame)],
            // Old peers heed only the first of these, and never Abort.
            Control::CloseAtOnce(last) => &[Chunk::Close(CloseFrame::Shutdown), Chunk::Close(last)],
            _ => {
                let chunk = self.mobility.encode(control)?;
                let chunks = wire::datagram(|writer| chunk.encode(writer));
                return Some(self.packet_around(now, inbox, |writer| writer.bytes(&chunks)));
            }
        };
        Some(self.control_packet(now, inbox, chunks))
    }

    fn control_packet(&mut self, now: Time, inbox: &mut Inbox, chunks: &[Chunk]) -> Vec<u8> {
        self.packet_around(now, inbox, |writer| chunks.iter().for_each(|it| it.encode(writer)))
    }

    /// The chunks that `write` gives come first, where old peers look for them.
    fn packet_around(
        &mut self,
        now: Time,
        inbox: &mut Inbox,
        write: impl FnOnce(&mut Writer),
    ) -> Vec<u8> {
        wire::datagram(|writer| {
            self.header(inbox).encode(writer);
            write(writer);
            self.append_timestamps(now, writer);
        })
    }

    pub fn next_timer(&self, path: &Path, outbox: &Outbox) -> Option<Time> {
        self.hold_until.or_else(|| {
            earliest([
                self.ack.deadline(),
                self.pto_time(path),
                self.cancelled_repeat_time(path, outbox),
                self.window_probe_time(path, outbox),
                path.loss_time(),
            ])
        })
    }

    pub fn has_credit(&self, outbox: &Outbox) -> bool {
        self.sender.with_credit(outbox).is_some()
    }

    pub fn on_timer(&mut self, now: Time, path: &mut Path, outbox: &mut Outbox) {
        let is_due = |deadline: Option<Time>| deadline.is_some_and(|deadline| deadline <= now);
        self.hold_until.take_if(|until| *until <= now);
        self.ack.on_timer(now);
        path.detect_losses(now, |packet, _| outbox.on_resolved(now, &packet.frames.payload, false));
        if is_due(self.pto_time(path)) {
            self.probe(now, path, outbox);
        }
        if is_due(self.cancelled_repeat_time(path, outbox)) {
            outbox.skips_mut().send_again();
        }
        if is_due(self.window_probe_time(path, outbox)) {
            outbox.expire_abandoned();
            (self.is_window_probe_due, self.last_window_news) = (true, now);
        }
    }

    pub fn save(&self) -> Option<SavedClassic> {
        let Secret { password, id } = self.mobility.secret()?;
        let keys_from_connect = self.mobility.has_keys_from_connect();
        Some(SavedClassic { password, id, keys_from_connect, received: self.receiver.save() })
    }

    pub fn restore(
        now: Time,
        base: &Saved,
        saved: &SavedClassic,
        inbox: &mut Inbox,
    ) -> Option<Self> {
        let Saved { ids, is_server, .. } = *base;
        let secret = Secret { password: saved.password, id: saved.id };
        let mobility = Mobility::new(Some(secret), saved.keys_from_connect, is_server);
        let mut classic =
            Self { mobility, hold_until: None, ..Self::new(now, ids, is_server, None) };
        classic.receiver.restore(now, inbox, &saved.received)?;
        classic.sender.assume_acknowledged(base.outbox.next_number);
        Some(classic)
    }

    #[cfg(test)]
    pub fn invent_secret(&mut self) {
        self.mobility = Mobility::new(Some(Secret { password: [0; 8], id: [0; 4] }), false, false);
    }

    /// There is no empty packet that an old peer answers, so the oldest one goes again.
    fn probe(&mut self, now: Time, path: &mut Path, outbox: &mut Outbox) {
        if path.on_pto(now) {
            outbox.on_outage(now, path.in_flight().map(|packet| &packet.frames.payload));
        }
        let oldest = path.in_flight().next().map(|it| (it.number, it.frames.payload.spans[0]));
        if let Some((number, span)) = oldest {
            path.withdraw(number);
            outbox.on_lost(now, &span);
        }
        outbox.skips_mut().send_again();
        self.is_probe_due = true;
    }

    fn pto_time(&self, path: &Path) -> Option<Time> {
        let oldest = path.in_flight().next()?;
        let time = path.pto_time(PROMPT_ACK_DELAY, oldest.size);
        Some(match self.sender.is_peer_closing() {
            true => time.max(oldest.at + OLD_CLOSER_ACK_DELAY),
            false => time,
        })
    }

    fn cancelled_repeat_time(&self, path: &Path, outbox: &Outbox) -> Option<Time> {
        self.cancellations.repeat_time(outbox.skips(), self.repeat_interval(path))
    }

    /// Old peers send no window updates, and ours may be lost.
    fn window_probe_time(&self, path: &Path, outbox: &Outbox) -> Option<Time> {
        let is_stuck = !path.has_packets_in_flight()
            && outbox.skips().is_empty()
            && outbox.unsent().messages > 0
            && self.sender.candidate(outbox).is_none();
        is_stuck.then(|| match outbox.abandoned().next() {
            Some(_) => Time::ZERO,
            None => self.last_window_news + self.repeat_interval(path) * 2,
        })
    }

    fn repeat_interval(&self, path: &Path) -> Duration {
        let least = match self.sender.is_peer_closing() {
            true => OLD_CLOSER_ACK_DELAY,
            false => Duration::from_millis(100),
        };
        timing::repeat_interval(path, path.reply_timeout().max(least))
    }

    fn is_ack_due(&self, inbox: &Inbox) -> bool {
        self.ack.is_due() || inbox.owes_update(self.receiver.waiting_cost())
    }

    fn header(&self, inbox: &mut Inbox) -> Header {
        let window = inbox.advertise(self.receiver.waiting_cost());
        Header::control(self.ids.own, u32::try_from(window).unwrap_or(u32::MAX))
    }

    /// What does not fit beside data stays due, and follows in a packet of its own.
    fn append_extras(
        &mut self,
        now: Time,
        path: &Path,
        outbox: &mut Outbox,
        writer: &mut Writer,
        alone: bool,
    ) {
        let start = writer.position();
        // Behind a repeated Cancelled chunk, a long acknowledgement would never find room.
        let is_ack_first = alone && self.ack.is_due() && !outbox.skips().is_due();
        if !is_ack_first {
            self.cancellations.append(now, path, outbox.skips_mut(), writer);
        }
        let is_first_chunk = alone && writer.position() == start;
        let is_window_update = is_first_chunk && !self.sender.is_peer_closing();
        if self.ack.is_pending() || is_window_update {
            // A list that is cut short makes the sender resend what it leaves out.
            let mut most_ranges = path.packet_size() / 8;
            loop {
                let mut sack = self.receiver.sack(most_ranges);
                sack.received = self.reports_received_bytes.then_some(self.received);
                if writer.attempt(|writer| Chunk::SAck(sack).encode(writer)) {
                    break self.ack.on_sent(now);
                } else if !is_first_chunk || most_ranges == 0 {
                    break;
                }
                most_ranges = most_ranges * 3 / 4;
            }
        }
        if is_ack_first {
            self.cancellations.append(now, path, outbox.skips_mut(), writer);
        }
        self.append_timestamps(now, writer);
    }

    fn append_timestamps(&mut self, now: Time, writer: &mut Writer) {
        let mut append = |chunk: Chunk| writer.attempt(|writer| chunk.encode(writer));
        self.timestamp_to_echo.take_if(|(value, arrived)| {
            append(Chunk::TimestampAck(value.wrapping_add((now - *arrived).as_millis() as u64)))
        });
        if self.next_timestamp <= now && append(Chunk::Timestamp(now.as_millis())) {
            self.next_timestamp = now + TIMESTAMP_INTERVAL;
        }
    }
}
