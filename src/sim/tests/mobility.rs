//! New addresses, and suspending to resume elsewhere.

use super::{all_modes, classic, contains, encrypted, native, on};
use crate::error::ErrorKind;
use crate::event::Event;
use crate::message::Flow;
use crate::protocol::{Connection, SAVED_HEADER_LENGTH, describe, saved_length};
use crate::settings::Settings;
use crate::sim::traffic::payload;
use crate::sim::workloads::{Bulk, run_bulk};
use crate::sim::{Datagram, Network, Route, for_each_seed, millis, secs};
use crate::stats::{CloseReason, State};

fn modes() -> impl Iterator<Item = Settings> {
    all_modes().into_iter().chain([Settings { key_exchange: true, ..classic() }])
}

/// Starts to resume node 0's state, or node 1's on the listener's side.
fn start_resume(network: &mut Network, side: usize, state: &[u8]) -> usize {
    let address = if side == 0 { network.client_address(2) } else { network.server_address(2) };
    // The state alone must do, without the key.
    network.resume(state, native(), address, secs(60)).unwrap()
}

fn messages(first: u64) -> Vec<Vec<u8>> {
    (first..first + 8).map(|id| payload(id, 3000)).collect()
}

/// Both sides have unread, unacknowledged and unsent messages.
fn busy_pair(route: Route, settings: &Settings, seed: u64) -> Network {
    let mut network = Network::pair(route, settings, seed);
    for index in 0..8 {
        (0..2).for_each(|node| _ = network.say(node, messages(100 * node as u64).remove(index)));
        network.run_for(millis(if index == 0 { 500 } else { 10 }));
    }
    network
}

#[track_caller]
fn assert_all_arrive(network: &mut Network, nodes: [usize; 2]) {
    nodes.into_iter().for_each(|node| network.flush(node));
    assert!(network.read(nodes[1]) == messages(0) && network.read(nodes[0]) == messages(100));
}

#[test]
fn either_side_resumes_elsewhere_with_all_its_messages_at_heavy_loss() {
    for_each_seed(10, |seed| {
        for settings in modes() {
            let side = (seed % 2) as usize;
            let mut network = busy_pair(Route::new(256.0, 50, 30.0), &settings, seed);
            let state = network.suspend(side);
            assert_eq!(network.read(side).len(), 0);
            network.run_for(secs(30));
            let mut nodes = [0, 1];
            nodes[side] = start_resume(&mut network, side, &state);
            assert_eq!(network.wait_for_move(nodes[side]), Ok(()));
            assert_all_arrive(&mut network, nodes);
            assert_eq!(network[nodes[side]].key_name().is_some(), !settings.keys.is_empty());
        }
    });
}

/// It must ask for the window with a number that none of the half-sent message has.
#[test]
fn a_resumed_classic_sender_with_a_closed_window_loses_nothing() {
    for flow in Flow::RELIABLE {
        let settings = Settings { receive_window: Some(5000), ..classic() };
        let mut network = Network::pair(Route::clean(), &settings, 1);
        let sent: Vec<_> = (0..10).map(|id| payload(id, 4000)).collect();
        network.say_with(0, sent[0].clone(), on(flow));
        network.flush(0);
        sent[1..].iter().for_each(|it| _ = network.say_with(0, it.clone(), on(flow)));
        network.run_for(secs(5));
        assert!(!network[0].has_credit() && !network[0].is_flushed());
        let state = network.suspend(0);
        let client = start_resume(&mut network, 0, &state);
        network.run_for(secs(30));
        let mut read = Vec::new();
        network.run_until(secs(60), |network| {
            read.extend(network.read(1));
            network[client].is_flushed()
        });
        assert!(read == sent, "{flow:?}");
    }
}

#[test]
fn any_one_packet_of_a_move_may_be_lost() {
    for settings in [native(), encrypted()] {
        for lost in 0..24 {
            let mut network = busy_pair(Route::clean(), &settings, 1);
            network.lose_nth(lost);
            let state = network.suspend(0);
            let node = start_resume(&mut network, 0, &state);
            assert_eq!(network.wait_for_move(node), Ok(()));
            assert_all_arrive(&mut network, [node, 1]);
        }
    }
}

