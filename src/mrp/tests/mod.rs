//! Two MRP stations joined by the link model, in virtual time.

mod fuzz;
mod runs;
mod scripted;
mod table;

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use super::receiver::{Options, Route};
use super::station::Station;
use crate::endpoint::Link;
use crate::settings::LinkModel;
use crate::time::{Time, earliest};

/// Between the messages of a [`transfer`].
const INTERVAL: Duration = Duration::from_millis(10);

fn address(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

fn route(port: u16) -> Route {
    Route { peer: address(port), local: None }
}

fn lossy(loss: f64) -> LinkModel {
    LinkModel { loss, delay: Duration::from_millis(5), ..LinkModel::default() }
}

/// The station at port 0 sends, and the one at port 1 reads at once.
struct Pair {
    now: Time,
    options: Options,
    stations: [Station; 2],
    /// By sender.
    links: [Link<Vec<u8>>; 2],
    /// By sender: data frames, then acknowledgements.
    frames_sent: [usize; 2],
    delivered: Vec<Vec<u8>>,
}

impl Pair {
    fn new(model: LinkModel, options: Options, seed: u64) -> Self {
        Self {
            now: Time::ZERO,
            options,
            stations: Default::default(),
            links: [Link::new(model, 2 * seed), Link::new(model, 2 * seed + 1)],
            frames_sent: [0; 2],
            delivered: Vec::new(),
        }
    }

    /// Waits for room, as `r_sendto` does.
    fn send(&mut self, message: &[u8]) {
        loop {
            if let Some((_, frame)) = self.stations[0].sender.send(self.now, address(1), message) {
                return self.emit(0, frame);
            }
            assert!(self.step(self.now + Duration::from_secs(1000)));
        }
    }

    fn run_for(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.step(end) {}
        self.now = end;
    }

    /// Runs until both sides fall silent, which they must do only with all acknowledged.
    fn settle(&mut self) {
        let end = self.now + Duration::from_secs(10_000);
        while self.step(end) {}
        assert_eq!(self.stations[0].sender.unacknowledged(), 0);
    }

    fn emit(&mut self, side: usize, frame: Vec<u8>) {
        self.frames_sent[side] += 1;
        self.links[side].send(self.now, frame.len(), frame);
    }

    fn step(&mut self, end: Time) -> bool {
        let ([a, b], [from_a, from_b]) = (&self.stations, &self.links);
        let events =
            [a.next_deadline(), b.next_deadline(), from_a.next_arrival(), from_b.next_arrival()];
        let Some(next) = earliest(events).filter(|&next| next <= end) else { return false };
        self.now = self.now.max(next);
        for side in 0..2 {
            let (station, now) = (&mut self.stations[side], self.now);
            let mut frames = Vec::new();
            while let Some(frame) = self.links[1 - side].receive(now) {
                frames.extend(station.receive(now, &self.options, route(1 - side as u16), &frame));
            }
            frames.extend(station.receiver.repeat(now).into_iter().map(|(_, frame)| frame));
            frames.extend(station.sender.resend(now).into_iter().map(|(_, frame)| frame));
            self.delivered.extend(station.receiver.unread.drain(..).map(|(_, message)| message));
            frames.into_iter().for_each(|frame| self.emit(side, frame));
        }
        true
    }
}

/// Sends `count` numbered messages, and checks that each arrived.
fn transfer(model: LinkModel, options: Options, count: u32, seed: u64) -> Pair {
    let mut pair = Pair::new(model, options, seed);
    for number in 0..count {
        pair.send(&number.to_be_bytes());
        pair.run_for(INTERVAL);
    }
    pair.settle();
    assert_all_arrived(&pair, count);
    pair
}

fn assert_all_arrived(pair: &Pair, count: u32) {
    let mut distinct = pair.delivered.clone();
    distinct.sort_unstable();
    distinct.dedup();
    assert!(distinct.into_iter().eq((0..count).map(u32::to_be_bytes)));
}
