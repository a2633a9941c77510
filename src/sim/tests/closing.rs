//! Orderly closes, linger times and aborts.

use super::{all_modes, both_framings, contains, native};
use crate::error::ErrorKind;
use crate::message::{Flow, SendOptions};
use crate::protocol::describe;
use crate::settings::Settings;
use crate::sim::{Datagram, Network, Route, millis, secs};
use crate::stats::{Backlog, CloseReason, State};

#[test]
fn both_sides_deliver_everything_whichever_packet_is_lost() {
    for settings in all_modes() {
        for both_close in [false, true] {
            for lost in 0..20 {
                let mut network = Network::pair(Route::clean(), &settings, 1);
                network.lose_nth(lost);
                network.say(0, "goodbye");
                network.say(1, vec![b'x'; 8000]);
                network.close(0);
                if both_close {
                    network.close(1);
                }
                assert_eq!(network.wait_closed(0), CloseReason::Local);
                assert_eq!(
                    network.wait_closed(1),
                    if both_close { CloseReason::Local } else { CloseReason::Peer }
                );
                assert_eq!(
                    (network.read_text(0).len(), network.read_text(1)),
                    (8000, "goodbye".into())
                );
                assert!(network.elapsed() < secs(5));
            }
        }
    }
}

#[test]
fn neither_side_may_send_once_it_knows_of_the_close() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.say(1, vec![0; 30_000]);
        network.close(0);
        network.run_for(millis(25));
        for node in 0..2 {
            assert_eq!(network[node].state(), State::Closing);
            assert_eq!(
                network[node].admits(1, &SendOptions::default()).unwrap_err().kind(),
                ErrorKind::Closed
            );
        }
    }
}

#[test]
fn without_a_linger_time_a_close_outwaits_any_outage() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.begin_outage(secs(500));
        network.say(0, "last words");
        network.close(0);
        assert_eq!(network.wait_closed(0), CloseReason::Local);
        assert_eq!(network.read_text(1), "last words");
    }
}

#[test]
fn a_linger_time_ends_the_wait_and_reports_what_is_left() {
    for settings in both_framings() {
        let settings = Settings { linger: Some(secs(1)), ..settings };
        let mut network = Network::pair(Route::new(64.0, 20, 0.0), &settings, 1);
        network.say(0, "delivered");
        network.say(0, vec![0; 30_000]);
        network.close(0);
        assert_eq!(network.wait_closed(0), CloseReason::LingerExpired);
        assert_eq!(network[0].health(network.now).backlog, Backlog { messages: 1, bytes: 30_000 });
        assert!(network[0].failure().unwrap().to_string().contains("1 message(s), 30000 bytes"));
        assert_eq!(network.wait_closed(1), CloseReason::PeerAborted);
        assert_eq!(network.read_text(1), "delivered");
    }
}

#[test]
fn with_nothing_to_deliver_a_dead_peer_is_not_waited_for() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.nodes[1].is_off = true;
        network.close(0);
        assert_eq!(network.wait_closed(0), CloseReason::Local);
        assert!(network.elapsed() < secs(12));
    }
}

#[test]
fn a_close_waits_until_the_peer_knows_of_a_cancellation() {
    for settings in both_framings() {
        let settings = Settings { repair_percent: 0, ..settings };
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.record_if(|datagram| !super::contains(&datagram.bytes, b"cancelled"));
        network.say_with(0, "cancelled", SendOptions { tag: 1, ..Default::default() });
        network.run_for(millis(1));
        network.say(0, "behind the gap");
        network.run_for(millis(100));
        network.begin_outage(secs(30));
        network[0].cancel(Flow::ReliableSequenced, 1);
        network.close(0);
        assert_eq!(network.wait_closed(1), CloseReason::Peer);
        assert_eq!(network.read_text(1), "behind the gap");
    }
}

#[test]
fn an_abort_tells_the_peer_nothing() {
    for settings in both_framings() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network[0].abort_silently();
        network.run_for(secs(60));
        assert_eq!(network[0].failure().unwrap().kind(), ErrorKind::Aborted);
        assert_eq!(network[1].state(), State::Connected);
    }
}

