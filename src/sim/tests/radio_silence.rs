//! Node 1 listens but does not transmit, and node 0 goes on sending to it.

use super::{all_modes, encrypted, native, on};
use crate::event::Event;
use crate::message::{Flow, SendOptions};
use crate::protocol::Next;
use crate::settings::Settings;
use crate::sim::traffic::payload;
use crate::sim::{Network, Route, for_each_seed, millis, secs};
use crate::stats::{CloseReason, Limit, State};

const RATE: u64 = 8000;

/// The link has been measured.
fn pair(loss_percent: f64, settings: &Settings, seed: u64) -> Network {
    let mut network =
        Network::pair(Route::new(64.0, 100, loss_percent).queue(1000), settings, seed);
    network.say(0, vec![0; 60_000]);
    network.flush(0);
    network.read(1);
    network
}

impl Network {
    /// The notice is not lost.
    fn fall_silent(&mut self) {
        let loss = std::mem::take(&mut self.route.down.loss);
        self.configure(1, |it| it.radio_silence = true);
        self.run_for(secs(1));
        self.route.down.loss = loss;
    }

    fn lift_silence(&mut self) {
        self.configure(1, |it| it.radio_silence = false);
    }

    fn wire_bytes_of(&self, node: usize) -> u64 {
        self[node].stats().wire_bytes_sent
    }

    fn warnings(&self) -> usize {
        self.nodes[0].events.iter().filter(|it| matches!(it.1, Event::PeerSilent(_))).count()
    }
}

#[test]
fn one_notice_is_all_that_leaves_and_own_messages_wait() {
    for settings in all_modes() {
        let mut network = pair(0.0, &settings, 1);
        let (sent, silent) = (network.record(), network.nodes[1].address);
        network.fall_silent();
        for flow in Flow::ALL {
            network.say_with(1, "later", on(flow));
            network.say_with(0, "now", on(flow));
        }
        network.nodes[0].address = network.client_address(2);
        network.run_for(secs(2000));
        let count = sent.take().iter().filter(|it| it.from == silent).count();
        assert_eq!(count, usize::from(!settings.classic_framing));
        assert_eq!(network[1].health(network.now).limited_by, Limit::Outage);
        assert!(settings.classic_framing || network.read_text(1) == "now".repeat(4));
        network.nodes[0].address = network[1].peer();
        network.lift_silence();
        (0..2).for_each(|node| network.flush(node));
        network.run_for(secs(1));
        assert_eq!(network.read_text(0), "later".repeat(4));
    }
}

#[test]
fn the_peer_reports_it_and_neither_warns_nor_gives_up_until_it_is_lifted() {
    let mut network = pair(0.0, &Settings { silence_timeout: Some(secs(20)), ..encrypted() }, 1);
    network.fall_silent();
    network.run_for(secs(3600));
    let health = network[0].health(network.now);
    assert_eq!((health.state, health.limited_by), (State::Connected, Limit::Application));
    assert!(health.peer_radio_silence && network.warnings() == 0);
    network.lift_silence();
    network.run_for(secs(1));
    assert!(!network[0].health(network.now).peer_radio_silence && network.warnings() == 0);
    network.nodes[1].is_off = true;
    assert_eq!(network.wait_closed(0), CloseReason::PeerSilent);
}

#[test]
fn reliable_messages_arrive_through_loss_and_are_not_sent_again_afterwards() {
    for_each_seed(10, |seed| {
        let mut network = pair(15.0, &native(), seed);
        network.fall_silent();
        let (lane, mut arrived) = (network[0].open_lane(5, b"").unwrap(), Vec::new());
        for id in 0..200 {
            let now = network.now;
            network.say(0, payload(id, 500));
            network[0].send_on_lane(now, lane, payload(id, 20), &SendOptions::new());
            network.run_for(millis(500));
            arrived.extend(network.read(1));
        }
        network[0].finish_lane(lane).unwrap();
        network.run_for(secs(60));
        arrived.extend(network.read(1));
        assert!(arrived.into_iter().eq((0..200).map(|id| payload(id, 500))));
        assert_eq!(network[1].accept_lane(), Some(lane));
        assert_eq!(network[1].read_lane(lane, usize::MAX, |_| ()), Ok(Next::Ready(200 * 20)));
        assert_eq!(network[1].peek_lane(lane), Ok(Next::End));

        // Repeats become rare.
        network.run_for(secs(3000));
        let before = network.wire_bytes_of(0);
        network.run_for(secs(600));
        assert!(network.wire_bytes_of(0) - before < 600 * RATE / 25);

        network.route.down.loss = 0.0;
        let before = network.wire_bytes_of(0);
        network.lift_silence();
        network.flush(0);
        assert!(network.wire_bytes_of(0) - before < 20_000);
    });
}

