//! Lanes: opening, sharing the link, credit, limits and ending.

use std::time::Duration;

use super::{classic, native};
use crate::error::{ErrorKind, Result};
use crate::message::{Fate, LaneId, SendOptions};
use crate::protocol::{Connection, LaneEvent, Next};
use crate::settings::Settings;
use crate::sim::traffic::payload;
use crate::sim::workloads::{Bulk, quantile};
use crate::sim::{Network, Route, for_each_seed, millis, secs};
use crate::stats::CloseReason;

const PLAIN: SendOptions = SendOptions::new();

impl Network {
    /// Opens a lane from node 0, and has node 1 accept it.
    pub(super) fn lane(&mut self, priority: u8) -> LaneId {
        let lane = self[0].open_lane(priority, b"").unwrap();
        self[0].announce_lane(lane).unwrap();
        assert!(self.run_until(secs(60), |network| network[1].accept_lane() == Some(lane)));
        lane
    }

    #[track_caller]
    pub(super) fn say_on(
        &mut self,
        node: usize,
        lane: LaneId,
        data: impl Into<Vec<u8>>,
        options: SendOptions,
    ) {
        let (now, data) = (self.now, data.into());
        assert_eq!(self[node].lane_admits(lane, data.len(), &options), Ok(true));
        self[node].send_on_lane(now, lane, data, &options);
    }

    /// Sends from node 0 for as long as there is room.
    fn fill(&mut self, lane: LaneId, size: usize) {
        while self[0].lane_admits(lane, size, &PLAIN) == Ok(true) {
            self.say_on(0, lane, vec![0; size], PLAIN);
        }
    }

    /// How many bytes each lane delivers while all are kept full.
    fn race<const N: usize>(
        &mut self,
        lanes: [(LaneId, usize); N],
        length: Duration,
    ) -> [usize; N] {
        let mut delivered = [0; N];
        self.run_until(length, |network| {
            for (&(lane, size), delivered) in lanes.iter().zip(&mut delivered) {
                network.fill(lane, size);
                *delivered += drain(&mut network[1], lane);
            }
            false
        });
        delivered
    }
}

fn drain(end: &mut Connection, lane: LaneId) -> usize {
    if let Ok(Next::Ready(length)) = end.read_lane(lane, usize::MAX, |_| ()) { length } else { 0 }
}

/// What there is to read, with `$` for the end.
fn text(end: &mut Connection, lane: LaneId) -> Result<String> {
    let mut text = String::new();
    loop {
        match end.take_from_lane(lane)? {
            Next::Ready(message) => text += &String::from_utf8(message.data).unwrap(),
            Next::Nothing => return Ok(text),
            Next::End => return Ok(text + "$"),
        }
    }
}

#[test]
fn the_first_message_opens_a_lane_and_is_answered_in_one_round_trip() {
    for (opener, other) in [(0, 1), (1, 0)] {
        let mut network = Network::pair(Route::clean(), &native(), 1);
        let lane = network[opener].open_lane(9, b"chat").unwrap();
        network.run_for(secs(1));
        assert!(!network[other].has_incoming_lane());
        network.say_on(opener, lane, "ping", PLAIN);
        network[opener].finish_lane(lane).unwrap();
        network.run_for(millis(22));
        assert_eq!(network[other].accept_lane(), Some(lane));
        assert_eq!(network[other].poll_lane_event(), Some(LaneEvent::Readable(lane)));
        let status = network[other].lane_status(lane).unwrap();
        assert_eq!((status.label, status.priority), (&b"chat"[..], 9));
        assert_eq!(text(&mut network[other], lane).unwrap(), "ping$");
        network.say_on(other, lane, "pong", PLAIN);
        network[other].release_lane(lane);
        network.run_for(millis(22));
        assert!(network[opener].has_lane_event());
        assert_eq!(text(&mut network[opener], lane).unwrap(), "pong$");
        assert_eq!(network[opener].stats().sent_bytes, 4);
    }
}

#[test]
fn a_request_beside_bulk_and_an_unread_lane_takes_about_one_round_trip() {
    for priority in [5, 9] {
        let mut network = Network::pair(Route::manet(), &native(), 1);
        let [bulk, unread] = [(); 2].map(|()| network.lane(5));
        let mut times = Vec::new();
        for _ in 0..100 {
            network.race([(bulk, 1024)], millis(200));
            let (start, lane) = (network.now, network[0].open_lane(priority, b"rpc").unwrap());
            network.say_on(0, lane, [1; 64], PLAIN);
            network[0].finish_lane(lane).unwrap();
            assert!(network.run_until(secs(20), |network| {
                [bulk, unread].into_iter().for_each(|lane| network.fill(lane, 1024));
                drain(&mut network[1], bulk);
                network[1].accept_lane();
                if drain(&mut network[1], lane) > 0 {
                    network.say_on(1, lane, [2; 64], PLAIN);
                    network[1].release_lane(lane);
                }
                drain(&mut network[0], lane) > 0
            }));
            network[0].release_lane(lane);
            times.push((network.now - start).div_duration_f64(millis(100)));
        }
        let median = quantile(times, 0.5);
        println!("priority {priority}: a median of {median:.2} round trips");
        assert!(median <= 1.5);
    }
}

