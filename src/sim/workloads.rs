//! The benchmark's workloads, in virtual time.

use std::time::Duration;

use super::{Network, Route, millis, secs};
use crate::message::{Flow, SendOptions};
use crate::settings::Settings;
use crate::time::{Time, seconds};

/// A transfer that sends as fast as the connection takes it.
#[derive(Clone, Debug)]
pub struct Bulk {
    pub from: usize,
    pub to: usize,
    pub size: usize,
    pub options: SendOptions,
    pub delivered: u64,
    pub longest_gap: Duration,
    pub last_delivery: Option<Time>,
}

impl Bulk {
    pub fn new((from, to): (usize, usize), size: usize) -> Self {
        let options = SendOptions::default();
        Self {
            from,
            to,
            size,
            options,
            delivered: 0,
            longest_gap: Duration::ZERO,
            last_delivery: None,
        }
    }

    pub fn turn(&mut self, network: &mut Network) {
        self.fill(network);
        while let Some(message) = network[self.to].take_message() {
            self.count(network.now, message.data.len());
        }
    }

    fn fill(&self, network: &mut Network) {
        let now = network.now;
        while network[self.from].admits(self.size, &self.options) == Ok(true) {
            network[self.from].send(now, vec![0; self.size], &self.options);
        }
    }

    fn count(&mut self, now: Time, length: usize) {
        self.delivered += length as u64;
        let gap = now - self.last_delivery.replace(now).unwrap_or(now);
        self.longest_gap = self.longest_gap.max(gap);
    }

    /// The delivered bytes as a share of what the upward link can carry in `length`.
    pub fn share_of_link(&self, route: &Route, length: Duration) -> f64 {
        self.delivered as f64
            / (route.up.rate.unwrap() * (1.0 - route.up.loss) * length.as_secs_f64())
    }
}

pub fn run_bulk(network: &mut Network, transfers: &mut [Bulk], length: Duration) {
    let trace = std::env::var_os("SIM_TRACE").is_some();
    let mut next_line = network.now;
    network.run_until(length, |network| {
        transfers.iter_mut().for_each(|transfer| transfer.turn(network));
        if trace && network.now >= next_line {
            let health = network[transfers[0].from].health(network.now);
            next_line = network.now + health.round_trip.unwrap_or_default().max(millis(50));
            let (elapsed, queue, sender) =
                (network.elapsed(), network.upward_queue(), transfers[0].from);
            println!(
                "{elapsed:.2?} queue {queue:.1?} got {} {}",
                transfers[0].delivered,
                network[sender].trace()
            );
        }
        false
    });
}

/// A network whose client, node 0, has just connected.
pub fn connected(route: &Route, settings: &Settings, seed: u64) -> Network {
    let mut network = Network::new(route.clone(), settings.clone(), seed);
    assert_eq!(network.establish(settings.clone()), (0, 1));
    network
}

/// A network of these links, whose two ends name them all. The client has just connected.
pub fn connected_over(routes: &[Route], settings: &Settings, seed: u64) -> Network {
    let links: Vec<_> = (0..routes.len()).map(|link| (link, false)).collect();
    let mut network = Network::new(routes[0].clone(), settings.clone(), seed);
    routes[1..].iter().for_each(|route| network.add_radio(route.clone()));
    network.server_links = Some(links.clone());
    network.connect(Settings { connect_timeout: secs(600), ..settings.clone() });
    network.name_links(0, Some(&links));
    assert!(network.run_until(secs(600), |network| network[0].check_open().is_ok()));
    network
}

/// A figure, and the bytes that both ends sent for each byte delivered.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub figure: f64,
    pub wire: f64,
}

impl Outcome {
    pub fn new(figure: f64, network: &Network, delivered: u64) -> Self {
        Self { figure, wire: network.wire_bytes as f64 / delivered.max(1) as f64 }
    }
}

pub fn quantile(values: impl IntoIterator<Item = f64>, at: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[((values.len() as f64 * at) as usize).min(values.len() - 1)]
}

fn stamped(now: Time, size: usize) -> Vec<u8> {
    let mut message = vec![0; size];
    message[..8].copy_from_slice(&now.as_secs_f64().to_be_bytes());
    message
}

fn age_ms(now: Time, message: &[u8]) -> f64 {
    (now.as_secs_f64() - f64::from_be_bytes(*message.first_chunk().unwrap())) * 1e3
}

/// Goodput in kbit/s.
pub fn goodput(mut network: Network, length: Duration, size: usize) -> Outcome {
    let mut transfer = [Bulk::new((0, 1), size)];
    run_bulk(&mut network, &mut transfer, length);
    let [Bulk { delivered, .. }] = transfer;
    Outcome::new(delivered as f64 / 125.0 / length.as_secs_f64(), &network, delivered)
}

/// The 99th percentile of the latency in ms, for 50 messages of 200 bytes a second.
pub fn stream_latency(network: &mut Network, count: usize) -> Outcome {
    latency_of(network, count, 200, millis(20))
}

/// The same for messages of any size, sent at any interval.
pub fn latency_of(network: &mut Network, count: usize, size: usize, interval: Duration) -> Outcome {
    let mut latencies = Vec::new();
    let mut collect = |network: &mut Network| {
        while let Some(message) = network[1].take_message() {
            latencies.push(age_ms(network.now, &message.data));
        }
        latencies.len() == count
    };
    for _ in 0..count {
        let now = network.now;
        network[0].send(now, stamped(now, size), &SendOptions::default());
        network.run_until(interval, &mut collect);
    }
    assert!(network.run_until(secs(60), collect));
    Outcome::new(quantile(latencies, 0.99), network, (count * size) as u64)
}

/// The 99th percentile of the latency in ms, for five small urgent messages a second beside bulk.
pub fn urgent_latency(mut network: Network, bulk_size: usize, length: Duration) -> Outcome {
    let mut bulk = Bulk::new((0, 1), bulk_size);
    let urgent =
        SendOptions { flow: Flow::ReliableUnsequenced, priority: 250, ..Default::default() };
    let mut latencies = Vec::new();
    for _ in 0..5 * length.as_secs() {
        let now = network.now;
        assert_eq!(network[0].admits(64, &urgent), Ok(true));
        network[0].send(now, stamped(now, 64), &urgent);
        network.run_until(millis(200), |network| {
            bulk.fill(network);
            while let Some(message) = network[1].take_message() {
                match message.flow {
                    Flow::ReliableUnsequenced => latencies.push(age_ms(network.now, &message.data)),
                    _ => bulk.count(network.now, message.data.len()),
                }
            }
            false
        });
    }
    Outcome::new(quantile(latencies, 0.99), &network, bulk.delivered)
}

/// The mean age in ms of the receiver's newest update, for 50 a second that replace each other.
pub fn freshness(mut network: Network) -> Outcome {
    let options = SendOptions { tag: 7, ..Default::default() };
    let (mut newest, mut ages, mut delivered) = (network.now, Vec::new(), 0);
    for _ in 0..1500 {
        let now = network.now;
        network[0].cancel(options.flow, options.tag);
        network[0].send(now, stamped(now, 500), &options);
        for _ in 0..4 {
            network.run_for(millis(5));
            while let Some(message) = network[1].take_message() {
                newest = network.now - seconds(age_ms(network.now, &message.data) / 1e3);
                delivered += 500;
            }
            ages.push((network.now - newest).as_secs_f64() * 1e3);
        }
    }
    Outcome::new(ages.iter().sum::<f64>() / ages.len() as f64, &network, delivered)
}