#[test]
fn a_closer_whose_time_is_up_releases_its_peer_at_once() {
    for settings in all_modes() {
        for (queued, reason) in [(0, CloseReason::Peer), (300_000, CloseReason::PeerAborted)] {
            let route = Route::clean().with(|link| link.jitter = millis(20));
            let mut network = Network::pair(route, &settings, 1);
            network.say(1, vec![0; queued]);
            let (now, began) = (network.now, network.elapsed());
            network[0].close(now, Some(millis(0)));
            assert_eq!(network.wait_closed(0), CloseReason::Local);
            assert_eq!(network.wait_closed(1), reason);
            assert!(network.elapsed() < began + millis(200));
        }
    }
}

#[test]
fn a_cancellation_that_holds_nothing_back_is_no_reason_to_wait_for_a_dead_peer() {
    for settings in both_framings() {
        for flow in [Flow::ReliableSequenced, Flow::ReliableUnsequenced] {
            let mut network = Network::pair(Route::clean(), &settings, 1);
            network.nodes[1].is_off = true;
            network.say_with(0, "cancelled", SendOptions { flow, tag: 1, ..Default::default() });
            network.run_for(millis(100));
            network[0].cancel(flow, 1);
            network.close(0);
            assert_eq!(network.wait_closed(0), CloseReason::Local);
            assert!(network.elapsed() < secs(12));
        }
    }
}

#[test]
fn a_close_that_crosses_cancels_is_orderly() {
    for settings in all_modes() {
        let settings = Settings { repair_percent: 0, ..settings };
        // Each cancel may reach the closer or not, and come before its Shutdown arrives or after.
        for (arriving, delay) in
            (0..8).flat_map(|arriving| [(arriving, 0), (arriving, 400), (arriving, 1500)])
        {
            let mut network = Network::pair(Route::new(1000.0, 500, 0.0), &settings, 1);
            network.run_for(secs(4));
            network.route.down.loss = 1.0;
            for tag in 1..=3 {
                network.say_with(1, "lost", SendOptions { tag, ..Default::default() });
                network.run_for(millis(20));
            }
            network.close(0);
            network.run_for(millis(delay));
            for tag in (1..=3).rev() {
                network.route.down.loss = if arriving >> (tag - 1) & 1 == 1 { 0.0 } else { 1.0 };
                network[1].cancel(Flow::ReliableSequenced, tag);
                network.run_for(millis(30));
            }
            network.route.down.loss = 0.0;
            let reasons = (network.wait_closed(0), network.wait_closed(1));
            assert_eq!(reasons, (CloseReason::Local, CloseReason::Peer), "{arriving} {delay}");
        }
    }
}

#[test]
fn a_cancel_that_holds_nothing_back_does_not_outlast_the_linger_time() {
    for settings in both_framings() {
        let settings = Settings { repair_percent: 0, linger: Some(secs(1)), ..settings };
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.record_if(|datagram| !contains(&datagram.bytes, b"lost"));
        for tag in 1..=2 {
            network.say_with(0, "lost", SendOptions { tag, ..Default::default() });
            network.run_for(millis(1));
        }
        network[0].cancel(Flow::ReliableSequenced, 2);
        network.run_for(millis(300));
        network.begin_outage(secs(100));
        network[0].cancel(Flow::ReliableSequenced, 1);
        network.close(0);
        assert_eq!(network.wait_closed(0), CloseReason::Local);
        assert!(network[0].health(network.now).is_close_unanswered);
    }
}

#[test]
fn a_closer_asks_ever_more_rarely_while_its_peer_is_long_in_delivering() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    network.configure(1, |settings| settings.rate_limit = Some(1000));
    network.say(1, vec![0; 600_000]);
    network.close(0);
    network.run_for(secs(400));
    let seen = network.record();
    network.run_for(secs(100));
    let is_shutdown = |it: &&Datagram| describe(&it.bytes).to_string().contains("Shutdown");
    let tries = seen.borrow().iter().filter(is_shutdown).count();
    assert!((40..100).contains(&tries), "{tries}");
    network.run_for(secs(200));
    assert_eq!((network.read(0).len(), network[0].state()), (1, State::Closed));
}