#[test]
fn equal_priorities_share_evenly_whatever_their_sizes_and_a_higher_one_takes_all() {
    let mut network = Network::pair(Route::manet(), &native(), 1);
    let lanes = [100, 1000, 30_000].map(|size| (network.lane(5), size));
    let shares = network.race(lanes, secs(30));
    let (least, most) = (shares.iter().min().unwrap(), shares.iter().max().unwrap());
    assert!(*least > 1_000_000 && *most < least * 11 / 10, "{shares:?}");
    network[0].set_lane_priority(lanes[1].0, 6).unwrap();
    network.race(lanes, secs(2));
    let [one, raised, other] = network.race(lanes, secs(10));
    assert!(one + other < raised / 50, "{one} {raised} {other}");
}

#[test]
fn the_four_flows_share_with_lanes_as_one_more() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    let (lane, mut flow, mut in_lane) = (network.lane(5), Bulk::new((0, 1), 1000), 0);
    network.run_until(secs(20), |network| {
        flow.turn(network);
        network.fill(lane, 1000);
        in_lane += drain(&mut network[1], lane);
        false
    });
    assert!((0.9..1.1).contains(&(in_lane as f64 / flow.delivered as f64)));
}

#[test]
fn one_lane_fills_a_long_fast_link_as_a_flow_does() {
    for route in [0.0, 1.0].map(|loss| Route::new(50_000.0, 300, loss).queue(600)) {
        let mut network = Network::pair(route.clone(), &native(), 1);
        let lane = network.lane(5);
        let [in_lane] = network.race([(lane, 16_000)], secs(20));
        let (mut network, mut flow) =
            (Network::pair(route, &native(), 1), Bulk::new((0, 1), 16_000));
        crate::sim::workloads::run_bulk(&mut network, std::slice::from_mut(&mut flow), secs(20));
        println!("{in_lane} bytes in a lane, and {} in a flow", flow.delivered);
        assert!(in_lane as f64 > 0.9 * flow.delivered as f64);
    }
}

#[test]
fn lanes_that_nobody_reads_hold_up_nothing_and_stay_within_their_memory() {
    let settings = Settings { lane_memory: 1 << 20, max_message_size: 100_000, ..native() };
    let mut network = Network::pair(Route::new(20_000.0, 10, 2.0), &settings, 1);
    let unread: Vec<_> = (0..50).map(|_| network.lane(9)).collect();
    network.run_until(secs(5), |network| {
        unread.iter().for_each(|&lane| network.fill(lane, 3000));
        false
    });
    let bound = (1 << 20) + 100_064 + 50 * (17 << 10);
    assert!((bound / 2..bound).contains(&network[1].held_bytes()));
    assert!(network[0].stats().unsent.bytes < bound as u64);
    assert_eq!(network[1].stats().no_room_packets, 0);

    let lane = network.lane(1);
    assert!(network.race([(lane, 3000)], secs(2))[0] > 500_000);
    network.say(0, "flow");
    network[0].watch_lane_room(unread[7], 3000);
    network.run_for(secs(1));
    assert_eq!((network.read_text(1), network[0].poll_lane_event()), ("flow".into(), None));
    assert!(network.run_until(secs(5), |network| {
        drain(&mut network[1], unread[7]);
        network[0].poll_lane_event() == Some(LaneEvent::Writable(unread[7]))
    }));
    assert_eq!(network[0].lane_admits(unread[7], 3000, &PLAIN), Ok(true));
}

#[test]
fn a_lost_packet_holds_up_only_its_own_lane() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    let [photo, chat] = [(); 2].map(|()| network.lane(5));
    network.record_if(|datagram| !super::contains(&datagram.bytes, b"pixels"));
    network.say_on(0, photo, "pixels", PLAIN);
    network.run_for(millis(10));
    network.say_on(0, chat, "hello", PLAIN);
    network.run_for(millis(30));
    assert_eq!([photo, chat].map(|lane| text(&mut network[1], lane).unwrap()), ["", "hello"]);
}