#[test]
fn when_both_suspend_at_once_one_goes_first() {
    for_each_seed(8, |seed| {
        for settings in all_modes() {
            let mut network = busy_pair(Route::manet(), &settings, seed);
            let now = network.now;
            (0..2).for_each(|node| network[node].suspend(now, millis(0), secs(60)).unwrap());
            let outcomes =
                [0, 1].map(|node| network.wait_for_move(node).map_err(|error| error.kind()));
            let winner = usize::from(outcomes[1].is_ok());
            assert_eq!(
                (outcomes[winner], outcomes[1 - winner]),
                (Ok(()), Err(ErrorKind::Suspended))
            );
            let state = network[winner].save(network.now).unwrap();
            let mut nodes = [0, 1];
            nodes[winner] = start_resume(&mut network, winner, &state);
            assert_all_arrive(&mut network, nodes);
        }
    });
}

#[test]
fn the_peer_waits_in_silence_and_is_warned() {
    for settings in modes() {
        let mut network = busy_pair(Route::clean(), &settings, 1);
        network.suspend(0);
        network.run_for(secs(1));
        let seen = network.record();
        network.run_for(secs(10));
        assert_eq!((seen.borrow().len(), network[1].state()), (0, State::PeerSuspended));
        assert_eq!(
            network[1].admits(1, &Default::default()).unwrap_err().kind(),
            ErrorKind::Suspended
        );
        assert!(matches!(network.nodes[1].events[1..], [(_, Event::PeerSuspended(_)), ..]));
    }
}

#[test]
fn a_suspension_whose_answer_never_comes_leaves_both_connected() {
    for settings in all_modes() {
        let mut network = busy_pair(Route::clean(), &settings, 1);
        let (now, server) = (network.now, network.nodes[1].address);
        network.record_if(move |datagram| datagram.from != server);
        network[0].suspend(now, millis(0), secs(3)).unwrap();
        assert_eq!(network.wait_for_move(0).unwrap_err().kind(), ErrorKind::NoAnswer);
        network.tap = None;
        assert_all_arrive(&mut network, [0, 1]);
        assert_eq!(network[1].state(), State::Connected);
    }
}

#[test]
fn a_state_resumes_once_even_if_two_try_at_the_same_time() {
    for_each_seed(10, |seed| {
        let mut network =
            busy_pair(Route::manet(), &[native(), encrypted()][(seed % 2) as usize], seed);
        let state = network.suspend(0);
        let rivals = [(); 2].map(|()| start_resume(&mut network, 0, &state));
        let outcomes = rivals.map(|node| network.wait_for_move(node).map_err(|error| error.kind()));
        let winner = usize::from(outcomes[1].is_ok());
        assert_eq!((outcomes[winner], outcomes[1 - winner]), (Ok(()), Err(ErrorKind::Refused)));
        let late = start_resume(&mut network, 0, &state);
        assert_eq!(network.wait_for_move(late).unwrap_err().kind(), ErrorKind::Refused);
        assert_eq!((network.read(late).len(), network.read(rivals[1 - winner]).len()), (0, 0));
        assert_all_arrive(&mut network, [rivals[winner], 1]);
    });
}

#[test]
fn a_suspend_that_the_resume_has_overtaken_suspends_nothing() {
    for settings in [native(), encrypted()] {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        network.run_for(secs(5));
        // So that the request is repeated.
        network.route.up.delay = secs(2);
        let (client, mut suspends) = (network.nodes[0].address, 0);
        let seen = network.record_if(move |datagram| {
            suspends += u32::from(datagram.from == client);
            datagram.from != client || suspends == 1
        });
        let state = network.suspend(0);
        let late = seen.take().into_iter().rfind(|datagram| datagram.from == client).unwrap();
        network.route = Route::clean();
        start_resume(&mut network, 0, &state);
        assert!(network.run_until(secs(5), |network| network[1].state() == State::Connected));
        network.deliver(late);
        assert_eq!(network[1].state(), State::Connected);
        let again = start_resume(&mut network, 0, &state);
        assert_eq!(network.wait_for_move(again).unwrap_err().kind(), ErrorKind::Refused);
    }
}

