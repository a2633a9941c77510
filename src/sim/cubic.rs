//! A bulk transfer that behaves as TCP CUBIC does (RFC 9438), to compete with.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};

use super::{Datagram, Network, secs};
use crate::time::Time;

const SENDER: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::new(198, 51, 100, 200), 80));
const RECEIVER: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, 200), 80));
const SEGMENT: usize = 1448;
const BETA: f64 = 0.7;
const C: f64 = 0.4;

#[derive(Default)]
pub struct Cubic {
    pub delivered: u64,
    in_flight: VecDeque<u64>,
    next: u64,
    /// In segments.
    window: f64,
    reno_window: f64,
    /// When the window was last cut, what it was, and the first segment sent after that.
    cut: Option<(Time, f64, u64)>,
    last_ack: Time,
}

impl Cubic {
    pub fn turn(&mut self, network: &mut Network) {
        for Datagram { to, mut bytes, .. } in std::mem::take(&mut network.unclaimed) {
            if to == RECEIVER {
                self.delivered += SEGMENT as u64;
                bytes.truncate(24);
                network.send(Datagram { from: RECEIVER, to: SENDER, bytes });
            } else if to == SENDER {
                self.on_ack(network.now, u64::from_be_bytes(*bytes.first_chunk().unwrap()));
            }
        }
        if network.now - self.last_ack > secs(2) {
            *self = Self { window: 10.0, last_ack: network.now, in_flight: [].into(), ..*self };
        }
        while (self.in_flight.len() as f64) < self.window {
            let mut bytes = self.next.to_be_bytes().to_vec();
            bytes.resize(SEGMENT + 24, 0);
            network.send(Datagram { from: SENDER, to: RECEIVER, bytes });
            self.in_flight.push_back(self.next);
            self.next += 1;
        }
    }

    fn on_ack(&mut self, now: Time, number: u64) {
        self.last_ack = now;
        while let Some(oldest) = self.in_flight.front().copied().filter(|&it| it <= number) {
            self.in_flight.pop_front();
            if oldest < number && self.cut.is_none_or(|(_, _, first)| oldest >= first) {
                self.cut = Some((now, self.window, self.next));
                self.window = (self.window * BETA).max(2.0);
                self.reno_window = self.window;
            }
        }
        let Some((at, before, _)) = self.cut else { return self.window += 1.0 };
        let k = (before * (1.0 - BETA) / C).cbrt();
        self.reno_window += 3.0 * (1.0 - BETA) / (1.0 + BETA) / self.window;
        let target = (C * ((now - at).as_secs_f64() - k).powi(3) + before).max(self.reno_window);
        self.window += ((target - self.window) / self.window).clamp(0.0, 0.5);
    }
}