#[test]
fn cancelling_and_expiry_work_within_a_lane() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    let [lane, other] = [(); 2].map(|()| network.lane(5));
    let tagged = PLAIN.tag(7).receipt(true);
    network.begin_outage(secs(3));
    network.say_on(0, lane, "old", tagged);
    network.say_on(0, lane, "brief", PLAIN.time_to_live(secs(1)).receipt(true));
    network.say_on(0, other, "kept", PLAIN.tag(7));
    network.say_with(0, "flow", PLAIN.tag(7));
    network.run_for(millis(100));
    assert_eq!(network[0].cancel_on_lane(lane, 7).unwrap().packets, 1);
    network.say_on(0, lane, "new", tagged);
    network.run_for(secs(10));
    assert_eq!([lane, other].map(|lane| text(&mut network[1], lane).unwrap()), ["new", "kept"]);
    assert_eq!(network.read_text(1), "flow");
    let receipts = std::iter::from_fn(|| network[0].poll_receipt()).map(|it| (it.id, it.fate));
    assert!(receipts.eq([(1, Fate::Cancelled), (2, Fate::Expired), (5, Fate::Acknowledged)]));
}

#[test]
fn each_direction_is_reset_or_stopped_by_itself_with_its_code() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    let [reset, stopped] = [(); 2].map(|()| network.lane(5));
    [reset, stopped].into_iter().for_each(|lane| network.fill(lane, 1000));
    network.run_for(millis(100));
    network[0].reset_lane(reset, 41).unwrap();
    network[1].stop_lane(stopped, u32::MAX).unwrap();
    [reset, stopped].into_iter().for_each(|lane| network.say_on(1, lane, "back", PLAIN));
    network.run_for(secs(1));
    assert_eq!(text(&mut network[1], reset).unwrap_err().reset_code(), Some(41));
    assert_eq!(network[0].lane_admits(reset, 1, &PLAIN).unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(
        network[0].lane_admits(stopped, 1, &PLAIN).unwrap_err().reset_code(),
        Some(u32::MAX)
    );
    assert_eq!([reset, stopped].map(|lane| text(&mut network[0], lane).unwrap()), ["back"; 2]);
    assert!(network[0].is_flushed());
}

#[test]
fn a_close_delivers_what_lanes_have_queued_and_is_no_finish() {
    for_each_seed(20, |seed| {
        let mut network = Network::pair(Route::manet(), &native(), seed);
        let [finished, open] = [(); 2].map(|()| network[0].open_lane(5, b"").unwrap());
        [finished, open].into_iter().for_each(|lane| network.say_on(0, lane, "last", PLAIN));
        network[0].release_lane(finished);
        network.close(0);
        assert_eq!(network.wait_closed(0), CloseReason::Local);
        network.wait_closed(1);
        while network[1].accept_lane().is_some() {}
        assert_eq!(
            [finished, open].map(|it| text(&mut network[1], it).unwrap()),
            ["last$", "last"]
        );
    });
}

#[test]
fn an_end_that_reads_no_more_lets_its_peer_close() {
    let mut network = Network::pair(Route::manet(), &native(), 1);
    let lanes = [network.lane(5), network[0].open_lane(5, b"").unwrap()];
    network.race([(lanes[0], 1000)], secs(1));
    network[1].stop_reading();
    let now = network.now;
    for lane in [lanes, lanes].concat() {
        network[0].send_on_lane(now, lane, vec![0; 1 << 20], &PLAIN);
    }
    network.close(0);
    assert_eq!(network.wait_closed(0), CloseReason::Local);
}

#[test]
fn ten_thousand_lanes_are_open_at_once_and_ended_ones_make_room() {
    let mut network = Network::pair(Route::new(20_000.0, 10, 5.0), &native(), 1);
    for _ in 0..2 {
        let lanes: Vec<_> = (0..10_000).map(|_| network[0].open_lane(5, b"").unwrap()).collect();
        let error = network[0].open_lane(5, b"").unwrap_err();
        assert!(error.kind() == ErrorKind::TooManyLanes && error.to_string().contains("10000"));
        for &lane in &lanes {
            network.say_on(0, lane, payload(lane, 20), PLAIN);
            network[0].release_lane(lane);
        }
        assert_eq!(network[0].admits_lane(), Ok(false));
        network.run_for(secs(5));
        let mut accepted = 0;
        while let Some(lane) = network[1].accept_lane() {
            assert_eq!(network[1].peek_lane(lane), Ok(Next::Ready((&payload(lane, 20)[..], 0))));
            network[1].release_lane(lane);
            accepted += 1;
        }
        network.run_for(secs(5));
        assert_eq!(accepted, 10_000);
        assert!((0..2).all(|node| network[node].has_no_trace_of_lanes()));
    }
}

