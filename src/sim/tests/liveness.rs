//! Heartbeats, warnings and outages.

use super::{all_modes, both_framings};
use crate::event::Event;
use crate::settings::Settings;
use crate::sim::{Network, Route, millis, secs};
use crate::stats::CloseReason;

#[test]
fn an_idle_connection_sends_a_heartbeat_a_second_unless_they_are_off() {
    for settings in all_modes() {
        for (send_heartbeats, expected) in [(true, 198..=200), (false, 0..=0)] {
            let mut network =
                Network::pair(Route::clean(), &Settings { send_heartbeats, ..settings.clone() }, 1);
            network.run_for(secs(2));
            let seen = network.record();
            network.run_for(secs(100));
            assert!(expected.contains(&seen.borrow().len()), "{}", seen.borrow().len());
            assert_eq!(network.nodes[0].events.len() == 1, send_heartbeats);
        }
    }
}

#[test]
fn silence_is_warned_of_on_the_originals_schedule_and_its_end_once() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.run_for(millis(100));
        network.begin_outage(millis(4200));
        network.run_for(secs(20));
        let tenths = network.nodes[0].events[1..].iter().map(|(_, event)| match event {
            Event::PeerSilent(silence) => ("silent", silence.as_millis() / 100),
            Event::PeerBack(silence) => ("back", silence.as_millis() / 100),
            _ => panic!("{event:?}"),
        });
        assert_eq!(
            tenths.collect::<Vec<_>>(),
            [("silent", 24), ("silent", 36), ("silent", 48), ("back", 50)]
        );
    }
}

#[test]
fn a_silence_time_out_ends_only_an_outage_that_is_longer() {
    for settings in both_framings() {
        let settings = Settings { silence_timeout: Some(secs(10)), ..settings };
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.begin_outage(secs(8));
        network.run_for(secs(20));
        assert_eq!(network[0].failure(), None);
        network.begin_outage(secs(11));
        assert_eq!(network.wait_closed(0), CloseReason::PeerSilent);
    }
}

#[test]
fn data_flows_at_once_after_an_outage_of_hours() {
    for settings in all_modes() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.begin_outage(secs(3 * 3600));
        network.say(0, vec![0; 20_000]);
        network.run_for(secs(3 * 3600));
        assert!(network[0].packets_in_flight() < 100);
        assert!(network.run_until(secs(1), |network| network[0].is_flushed()));
    }
}

#[test]
fn a_route_that_comes_and_goes_is_used_whenever_it_is_there() {
    for settings in both_framings() {
        let outages = (0..30).map(|index| secs(1 + 4 * index)..secs(3 + 4 * index)).collect();
        let mut network = Network::pair(Route { outages, ..Route::clean() }, &settings, 1);
        let mut transfer = [crate::sim::workloads::Bulk::new((0, 1), 1024)];
        crate::sim::workloads::run_bulk(&mut network, &mut transfer, secs(120));
        let share = transfer[0].share_of_link(&network.route, secs(60));
        assert!(share > 0.7, "{share}");
    }
}
