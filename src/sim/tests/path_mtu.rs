//! Paths that drop large packets without a word.

use super::{encrypted, native};
use crate::sim::workloads::{Bulk, run_bulk};
use crate::sim::{Network, Route, for_each_seed, millis, secs};

#[test]
fn packets_shrink_and_what_was_queued_still_arrives() {
    for_each_seed(4, |seed| {
        for (settings, largest) in
            [(native(), 1400), (encrypted(), 972), (native(), 548), (native(), 300)]
        {
            let mut network = Network::pair(Route::manet(), &settings, seed);
            let mut transfer = [Bulk::new((0, 1), 3000)];
            run_bulk(&mut network, &mut transfer, secs(2));
            network.route.black_hole = Some(largest);
            run_bulk(&mut network, &mut transfer, secs(30));
            let found = usize::from(network[0].health(network.now).path_mtu);
            assert!(found <= largest && found > largest * 8 / 10, "{found} for {largest}");
            assert!(transfer[0].longest_gap < secs(8), "{:?}", transfer[0]);
        }
    });
}

#[test]
fn a_lone_message_gets_through_a_black_hole() {
    for (largest, size) in [(700, 1000), (385, 420)] {
        let mut network =
            Network::pair(Route { black_hole: Some(largest), ..Route::clean() }, &native(), 1);
        network.say(0, vec![7; size]);
        assert!(network.run_until(secs(3), |network| network[0].is_flushed()));
        assert_eq!(network.read(1), [vec![7; size]]);
    }
}

#[test]
fn the_search_goes_on_after_a_change_of_port() {
    let mut network =
        Network::pair(Route { black_hole: Some(1000), ..Route::clean() }, &native(), 1);
    let mut transfer = [Bulk::new((1, 0), 3000)];
    let seen = network.record();
    let is_searching = || seen.borrow().iter().any(|sent| (480..=512).contains(&sent.bytes.len()));
    assert!(network.run_until(secs(10), |network| {
        transfer[0].turn(network);
        is_searching()
    }));
    network.nodes[0].address = network.client_address(1);
    run_bulk(&mut network, &mut transfer, secs(20));
    assert!((960..=1000).contains(&network[1].health(network.now).path_mtu));
}

#[test]
fn packets_grow_again_when_the_black_hole_is_gone() {
    let mut network =
        Network::pair(Route { black_hole: Some(700), ..Route::new(256.0, 20, 0.0) }, &native(), 1);
    let mut transfer = [Bulk::new((0, 1), 3000)];
    run_bulk(&mut network, &mut transfer, secs(30));
    assert!(network[0].health(network.now).path_mtu <= 700);
    network.route.black_hole = None;
    run_bulk(&mut network, &mut transfer, secs(130));
    assert_eq!(network[0].health(network.now).path_mtu, 1450);
}

#[test]
fn random_loss_and_outages_never_shrink_them() {
    for_each_seed(30, |seed| {
        let route = Route::new(256.0, 50, 40.0).with(|link| link.burst = 1.0 + (seed % 5) as f64);
        let mut network = Network::pair(route, &native(), seed);
        network.route.outages = vec![secs(20)..secs(30), secs(31)..secs(40)];
        for second in 0..120 {
            // Bulk first, then one message at a time.
            if second < 60 || network[0].is_flushed() {
                let size = if second < 60 { 16_000 } else { 1400 };
                if network[0].send_room() > size {
                    network.say(0, vec![0; size]);
                }
            }
            network.run_until(millis(1000), |network| {
                assert_eq!(network[0].health(network.now).path_mtu, 1450);
                network.read(1);
                false
            });
        }
    });
}

#[test]
fn loss_among_reordered_packets_raises_no_suspicion() {
    for_each_seed(3, |seed| {
        let route = Route::new(10_000.0, 20, 25.0)
            .with(|link| (link.jitter, link.burst) = (millis(40), 3.0));
        let mut network = Network::pair(route, &native(), seed);
        let mut transfer = [Bulk::new((0, 1), 1024)];
        run_bulk(&mut network, &mut transfer, secs(3));
        let seen = network.record();
        run_bulk(&mut network, &mut transfer, secs(10));
        let count = |sizes: std::ops::Range<usize>| {
            seen.borrow().iter().filter(|datagram| sizes.contains(&datagram.bytes.len())).count()
        };
        let (shrunk, full) = (count(480..513), count(1400..1451));
        assert!(shrunk * 50 < full, "{shrunk} shrunk packets beside {full} full ones");
    });
}

#[test]
fn both_framings_keep_within_the_routes_mtu_and_follow_its_changes() {
    for settings in super::all_modes() {
        let mut network = Network::pair(Route::manet(), &settings, 1);
        assert_eq!(network[0].may_fragment(), settings.classic_framing);
        for (route, expected) in
            [(Some(1392), 1392), (Some(600), 600), (Some(9000), 1450), (None, 1450)]
        {
            network[0].set_route_mtu(0, route);
            let (now, seen) = (network.now, network.record());
            network[0].forget_path(now);
            network.say(0, vec![0; 30_000]);
            network.flush(0);
            assert_eq!(
                seen.borrow().iter().map(|datagram| datagram.bytes.len()).max(),
                Some(expected)
            );
            assert_eq!(network.read(1).len(), 1);
        }
    }
}