#[test]
fn the_smaller_limit_holds_and_a_lane_that_has_ended_does_not_count() {
    let mut network = Network::new(Route::clean(), Settings { max_lanes: 1, ..native() }, 1);
    network.establish(native());
    let lane = network.lane(5);
    assert_eq!(network[0].admits_lane().unwrap_err().kind(), ErrorKind::TooManyLanes);
    (0..2).for_each(|node| network[node].finish_lane(lane).unwrap());
    network.run_for(secs(1));
    assert_eq!(network[0].open_lane(5, &[0; 256]).unwrap_err().kind(), ErrorKind::InvalidArgument);
    assert_eq!(network.lane(5), lane + 2);
    assert_eq!(text(&mut network[0], lane).unwrap(), "$");
}

#[test]
fn without_lanes_at_both_ends_opening_one_names_the_cause() {
    let fault = |network: &mut Network, node| {
        let error = network[node].open_lane(5, b"").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        error.to_string()
    };
    for (server, cause) in
        [(classic(), "native framing"), (Settings { max_lanes: 0, ..native() }, "MaximumLanes")]
    {
        let mut network = Network::new(Route::clean(), server, 1);
        network.establish(native());
        assert!((0..2).all(|node| fault(&mut network, node).contains(cause)));
    }
    let mut network = Network::new(Route::clean(), native(), 1);
    network.establish(Settings { is_first_release: true, ..native() });
    assert!((0..2).all(|node| fault(&mut network, node).contains("a release that has none")));
}

#[test]
fn a_signal_that_is_raised_in_a_long_outage_arrives_after_it() {
    let mut network = Network::pair(Route::clean(), &native(), 1);
    let lane = network.lane(5);
    network.begin_outage(secs(120));
    network.say_on(0, lane, "x".repeat(100_000), PLAIN.time_to_live(secs(5)));
    network.run_for(secs(1));
    // Urgent packets take what the window has left, so that only probes leave from then on.
    for _ in 0..50 {
        network.say_with(0, [0; 300], PLAIN.priority(9));
    }
    network.run_for(secs(10));
    assert!(network[0].is_in_outage());
    network.say_on(0, lane, "after", PLAIN);
    network.run_for(secs(130));
    assert_eq!(text(&mut network[1], lane).unwrap(), "after");
}

#[test]
fn each_end_learns_what_the_other_speaks() {
    let mut network =
        Network::new(Route::clean(), Settings { application: u32::MAX, ..native() }, 1);
    network.establish(native());
    assert_eq!([0, 1].map(|node| network[node].peer_application()), [u32::MAX, 0]);
}

/// A program may first look when the peer has closed already.
#[test]
fn what_the_peer_told_in_the_handshake_outlasts_the_connection() {
    let server = Settings { application: 7, max_message_size: 5000, ..native() };
    let mut network = Network::new(Route::clean(), server, 1);
    network.establish(native());
    network[0].abort(CloseReason::Aborted);
    assert_eq!((network[0].peer_application(), network[0].max_message_size()), (7, 5000));
}

/// The stored files are both ends of one connection, and never change. Each end had a lane half
/// read, with a cancelled message, more under way and a finish, and another lane not yet accepted.
#[test]
fn states_saved_in_format_2_open_whole() {
    let path =
        |end| format!("{}/tests/vectors/saved/v2-lanes-{end}.bin", env!("CARGO_MANIFEST_DIR"));
    let mut network = Network::new(Route::clean(), native(), 1);
    let [client, server] = ["client", "server"].map(|end| {
        let state = std::fs::read(path(end)).unwrap();
        Connection::restore(network.now, native(), &state, network.new_rng()).unwrap()
    });
    for (address, mut end) in [server.peer(), client.peer()].into_iter().zip([client, server]) {
        // Each has the secret for its own return only, so they are joined as they are.
        end.continue_without_resuming();
        network.add(address, end);
    }
    network.run_for(secs(5));
    for (node, order) in [(0, [1, 3, 2]), (1, [1, 2, 3])] {
        let end = &mut network[node];
        assert!(std::iter::from_fn(|| end.accept_lane()).eq(order));
        assert_eq!(text(end, 1).unwrap(), format!("unread lost {} unsent$", "y".repeat(3000)));
        assert_eq!(text(end, order[2]).unwrap(), "unaccepted");
        let status = end.lane_status(order[2]).unwrap();
        assert_eq!((status.label, status.priority), (&b"other"[..], 3));
    }
}
