//! The native framing of an open connection.

mod arrivals;
mod partial;
mod reassembly;
mod receive;
mod send;
mod sequencer;

use std::time::Duration;

use arrivals::{Arrivals, lazy_ack_delay};
use reassembly::Reassembly;
pub use receive::Signal;

use super::encryption::Cipher;
use super::engine::Engine;
use super::ledger::{Purpose, Sent};
use super::mobility::saved::{SavedNative, SavedPieces, countable};
use super::path_mtu::PathMtu;
use super::repair::{Decoder, Encoder};
use crate::link::IP_UDP_HEADERS;
use crate::time::{Time, earliest};
use crate::wire::native::HEADER_LENGTH;

const SHORTEST_WINDOW_PROBE_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Debug)]
pub struct Native {
    id: u32,
    next_number: u64,
    pub cipher: Option<Cipher>,
    pub mtu: PathMtu,
    arrivals: Arrivals,
    reassembly: Reassembly,
    /// Absent if the peer cannot use repair packets.
    encoder: Option<Encoder>,
    decoder: Decoder,
    pub is_ping_due: bool,
    /// A side that only receives still needs the round trip, to size its window.
    acks_since_eliciting: u32,
    last_eliciting: Time,
    last_data_length: usize,
    /// The packet that the peer's window was last taken from, and when.
    window_news: (u64, Time),
    peer_repaired: u8,
    /// The first packet's one-way delay by the two clocks. Later ones are unwrapped around it.
    clock_offset: Option<u32>,
}

impl Native {
    pub fn new(now: Time, id: u32, mtu: usize, cipher: Option<Cipher>, may_repair: bool) -> Self {
        Self {
            id,
            next_number: 0,
            cipher,
            mtu: PathMtu::new(mtu),
            arrivals: Arrivals::default(),
            reassembly: Reassembly::default(),
            encoder: may_repair.then(Encoder::default),
            decoder: Decoder::default(),
            is_ping_due: false,
            acks_since_eliciting: 0,
            last_eliciting: now,
            last_data_length: 0,
            window_news: (0, now),
            peer_repaired: 0,
            clock_offset: None,
        }
    }

    pub fn next_timer(&self, engine: &Engine) -> Option<Time> {
        earliest([
            self.arrivals.timer.deadline,
            self.reassembly.next_timer(),
            self.probe_time(engine),
            engine.loss_time(),
        ])
    }

    pub fn on_timer(&mut self, now: Time, engine: &mut Engine) {
        self.arrivals.timer.on_timer(now);
        self.reassembly.release(now, engine);
        engine.detect_losses(now, true, |sent, arrived| self.on_resolved(now, sent, arrived));
        engine.packet_size = self.mtu.size;
        if self.probe_time(engine).is_some_and(|at| at <= now) {
            engine.on_probe(now);
            self.is_ping_due = true;
        }
    }

    /// Delivers what only waits for unreliable messages, since no more will come.
    pub fn flush_received(&mut self, engine: &mut Engine) {
        self.reassembly.release(Time::from_nanos(u64::MAX), engine);
    }

    /// Acknowledges at once, and asks the peer to do the same.
    pub fn greet(&mut self) {
        (self.is_ping_due, self.arrivals.timer.is_due) = (true, true);
    }

    /// Forgets what was learnt about the path.
    pub fn start_path(&mut self, engine: &mut Engine) {
        self.mtu = PathMtu::new(engine.settings.mtu.into());
        (engine.packet_size, self.clock_offset) = (self.mtu.size, None);
    }

    /// Our next packet number, the peer's, and what is received but not delivered.
    pub fn save(&self) -> (u64, u64, SavedPieces) {
        (self.next_number, self.arrivals.end(), self.reassembly.save())
    }

    pub fn restore(&mut self, now: Time, engine: &mut Engine, saved: &SavedNative) -> Option<()> {
        self.next_number = countable(saved.next_packet)?;
        self.arrivals = Arrivals::starting_at(countable(saved.next_peer_packet)?);
        self.reassembly.restore(now, engine, &saved.received)
    }

    /// Data that can leave asks for an acknowledgement itself, so probes are for when none can.
    fn probe_time(&self, engine: &Engine) -> Option<Time> {
        if self.is_ping_due {
            return None;
        }
        let has_data = engine.outbox.candidate().is_some();
        if engine.ledger.is_empty() {
            let is_window_closed = !has_data && engine.outbox.unsent().messages > 0;
            return is_window_closed.then(|| {
                self.window_news.1 + engine.reply_timeout().max(SHORTEST_WINDOW_PROBE_INTERVAL)
            });
        }
        let ack_delay = lazy_ack_delay(self.last_data_length, engine.rtt.smoothed);
        let is_blocked = !has_data || engine.data_slot(false).is_none();
        is_blocked.then(|| engine.probe_time(ack_delay, HEADER_LENGTH + 1))
    }

    fn on_resolved(&mut self, now: Time, sent: &Sent, arrived: bool) {
        self.mtu.on_resolved(now, sent.number, sent.size - IP_UDP_HEADERS, arrived);
        if let Some(encoder) = &mut self.encoder
            && sent.cargo.purpose != Purpose::SizeProbe
        {
            encoder.on_resolved(sent.number, arrived);
        }
    }
}
