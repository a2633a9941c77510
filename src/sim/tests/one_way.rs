//! Only the way back is down, as when the receiver keeps radio silence.

use super::{all_modes, native, on};
use crate::message::Flow;
use crate::settings::Settings;
use crate::sim::traffic::payload;
use crate::sim::{Network, Route, millis, secs};

fn silenced(settings: &Settings) -> Network {
    let mut network = Network::pair(Route::new(64.0, 50, 0.0), settings, 1);
    for _ in 0..2 {
        network.say(0, vec![0; 30_000]);
        network.flush(0);
    }
    network.read(1);
    network.route.down.loss = 1.0;
    network
}

/// Sends five messages a second, and gives those that arrive.
fn stream(network: &mut Network, flow: Flow, count: u64, size: usize) -> Vec<Vec<u8>> {
    let mut arrived = Vec::new();
    for id in 0..count {
        // A full queue may keep them out until the silence is taken for an outage.
        network.run_until(secs(5), |network| network[0].admits(size, &on(flow)) == Ok(true));
        network.say_with(0, payload(id, size), on(flow));
        network.run_for(millis(200));
        let messages = std::iter::from_fn(|| network[1].take_message());
        arrived.extend(messages.filter(|it| it.flow == flow).map(|it| it.data));
    }
    arrived
}

#[test]
fn unreliable_messages_keep_arriving_in_bounded_memory_also_past_reliable_ones() {
    for settings in all_modes() {
        for (flow, reliable) in
            [(Flow::UnreliableUnsequenced, 0), (Flow::UnreliableSequenced, 100_000)]
        {
            let mut network = silenced(&settings);
            network.say(0, vec![1; reliable]);
            let arrived = stream(&mut network, flow, 3000, 200);
            assert!(
                arrived == (0..3000).map(|id| payload(id, 200)).collect::<Vec<_>>(),
                "{}",
                arrived.len()
            );
            assert!(
                network[0].packets_in_flight() < 200
                    && network[0].health(network.now).backlog.messages < 10
            );

            network.route.down.loss = 0.0;
            network.flush(0);
            assert_eq!(network.read(1).concat().len(), reliable);
        }
    }
}

#[test]
fn they_leave_at_the_last_known_rate() {
    let mut network = silenced(&native());
    let (flow, mut arrived) = (Flow::UnreliableUnsequenced, 0);
    let before = network.wire_bytes;
    network.run_until(secs(100), |network| {
        while network[0].admits(3000, &on(flow)) == Ok(true) {
            network.say_with(0, vec![0; 3000], on(flow));
        }
        arrived += network.read(1).concat().len();
        false
    });
    let (link, sent) = (100 * 8000, network.wire_bytes - before);
    assert!(arrived > link / 2 && sent < link as u64 * 5 / 4, "{arrived} of {sent}");
}

#[test]
fn with_cross_sequencing_they_do_not_pass_and_do_not_block_their_sender() {
    let mut network = silenced(&Settings { cross_sequencing: true, ..native() });
    network.say(0, vec![1; 100_000]);
    assert_eq!(stream(&mut network, Flow::UnreliableSequenced, 500, 200).len(), 0);
    assert_eq!(stream(&mut network, Flow::UnreliableUnsequenced, 50, 200).len(), 50);
}
