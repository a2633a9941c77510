//! Gathers the protocol's packets into batches. There is one batch, and whoever has taken it is
//! the only sender, so packets never pass each other.

use std::io;
use std::sync::Arc;

use super::link::Link;
use super::packet_log::PacketLog;
use crate::endpoint::socket::Socket;
use crate::interface::Ends;
use crate::net::SendBatch;
use crate::net::dtls::Session;
use crate::protocol::{Connection, MAX_DATAGRAM};
use crate::settings::LinkModel;
use crate::time::Time;

/// The most packets that enter a simulated link in one turn.
const IMPAIRED_PER_TURN: usize = 64;

/// A batch with all that sending it takes, so that the sender needs no lock.
pub struct Outbound {
    pub batch: SendBatch,
    pub socket: Arc<Socket>,
    pub dtls: Option<Arc<Session>>,
    pub log: Option<Arc<PacketLog>>,
}

impl Outbound {
    /// A carrier may, and a log on a slow disk.
    pub fn may_block(&self) -> bool {
        self.socket.udp().is_none() || self.log.is_some()
    }

    /// Gives the batch back with the last refusal.
    pub fn send(self) -> (SendBatch, io::Result<()>) {
        self.log.inspect(|log| log.record(self.batch.iter().map(|(bytes, to)| (bytes, to.peer))));
        let sealed = self.dtls.map(|session| session.seal(&self.batch));
        let outcome = self.socket.send(sealed.as_ref().unwrap_or(&self.batch));
        (self.batch, outcome)
    }
}

pub struct Output {
    /// Absent while it is being sent.
    batch: Option<SendBatch>,
    /// The bad link that the connection simulates in front of its socket.
    impairment: Option<Link<(Vec<u8>, Ends)>>,
}

impl Output {
    pub fn new() -> Self {
        Self { batch: Some(SendBatch::default()), impairment: None }
    }

    pub fn impair(&mut self, now: Time, model: LinkModel) {
        match &mut self.impairment {
            Some(link) => link.model = model,
            None if model == LinkModel::default() => {}
            None => self.impairment = Some(Link::new(model, now.as_micros())),
        }
    }

    /// Drops the packets that the simulated link still holds.
    pub fn discard(&mut self, now: Time) {
        if let Some(link) = self.impairment.take() {
            self.impair(now, link.model);
        }
    }

    pub fn is_sending(&self) -> bool {
        self.batch.is_none()
    }

    /// When the simulated link lets its next packet out.
    pub fn next_arrival(&self) -> Option<Time> {
        self.impairment.as_ref()?.next_arrival()
    }

    /// Takes the batch, filled with what may leave now. `None` if nothing may.
    pub fn fill(&mut self, now: Time, connection: &mut Connection) -> Option<SendBatch> {
        let batch = self.batch.as_mut()?;
        batch.clear();
        batch.dont_fragment = !connection.may_fragment();
        if let Some(link) = &mut self.impairment {
            for _ in 0..IMPAIRED_PER_TURN {
                let space = batch.space(MAX_DATAGRAM);
                let Some(packet) = connection.transmit(now, space) else { break };
                link.send(now, packet.length, (space[..packet.length].to_vec(), packet.ends));
            }
            while !batch.is_full()
                && let Some((datagram, to)) = link.receive(now)
            {
                batch.push(&datagram, to);
            }
            if link.model == LinkModel::default() && link.next_arrival().is_none() {
                self.impairment = None;
            }
        } else {
            while !batch.is_full()
                && let Some(packet) = connection.transmit(now, batch.space(MAX_DATAGRAM))
            {
                batch.commit(packet.length, packet.ends);
            }
        }
        self.batch.take_if(|batch| !batch.is_empty())
    }

    pub fn give_back(&mut self, batch: SendBatch) {
        self.batch = Some(batch);
    }
}