#[test]
fn bulk_keeps_to_the_rate_and_the_window_and_unreliable_messages_pass_it() {
    let mut network = pair(5.0, &native(), 1);
    network.fall_silent();
    let (before, mut sent, mut arrived) = (network.wire_bytes_of(0), 0, Vec::new());
    let mut run = |network: &mut Network, seconds| {
        network.run_until(secs(seconds), |network| {
            while sent < 500 && network[0].admits(1000, &SendOptions::new()) == Ok(true) {
                network.say(0, payload(sent, 1000));
                sent += 1;
            }
            arrived.extend(network.read(1));
            false
        });
        arrived.len()
    };
    run(&mut network, 60);
    assert!((45 * RATE..60 * RATE).contains(&(network.wire_bytes_of(0) - before)));
    assert_eq!(run(&mut network, 300), (256 << 10) / 1064);
    assert_eq!(network[0].health(network.now).limited_by, Limit::PeerWindow);

    for _ in 0..100 {
        network.say_with(0, [1; 1000], on(Flow::UnreliableSequenced));
        network.run_for(millis(500));
    }
    assert!(network.read(1).len() > 85);
    network.lift_silence();
    run(&mut network, 60);
    assert!(arrived.into_iter().eq((0..500).map(|id| payload(id, 1000))));
}

#[test]
fn replaced_messages_do_not_hold_up_their_flow() {
    let mut network = pair(30.0, &native(), 1);
    network.fall_silent();
    for _ in 0..300 {
        network.say_with(0, "position", SendOptions::new().tag(1));
        network.run_for(millis(100));
        network[0].cancel(Flow::ReliableSequenced, 1);
        network.say(0, "chat");
        network.run_for(millis(400));
    }
    network.run_for(secs(300));
    assert_eq!(network.read_text(1).matches("chat").count(), 300);
}

#[test]
fn without_the_notice_it_is_a_one_way_link() {
    let mut network = pair(0.0, &native(), 1);
    network.route.down.loss = 1.0;
    network.configure(1, |it| it.radio_silence = true);
    network.run_for(secs(1));
    network.route.down.loss = 0.0;
    network.say(0, vec![1; 100_000]);
    network.run_for(secs(20));
    network.say_with(0, "position", on(Flow::UnreliableUnsequenced));
    network.run_for(secs(5));
    assert_eq!(network.read_text(1), "position");
    assert!(network.warnings() > 0 && !network[0].health(network.now).peer_radio_silence);
    network.lift_silence();
    network.flush(0);
    assert_eq!(network.read(1), [vec![1; 100_000]]);
}

#[test]
fn a_close_sends_nothing_and_waits_only_briefly_for_the_silence_to_end() {
    use CloseReason::{LingerExpired, Local};
    for (has_message, is_lifted, reason, seconds) in
        [(false, false, Local, 0), (true, false, LingerExpired, 10), (true, true, Local, 5)]
    {
        let mut network = pair(0.0, &native(), 1);
        network.fall_silent();
        let (start, before) = (network.now, network.wire_bytes_of(1));
        if has_message {
            network.say(1, "last");
        }
        network.close(1);
        if is_lifted {
            network.run_for(secs(5));
            network.lift_silence();
        }
        assert_eq!((network.wait_closed(1), (network.now - start).as_secs()), (reason, seconds));
        network.run_for(secs(5));
        assert_eq!(network.wire_bytes_of(1) > before, is_lifted);
        assert_eq!(network.read_text(0), if is_lifted { "last" } else { "" });
    }
}