#[test]
fn a_resume_survives_a_change_of_port_and_its_replay_moves_nothing() {
    let mut network = busy_pair(Route::clean(), &encrypted(), 1);
    let state = network.suspend(0);
    let seen = network.record();
    let node = start_resume(&mut network, 0, &state);
    network.run_until(secs(1), |_| {
        seen.borrow().iter().any(|datagram| describe(&datagram.bytes).contains("Reply"))
    });
    let reply = seen.borrow().last().unwrap().clone();
    network.deliver(reply);
    network.nodes[node].address = network.client_address(2);
    assert_eq!(network.wait_for_move(node), Ok(()));
    let stranger = network.client_address(9);
    seen.take().into_iter().for_each(|old| network.deliver(Datagram { from: stranger, ..old }));
    assert_all_arrive(&mut network, [node, 1]);
    assert_eq!(network.peer_of(1), Some(node));
}

#[test]
fn held_back_messages_go_only_after_the_resume() {
    for settings in all_modes() {
        let mut network =
            Network::pair(Route::clean(), &Settings { hold_back_odd: true, ..settings }, 1);
        "abcd".chars().for_each(|letter| _ = network.say(0, letter.to_string()));
        network.run_for(secs(5));
        assert_eq!(network.read_text(1), "a");
        let state = network.suspend(0);
        let node = start_resume(&mut network, 0, &state);
        network.flush(node);
        assert_eq!(network.read_text(1), "bcd");
    }
}

#[test]
fn a_bad_state_gives_a_clear_error() {
    let mut network = busy_pair(Route::clean(), &encrypted(), 1);
    let state = network.suspend(0);
    assert!(!contains(&state, &encrypted().keys[0].bytes));
    assert_eq!(saved_length(&state[..SAVED_HEADER_LENGTH]), Ok(state.len()));
    let mut fault = |bytes: &[u8]| {
        let error =
            Connection::restore(network.now, native(), bytes, network.new_rng()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::BadState);
        error.to_string()
    };
    for index in (0..40).chain((40..state.len()).step_by(501)) {
        assert!(fault(&state[..index]).contains("cut short"));
        let mut altered = state.clone();
        altered[index] ^= 1;
        assert!(fault(&altered).contains(if index < 8 { "not one of" } else { "altered" }));
    }
    assert!(fault(&[0x78, 0x56, 0x34, 0x12, 0, 0]).contains("IHMC"));
    let mut newer = state.clone();
    newer[11] = 3;
    let checksum = crc32fast::hash(&newer[..20]).to_be_bytes();
    newer[20..24].copy_from_slice(&checksum);
    assert!(fault(&newer).contains("format 3, from a newer library"));
}

#[test]
fn a_plain_state_is_refused_where_a_key_is_set() {
    let mut network = busy_pair(Route::clean(), &native(), 1);
    let state = network.suspend(0);
    let error =
        Connection::restore(network.now, encrypted(), &state, network.new_rng()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Security);
}

/// The stored files are both ends of one connection, and never change. A new format adds its own.
#[test]
fn states_saved_in_format_1_open_whole() {
    for mode in ["native", "classic", "encrypted"] {
        let mut network = Network::new(Route::clean(), native(), 1);
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vectors/saved");
        let [client, server] = ["client", "server"]
            .map(|end| std::fs::read(format!("{folder}/v1-{mode}-{end}.bin")).unwrap());
        let restored = [client, server].map(|state| {
            Connection::restore(network.now, native(), &state, network.new_rng()).unwrap()
        });
        let addresses = [restored[1].peer(), restored[0].peer()];
        let mut ends = restored.into_iter().zip(addresses);
        let nodes = [(); 2].map(|()| {
            ends.next().map(|(connection, address)| network.add(address, connection)).unwrap()
        });
        // Each has the secret for its own return only, so they are joined as they are.
        nodes.into_iter().for_each(|node| network[node].continue_without_resuming());
        assert_all_arrive(&mut network, nodes);
        assert_eq!(network[0].stats().sent_bytes, 24_000);
        assert_eq!(network[0].key_name(), (mode == "encrypted").then_some("key-1"));
    }
}

