//! Decides whether a datagram belongs to the connection, and hands its parts on.

use std::net::SocketAddr;

use super::{Connection, Phase};
use crate::link::IP_UDP_HEADERS;
use crate::protocol::native::Signal;
use crate::stats::CloseReason;
use crate::time::Time;
use crate::wire::classic::{Chunk, Packet};
use crate::wire::native::{self, Frame};
use crate::wire::{self, Farewell, MAX_DATAGRAM, Reader};

impl Connection {
    /// Takes any bytes from any address. True if they were a packet of this connection.
    pub fn receive(&mut self, now: Time, from: SocketAddr, datagram: &[u8]) -> bool {
        let accepted = match &mut self.phase {
            _ if datagram.len() > MAX_DATAGRAM || self.mobility.is_suspended() => None,
            Phase::Connecting(client) => {
                let agreement = client.receive(now, from, datagram, &mut self.rng);
                let is_open = agreement.map(|agreement| self.open(now, agreement));
                if is_open.is_none() {
                    self.on_timer(now);
                }
                is_open
            }
            Phase::Classic(_) => self.receive_classic(now, from, datagram),
            Phase::Native(_) => self.receive_native(now, from, datagram),
            Phase::Closed(_) => None,
        };
        if accepted.is_some() {
            self.engine.tally.stats.wire_bytes_received += (datagram.len() + IP_UDP_HEADERS) as u64;
        }
        accepted.is_some()
    }

    fn receive_classic(&mut self, now: Time, from: SocketAddr, datagram: &[u8]) -> Option<()> {
        let packet = Packet::decode(datagram).ok().filter(|_| !native::is_native(datagram))?;
        let is_late_handshake = matches!(
            packet.chunks.first(),
            Some(Chunk::InitAck { .. } | Chunk::CookieAck { .. } | Chunk::SimpleConnectAck { .. })
                | Some(Chunk::Init(_) | Chunk::CookieEcho { .. } | Chunk::SimpleConnect(_))
        );
        if packet.header.validation != self.peer_id || is_late_handshake {
            return None;
        }
        if let Some(accepted) =
            packet.chunks.first().and_then(|chunk| self.on_classic_move(now, from, chunk))
        {
            return accepted.then(|| self.on_heard(now));
        }
        if !self.is_peer(from) {
            return None;
        }
        self.on_answer(now);
        self.on_peer_traffic(now, false);
        let Phase::Classic(classic) = &mut self.phase else { return None };
        let was_holding = classic.is_holding();
        let received = classic.receive(now, &mut self.engine, &packet, datagram.len());
        self.on_heard(now);
        if was_holding {
            // Ends the client's greetings.
            self.send_heartbeat(now);
        }
        if received.is_err() {
            self.abort_at(now, CloseReason::MessageTooLarge);
        }
        for chunk in &packet.chunks {
            if let Chunk::Farewell(farewell) = *chunk {
                self.on_farewell(now, farewell);
            }
        }
        Some(())
    }

    fn receive_native(&mut self, now: Time, from: SocketAddr, datagram: &[u8]) -> Option<()> {
        let header = native::Header::decode(&mut Reader::new(datagram)).ok()?;
        if header.id != self.peer_id || !(self.is_address_proved || self.is_peer(from)) {
            return None;
        }
        if let native::Kind::Resume(step) = header.kind {
            return self.on_resume_packet(now, from, step, datagram);
        }
        // Until a resume is done there are no keys, and plaintext must not stand in for them.
        let (Phase::Native(native), false) = (&mut self.phase, self.mobility.is_resuming()) else {
            return None;
        };
        let accepted = native.receive(now, &mut self.engine, &header, datagram)?;
        self.on_heard(now);
        if accepted.is_newest && accepted.is_traffic() {
            self.on_peer_traffic(now, true);
        }
        if !accepted.signals.iter().any(|signal| matches!(signal, Signal::Challenge(_))) {
            self.on_answer(now);
        }
        for signal in accepted.signals {
            // A Suspend that later packets overtook has been withdrawn.
            if accepted.is_newest || !matches!(signal, Signal::Suspend(_)) {
                self.on_signal(now, from, signal);
            }
        }
        if accepted.is_newest
            && !self.is_peer(from)
            && !self.mobility.is_suspended()
            && let Some(token) = self.mobility.roaming.challenge(now, from, &mut self.rng)
        {
            self.send_frame(from, &Frame::Challenge(token));
        }
        Some(())
    }

    fn on_signal(&mut self, now: Time, from: SocketAddr, signal: Signal) {
        let (Phase::Native(native), false) = (&mut self.phase, self.mobility.is_suspended()) else {
            return;
        };
        match signal {
            Signal::Farewell(farewell) => {
                if farewell == Farewell::Shutdown {
                    native.flush_received(&mut self.engine);
                }
                self.on_farewell(now, farewell);
            }
            Signal::TooLarge => self.abort_at(now, CloseReason::MessageTooLarge),
            Signal::Challenge(token) => self.send_frame(from, &Frame::Response(token)),
            Signal::Response(token) => {
                if self.mobility.roaming.is_proved(from, token) {
                    self.follow_to(now, from);
                }
            }
            Signal::RekeyRequest(generation, message) => {
                let cipher = native.cipher.as_mut();
                if let Some(reply) =
                    cipher.and_then(|c| c.on_request(generation, &message, &mut self.rng))
                {
                    let frames = wire::datagram(|writer| reply.encode(writer));
                    self.send_encoded_frames(self.peer, &frames);
                }
            }
            Signal::RekeyReply(generation, message) => {
                if let Some(cipher) = &mut native.cipher {
                    cipher.on_reply(generation, &message);
                    // Shows the peer the new keys, and draws a packet under them.
                    native.is_ping_due = true;
                }
            }
            Signal::Suspend(secret) => self.on_native_suspend(now, from, secret),
            Signal::SuspendAck => {
                self.on_suspend_ack(None);
            }
        }
    }

    pub(super) fn on_heard(&mut self, now: Time) {
        (self.has_heard_peer, self.is_address_proved, self.greetings_left) = (true, true, 0);
        if let Some(notice) = self.liveness.on_heard(now) {
            self.notify(notice);
        }
    }

    /// IPv6 flow labels and scopes are no part of the comparison.
    pub(super) fn is_peer(&self, address: SocketAddr) -> bool {
        (address.ip(), address.port()) == (self.peer.ip(), self.peer.port())
    }
}

#[cfg(test)]
impl Connection {
    /// Any bytes as the frames of a packet with the right number and seal. `None` unless native.
    pub fn forge(&mut self, frames: &[u8]) -> Option<Vec<u8>> {
        let Phase::Native(native) = &mut self.phase else { return None };
        native.control(frames)
    }
}
