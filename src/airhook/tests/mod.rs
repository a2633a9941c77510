//! Two Airhook sessions joined by the link model, in virtual time.

mod codec;
mod fuzz;
mod runs;
mod scripted;
mod vectors;

use std::time::Duration;

use super::outbox::OwnedOutbox;
use super::packet::Packet;
use super::session::{Rejection, Session};
use crate::endpoint::Link;
use crate::settings::LinkModel;
use crate::time::{Time, earliest};

pub struct Node {
    session: Session,
    outbox: OwnedOutbox,
    pub delivered: Vec<Vec<u8>>,
}

impl Node {
    fn new(id: u32) -> Self {
        Self { session: Session::new(id), outbox: OwnedOutbox::new(), delivered: Vec::new() }
    }

    pub fn submit(&mut self, message: &[u8]) {
        self.outbox.push(message);
    }

    fn next_transmit(&self) -> Option<Time> {
        self.session.next_transmit(&self.outbox)
    }

    fn transmit(&mut self, now: Time) -> Vec<u8> {
        let mut buffer = [0; 1500];
        let length = self.session.transmit(now, &mut self.outbox, &mut buffer).unwrap();
        buffer[..length].to_vec()
    }

    fn receive(&mut self, now: Time, datagram: &[u8]) -> Result<(), Rejection> {
        let messages = self.session.receive(now, &mut self.outbox, datagram)?;
        self.delivered.extend(messages.map(<[u8]>::to_vec));
        Ok(())
    }
}

pub struct Pair {
    pub now: Time,
    pub nodes: [Node; 2],
    /// By sender.
    links: [Link<Vec<u8>>; 2],
    /// Of both sides, resends included.
    pub messages_sent: usize,
    pub datagrams_sent: usize,
}

impl Pair {
    pub fn new(model: LinkModel, seed: u64) -> Self {
        Self {
            now: Time::ZERO,
            nodes: [Node::new(1), Node::new(2)],
            links: [Link::new(model, 2 * seed), Link::new(model, 2 * seed + 1)],
            messages_sent: 0,
            datagrams_sent: 0,
        }
    }

    pub fn run_for(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.step(end) {}
        self.now = end;
    }

    /// Runs until both sides fall silent, which they must do only with all confirmed.
    pub fn settle(&mut self) {
        let end = self.now + Duration::from_secs(100_000);
        while self.step(end) {}
        for node in &self.nodes {
            assert_eq!((node.outbox.unconfirmed(), node.next_transmit()), (0, None));
        }
    }

    fn step(&mut self, end: Time) -> bool {
        let ([a, b], [from_a, from_b]) = (&self.nodes, &self.links);
        let events =
            [a.next_transmit(), b.next_transmit(), from_a.next_arrival(), from_b.next_arrival()];
        let Some(next) = earliest(events).filter(|&next| next <= end) else { return false };
        self.now = self.now.max(next);
        for (side, node) in self.nodes.iter_mut().enumerate() {
            if node.next_transmit().is_some_and(|due| due <= self.now) {
                let datagram = node.transmit(self.now);
                self.messages_sent += Packet::decode(&datagram).unwrap().message_count;
                self.datagrams_sent += 1;
                self.links[side].send(self.now, datagram.len(), datagram);
            } else if let Some(datagram) = self.links[1 - side].receive(self.now) {
                _ = node.receive(self.now, &datagram);
            }
        }
        true
    }
}
