//! The erratic applications at the two ends of a connection, on its flows and its lanes.

use rand::RngExt;
use rand::rngs::StdRng;

use super::Network;
use super::lane_traffic::LaneTraffic;
use super::traffic::Traffic;

/// Side 0 is the client, and side 1 the server.
pub struct Applications {
    pub nodes: [usize; 2],
    /// By sending side.
    pub flows: [Traffic; 2],
    pub lanes: LaneTraffic,
    pub is_reading: [bool; 2],
    /// The share of all actions that are on lanes.
    pub lane_share: f64,
    largest: usize,
    rng: StdRng,
}

impl Applications {
    /// They send messages of up to `largest` bytes.
    pub fn new(network: &mut Network, nodes: [usize; 2], largest: usize) -> Self {
        let mut rng = network.new_rng();
        let has_lanes = nodes.iter().all(|&node| network[node].check_lanes().is_ok());
        let lane_share = if has_lanes { [0.0, 0.5, 0.9][rng.random_range(0..3)] } else { 0.0 };
        let flows = nodes.map(|node| {
            let (end, mut traffic) = (&network[node], Traffic::default());
            traffic.is_cross_sequenced =
                end.settings().cross_sequencing && !end.health(network.now).classic;
            traffic
        });
        let lanes = LaneTraffic::default();
        Self { nodes, flows, lanes, is_reading: [true; 2], lane_share, largest, rng }
    }

    pub fn act(&mut self, network: &mut Network, side: usize) {
        let Self { largest, ref mut rng, .. } = *self;
        let (now, end) = (network.now, &mut network[self.nodes[side]]);
        if rng.random_bool(self.lane_share) {
            self.lanes.act_at_random(now, side, end, largest, rng);
        } else {
            self.flows[side].act_at_random(now, end, largest, rng);
        }
    }

    /// Takes and checks all that has arrived at the ends that are on.
    pub fn serve(&mut self, network: &mut Network) {
        for side in 0..2 {
            let node = &mut network.nodes[self.nodes[side]];
            let (false, end) = (node.is_off, &mut node.connection) else { continue };
            while let Some(receipt) = end.poll_receipt() {
                match self.flows[side].has_sent(receipt.id) {
                    true => self.flows[side].on_receipt(receipt),
                    false => self.lanes.on_receipt(side, receipt),
                }
            }
            if self.is_reading[side] {
                self.flows[1 - side].take_messages(end);
            }
            if self.lane_share > 0.0 {
                self.lanes.serve(side, end, &mut self.rng);
            }
        }
    }

    /// Finishes and reads every lane. True once all are over, and have left nothing behind.
    pub fn wind_up_lanes(&mut self, network: &mut Network) -> bool {
        self.serve(network);
        let are_done = [0, 1].map(|side| {
            let end = &mut network[self.nodes[side]];
            self.lanes.wind_up(side, end, &mut self.rng) && end.has_no_trace_of_lanes()
        });
        are_done == [true; 2]
    }
}
