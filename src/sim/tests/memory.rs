//! What received data holds, and keeping that to a budget.

use super::{both_framings, on};
use crate::message::Flow;
use crate::sim::traffic::payload;
use crate::sim::{Network, Route, for_each_seed, millis, secs};

#[test]
fn a_partial_message_takes_memory_as_its_bytes_arrive() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::manet(), &settings, 1);
        network.say(0, vec![0; 32 << 20]);
        for _ in 0..20 {
            network.run_for(millis(200));
            let (held, arrived) =
                (network[1].held_bytes(), network[1].stats().wire_bytes_received as usize);
            assert!((arrived / 2..4 * arrived).contains(&held), "{held} for {arrived}");
            assert!(network[1].health(network.now).awaits_data);
        }
        network[0].cancel(Flow::ReliableSequenced, 0);
        network.run_for(secs(5));
        assert!(network[1].held_bytes() < 1000);
        assert!(!network[1].health(network.now).awaits_data);
    }
}

#[test]
fn a_budget_is_kept_and_loses_nothing() {
    const BUDGET: usize = 50_000;
    for_each_seed(6, |seed| {
        for settings in both_framings() {
            let mut network = Network::pair(Route::manet(), &settings, seed);
            network[1].limit_held_bytes(Some(BUDGET));
            let (count, size) = [(1, 300_000), (30, 10_000), (3000, 20)][seed as usize % 3];
            let flow = Flow::RELIABLE[seed as usize % 2];
            let mut messages: Vec<_> = (0..count).map(|id| payload(id, size)).collect();
            for message in &messages {
                let now = network.now;
                network[0].send(now, message.clone(), &on(flow));
            }
            let mut most = 0;
            network.run_until(secs(20), |network| {
                most = most.max(network[1].held_bytes());
                false
            });
            assert!((BUDGET / 2..=BUDGET).contains(&most), "{most}");

            network[1].limit_held_bytes(None);
            let mut arrived = Vec::new();
            assert!(network.run_until(secs(20), |network| {
                arrived.extend(network.read(1));
                arrived.len() == messages.len()
            }));
            if !flow.is_sequenced() {
                [&mut arrived, &mut messages].into_iter().for_each(|all| all.sort());
            }
            assert!(arrived == messages);
        }
    });
}