#[test]
fn traffic_follows_a_new_address_within_two_round_trips() {
    for settings in [native(), encrypted()] {
        for (sender, host) in [(0, 1), (1, 1), (0, 2), (1, 2)] {
            let mut network = Network::pair(Route::clean(), &settings, 1);
            let mut transfer = [Bulk::new((sender, 1 - sender), 1024)];
            run_bulk(&mut network, &mut transfer, secs(2));
            let address = network.client_address(host);
            network.nodes[0].address = address;
            let seen = network.record();
            while !seen.borrow().iter().any(|datagram| datagram.from == address) {
                run_bulk(&mut network, &mut transfer, millis(1));
            }
            run_bulk(&mut network, &mut transfer, millis(70));
            let before = transfer[0].delivered;
            // Two round trips after the first packet arrived, with the bottleneck's queue.
            run_bulk(&mut network, &mut transfer, millis(70));
            assert!(transfer[0].delivered > before, "sender {sender}, host {host}");
            assert_eq!(network[1].peer(), address);
        }
    }
}

#[test]
fn no_data_goes_to_an_address_that_has_not_answered() {
    for settings in [native(), encrypted()] {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        let (client, victim) = (network.nodes[0].address, network.client_address(9));
        network.tap = Some(Box::new(move |datagram| {
            datagram.from = if datagram.from == client { victim } else { datagram.from };
            true
        }));
        run_bulk(&mut network, &mut [Bulk::new((1, 0), 1024)], secs(5));
        assert!(
            !network.unclaimed.is_empty()
                && network.unclaimed.iter().all(|challenge| challenge.bytes.len() <= 34)
        );
        assert_eq!(network[1].peer(), client);
    }
}

#[test]
fn reestablishing_moves_either_side_but_needs_keys_in_the_classic_framing() {
    for settings in modes() {
        for side in 0..2 {
            let mut network = busy_pair(Route::manet(), &settings, 1);
            if settings.classic_framing && !settings.key_exchange {
                assert_eq!(
                    network[side].check_reestablish().unwrap_err().kind(),
                    ErrorKind::Unsupported
                );
                continue;
            }
            let address =
                if side == 0 { network.client_address(2) } else { network.server_address(2) };
            let now = network.now;
            network.nodes[side].address = address;
            network[side].reestablish(now, address.port(), secs(5)).unwrap();
            assert_eq!(network.wait_for_move(side), Ok(()));
            assert_all_arrive(&mut network, [0, 1]);
        }
    }
}

#[test]
fn an_unanswered_suspend_leaves_the_peer_able_to_move() {
    for settings in modes() {
        let mut network = Network::pair(Route::clean(), &settings, 1);
        let (now, server) = (network.now, network.nodes[1].address);
        network.record_if(move |datagram| datagram.from == server);
        network[1].suspend(now, millis(0), secs(1)).unwrap();
        assert_eq!(network.wait_for_move(1).unwrap_err().kind(), ErrorKind::NoAnswer);
        network.tap = None;
        network.run_for(secs(3));
        let state = network.suspend(0);
        let moved = start_resume(&mut network, 0, &state);
        assert_eq!(network.wait_for_move(moved), Ok(()));
    }
}

#[test]
fn a_close_that_gives_up_on_a_suspended_peer_does_not_pass_for_orderly() {
    for settings in modes() {
        for (linger, waited, reason) in
            [(None, 10, CloseReason::PeerSilent), (Some(secs(90)), 90, CloseReason::LingerExpired)]
        {
            let mut network = Network::pair(Route::clean(), &settings, 1);
            network.suspend(0);
            let now = network.now;
            network[1].close(now, linger);
            assert_eq!(network.wait_closed(1), reason);
            assert_eq!((network.now - now).as_secs(), waited);
        }
    }
}
