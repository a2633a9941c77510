//! Takes a native packet apart.

use std::time::Duration;

use super::Native;
use super::arrivals::Elicits;
use super::reassembly::Refused;
use crate::protocol::engine::{Engine, Timing};
use crate::time::Time;
use crate::wire::native::{Ack, Frame, Frames, HEADER_LENGTH, Header, Kind};
use crate::wire::{Farewell, MAX_DATAGRAM};

/// A lost packet holds up the reliable sequenced flow for a round trip or several, and start-up
/// quadruples the rate in each.
const ROUND_TRIPS_OF_WINDOW: f64 = 16.0;

/// A frame that concerns the connection rather than its messages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Signal {
    Farewell(Farewell),
    Challenge(u64),
    Response(u64),
    Suspend([u8; 32]),
    SuspendAck,
    RekeyRequest(u64, Vec<u8>),
    RekeyReply(u64, Vec<u8>),
    TooLarge,
}

/// A packet that is authentic and no replay.
#[derive(Debug, Default)]
pub struct Accepted {
    /// Whether its number is the highest so far.
    pub is_newest: bool,
    pub signals: Vec<Signal>,
    elicits: Elicits,
    has_data: bool,
    rebuilt: Vec<(u64, Vec<u8>)>,
}

impl Accepted {
    /// Whether it carries data or a probe, rather than only answers and signals.
    pub fn is_traffic(&self) -> bool {
        self.elicits != Elicits::Nothing
    }
}

impl Native {
    pub fn receive(
        &mut self,
        now: Time,
        engine: &mut Engine,
        header: &Header,
        datagram: &[u8],
    ) -> Option<Accepted> {
        let number = self.arrivals.widen(header.number)?;
        if !self.arrivals.is_new(number) {
            engine.tally.stats.duplicate_packets += 1;
            return None;
        }
        let mut plain;
        let body = match (header.kind, &mut self.cipher) {
            (Kind::Plain, None) => &datagram[HEADER_LENGTH..],
            (Kind::Sealed { odd }, Some(cipher)) => {
                plain = [0; MAX_DATAGRAM];
                let length = cipher.open(now, number, odd, datagram, &mut plain)?;
                &plain[..length]
            }
            _ => return None,
        };
        let mut accepted =
            Accepted { is_newest: number >= self.arrivals.end(), ..Default::default() };
        match self.read_frames(now, engine, number, body, &mut accepted) {
            Ok(()) => self.arrivals.record(now, engine, number, datagram.len(), accepted.elicits),
            Err(Refused::NoRoom) => engine.tally.stats.no_room_packets += 1,
            Err(Refused::TooLarge) => accepted.signals.push(Signal::TooLarge),
            Err(Refused::Inconsistent) => return None,
        }
        engine.tally.stats.received_packets += u64::from(accepted.has_data);
        for (number, frames) in std::mem::take(&mut accepted.rebuilt) {
            let mut rebuilt = Accepted::default();
            if self.arrivals.is_new(number)
                && self.read_frames(now, engine, number, &frames, &mut rebuilt).is_ok()
            {
                self.arrivals.record(now, engine, number, frames.len(), Elicits::LazyAck);
                self.arrivals.repaired = self.arrivals.repaired.wrapping_add(1);
                engine.tally.stats.repaired_packets += 1;
            }
        }
        Some(accepted)
    }

    fn read_frames(
        &mut self,
        now: Time,
        engine: &mut Engine,
        number: u64,
        body: &[u8],
        accepted: &mut Accepted,
    ) -> Result<(), Refused> {
        let mut for_data = Elicits::Ack;
        let mut arrived = 0;
        let outcome = Frames::new(body).try_for_each(|frame| {
            let mut elicits = Elicits::Nothing;
            let mut signal = |signal| accepted.signals.push(signal);
            match frame.map_err(|_| Refused::Inconsistent)? {
                Frame::Piece(piece) => {
                    (elicits, accepted.has_data) = (for_data, true);
                    arrived += crate::protocol::inbox::memory_cost(piece.data.len());
                    self.reassembly.on_piece(now, engine, &piece)?;
                }
                Frame::Skip { flow, numbers } => {
                    elicits = for_data;
                    self.reassembly.on_skip(now, engine, flow, numbers)?;
                }
                Frame::Protected(frames) => {
                    if std::mem::replace(&mut for_data, Elicits::LazyAck) == Elicits::LazyAck {
                        return Err(Refused::Inconsistent);
                    }
                    elicits = Elicits::LazyAck;
                    accepted.rebuilt.extend(self.decoder.on_source(number, frames));
                }
                Frame::Repair(repair) => {
                    elicits = Elicits::LazyAck;
                    accepted.rebuilt.extend(self.decoder.on_repair(number, &repair));
                }
                Frame::Ping => elicits = Elicits::ImmediateAck,
                Frame::Padding => {}
                Frame::Ack(ack) => self.on_ack(now, engine, number, &ack)?,
                Frame::Farewell(farewell) => signal(Signal::Farewell(farewell)),
                Frame::Challenge(token) => signal(Signal::Challenge(token)),
                Frame::Response(token) => signal(Signal::Response(token)),
                Frame::Suspend { secret } => signal(Signal::Suspend(secret)),
                Frame::SuspendAck => signal(Signal::SuspendAck),
                Frame::RekeyRequest { generation, message } => {
                    signal(Signal::RekeyRequest(generation, message.to_vec()));
                }
                Frame::RekeyReply { generation, message } => {
                    signal(Signal::RekeyReply(generation, message.to_vec()));
                }
            }
            accepted.elicits = accepted.elicits.max(elicits);
            Ok(())
        });
        if outcome.is_err() && accepted.has_data {
            // The messages before the refused frame have been delivered, so a copy must not be read.
            self.arrivals.record_refused(number);
        }
        outcome?;
        engine.inbox.on_arrival(now, arrived, engine.rtt.smoothed, ROUND_TRIPS_OF_WINDOW);
        Ok(())
    }

    fn on_ack(
        &mut self,
        now: Time,
        engine: &mut Engine,
        number: u64,
        ack: &Ack,
    ) -> Result<(), Refused> {
        if ack.largest().is_some_and(|largest| largest >= self.next_number) {
            return Err(Refused::Inconsistent);
        }
        if number >= self.window_news.0 {
            self.window_news = (number, now);
            engine.outbox.set_peer_window(ack.window.min(u32::MAX.into()) as usize);
            let repaired =
                ack.repaired.wrapping_sub(std::mem::replace(&mut self.peer_repaired, ack.repaired));
            if let Some(encoder) = self.encoder.as_mut().filter(|_| repaired > 0) {
                encoder.on_loss();
                engine.note_loss(repaired.into());
            }
        }
        let largest = ack.largest().and_then(|largest| engine.ledger.find(largest));
        let timing = largest.map(|sent| {
            let apparent = ack.arrival_micros.wrapping_sub(sent.at.as_micros() as u32);
            let delay_micros =
                apparent.wrapping_sub(*self.clock_offset.get_or_insert(apparent)) as i32;
            Timing {
                number: sent.number,
                arrived: sent.at.as_secs_f64() + f64::from(delay_micros) * 1e-6,
                ack_delay: Duration::from_micros(ack.delay_micros),
            }
        });
        let observe = |sent: &_, arrived| self.on_resolved(now, sent, arrived);
        engine.on_acknowledged(now, ack.received.iter().cloned(), timing, observe);
        engine.packet_size = self.mtu.size;
        Ok(())
    }
}
