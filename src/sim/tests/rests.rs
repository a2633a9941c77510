//! Time in which nothing was sent must not pass for a slow link.

use super::{both_framings, native};
use crate::sim::workloads::{Bulk, connected, run_bulk};
use crate::sim::{Route, for_each_seed, millis, secs};

#[test]
fn a_burst_after_a_rest_leaves_at_the_links_rate() {
    for_each_seed(8, |seed| {
        for settings in both_framings() {
            let mut network = connected(&Route::new(100_000.0, 10, 0.0), &settings, seed);
            network.say(0, "hello");
            network.run_for(secs(30) + millis(130 * seed));
            for _ in 0..20 {
                network.say(0, vec![0; 1000]);
            }
            assert!(network.run_until(millis(400), |network| network[0].is_flushed()));
        }
    });
}

#[test]
fn traffic_is_back_at_once_after_either_host_was_stopped() {
    for_each_seed(8, |seed| {
        let route = Route::new(4000.0, 20, 1.0);
        let mut network = connected(&route, &native(), seed);
        let mut transfer = [Bulk::new((0, 1), 1024)];
        run_bulk(&mut network, &mut transfer, secs(5) + millis(7 * seed));
        network.nodes[seed as usize % 2].stopped_until = network.now + secs(30);
        network.run_for(secs(30));
        run_bulk(&mut network, &mut transfer, millis(500));
        transfer[0].delivered = 0;
        run_bulk(&mut network, &mut transfer, secs(1));
        let share = transfer[0].share_of_link(&route, secs(1));
        assert!(share > 0.7, "{share}");
    });
}
