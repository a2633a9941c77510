//! Health tells what holds a sender back.

use super::both_framings;
use crate::message::SendOptions;
use crate::settings::Settings;
use crate::sim::{Network, Route, millis};
use crate::stats::Limit;

/// Offers and reads up to so many kilobytes each tenth of a second. After a time to settle, every
/// reading must give `expected`.
#[track_caller]
fn assert_limit(network: &mut Network, (offered, read): (usize, usize), expected: Limit) {
    for tick in 0..200 {
        let (mut to_send, mut to_read) = (offered, read);
        network.run_until(millis(100), |network| {
            while to_send > 0 && network[0].admits(1000, &SendOptions::new()) == Ok(true) {
                network.say(0, [0; 1000]);
                to_send -= 1;
            }
            while to_read > 0 && network[1].take_message().is_some() {
                to_read -= 1;
            }
            false
        });
        let limit = network[0].health(network.now).limited_by;
        assert!(tick < 150 || limit == expected, "{limit:?} at {tick}");
    }
}

#[test]
fn each_limit_is_named_for_as_long_as_it_holds() {
    const ALL: usize = usize::MAX;
    for settings in both_framings() {
        let mut network = Network::pair(Route::new(2000.0, 20, 1.0), &settings, 1);
        assert_limit(&mut network, (0, ALL), Limit::Application);
        assert_limit(&mut network, (ALL, ALL), Limit::Link);
        assert_limit(&mut network, (5, ALL), Limit::Application);
        assert_limit(&mut network, (ALL, 5), Limit::PeerWindow);
        assert_limit(&mut network, (ALL, 0), Limit::PeerWindow);
        network[0].reconfigure(Settings { rate_limit: Some(50_000), ..settings });
        assert_limit(&mut network, (ALL, ALL), Limit::RateLimit);
        network.begin_outage(millis(20_000));
        assert_limit(&mut network, (ALL, ALL), Limit::Outage);
        assert_limit(&mut network, (1, ALL), Limit::Application);
    }
}
