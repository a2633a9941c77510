//! Repair packets come only where they help.

use super::{encrypted, native};
use crate::settings::Settings;
use crate::sim::workloads::{Bulk, connected, run_bulk, stream_latency};
use crate::sim::{Network, Route, millis, secs};

fn repairs_in_stream(route: &Route, settings: &Settings) -> (u64, u64) {
    let mut network = connected(route, settings, 1);
    stream_latency(&mut network, 1000);
    (network[0].stats().repair_packets, network[1].stats().repaired_packets)
}

#[test]
fn most_losses_of_a_thin_stream_cost_no_round_trip() {
    for settings in [native(), encrypted()] {
        let (sent, used) = repairs_in_stream(&Route::manet(), &settings);
        assert!((400..=520).contains(&sent) && used > 70, "{sent} sent, {used} used");
    }
}

#[test]
fn a_lone_message_is_covered_too() {
    let mut network = Network::pair(Route::new(1000.0, 300, 0.0), &native(), 1);
    network.lose_first_with(b"chat");
    network.say(0, "chat");
    network.run_for(millis(340));
    assert_eq!(network.read_text(1), "chat");
}

#[test]
fn a_clean_link_gets_none_once_it_has_shown_itself_clean() {
    assert_eq!(repairs_in_stream(&Route::clean(), &native()), (0, 0));
    assert!(repairs_in_stream(&Route::new(1000.0, 300, 0.0), &native()).0 < 50);
}

#[test]
fn bulk_gets_none() {
    let mut network = connected(&Route::manet(), &native(), 1);
    run_bulk(&mut network, &mut [Bulk::new((0, 1), 200)], secs(20));
    assert_eq!(network[0].stats().repair_packets, 0);
}

#[test]
fn the_setting_caps_or_disables_them() {
    let capped = |repair_percent| {
        repairs_in_stream(&Route::manet(), &Settings { repair_percent, ..native() }).0
    };
    assert_eq!(capped(0), 0);
    assert!((80..=112).contains(&capped(10)), "{}", capped(10));
}
