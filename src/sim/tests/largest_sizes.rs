//! Sizes and windows near 2 and 4 GiB, whose sums pass a 32-bit `usize`. `make test-platforms` runs
//! these on such a host.

use super::{both_framings, native};
use crate::message::{Flow, NO_LANE, SendOptions};
use crate::protocol::Next;
use crate::settings::Settings;
use crate::sim::traffic::payload;
use crate::sim::{Datagram, Network, Route, secs};
use crate::wire::native::{Frame, Piece};

const SIZES: [u32; 4] = [(1 << 31) - 1, 1 << 31, 3 << 30, u32::MAX];

fn with_sizes(size: u32, settings: Settings) -> Settings {
    let max_message_size = Settings::LARGEST_MESSAGE_LIMIT;
    Settings { receive_window: Some(size), lane_memory: size, max_message_size, ..settings }
}

#[test]
fn the_largest_windows_carry_messages_before_and_after_a_resume() {
    for size in SIZES {
        for settings in both_framings().map(|it| with_sizes(size, it)) {
            let mut network = Network::pair(Route::manet(), &settings, 1);
            let message = payload(0, 50_000);
            network.say(1, message.clone());
            network.flush(1);
            let (state, address) = (network.suspend(0), network.client_address(2));
            let resumed = network.resume(&state, settings, address, secs(60)).unwrap();
            assert_eq!(network.wait_for_move(resumed), Ok(()));
            network.say(1, message.clone());
            network.flush(1);
            assert!(network.read(resumed) == [message.clone(), message]);
            assert_eq!(network[resumed].stats().no_room_packets, 0);
        }
    }
}

#[test]
fn the_largest_lane_memory_carries_messages() {
    for size in SIZES {
        let mut network = Network::pair(Route::manet(), &with_sizes(size, native()), 1);
        let (lane, message) = (network.lane(5), payload(0, 100_000));
        network.say_on(0, lane, message.clone(), SendOptions::new());
        network.flush(0);
        let taken = network[1].take_from_lane(lane);
        assert!(matches!(taken, Ok(Next::Ready(it)) if it.data == message));
    }
}

#[test]
fn the_starts_of_many_largest_messages_are_refused_beyond_the_window() {
    let mut network = Network::pair(Route::clean(), &with_sizes(u32::MAX, native()), 1);
    // The two that the reliable flows wait for come last, and are taken even over the limit.
    for number in (0..20).rev() {
        for flow in Flow::RELIABLE {
            let (lane, total) = (NO_LANE, Settings::LARGEST_MESSAGE_LIMIT as u64);
            let piece =
                Piece { lane, flow, number, tag: 0, after: None, offset: 0, total, data: b"start" };
            let bytes = network[0].forge(0, &Frame::encode_all(&[Frame::Piece(piece)])).unwrap();
            let (from, to) = (network.nodes[0].address, network[0].peer());
            network.deliver(Datagram { from, to, bytes });
        }
    }
    let refused = network[1].stats().no_room_packets;
    assert!((20..40).contains(&refused), "{refused}");
}
