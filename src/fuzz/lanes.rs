//! An erratic application on lanes, and wild frames about them.

use rand::RngExt;
use rand::rngs::StdRng;

use super::forge::varint;
use super::mutate::{FILLER, number, pick};
use crate::message::{LaneId, SendOptions};
use crate::protocol::{Connection, Next};
use crate::sim::millis;
use crate::time::Time;
use crate::wire::native::{Frame, Signal, lane_cost};

/// Mostly one of the first few, which are the ones in use.
pub fn id(rng: &mut StdRng) -> LaneId {
    if rng.random_bool(0.9) { rng.random_range(1..12) } else { varint(rng) }
}

/// Mostly where a message could begin.
pub fn position(rng: &mut StdRng) -> u64 {
    let count = rng.random_range(0..4);
    let near = (0..count).map(|_| lane_cost(pick(rng, &[1, 1, 2, 20, 300]))).sum();
    if rng.random_bool(0.8) { near } else { varint(rng) }
}

pub fn signal(rng: &mut StdRng) -> Frame<'static> {
    let signals = [
        Signal::Skip { start: position(rng), count: position(rng) },
        Signal::Finish(position(rng)),
        Signal::Reset(number(rng) as u32),
        Signal::Stop(number(rng) as u32),
        Signal::Read(position(rng)),
        Signal::Retired(id(rng) / 2),
    ];
    Frame::Signal(id(rng), pick(rng, &signals))
}

/// One thing that an application might do, at times with a lane that it does not hold.
pub fn act(now: Time, connection: &mut Connection, rng: &mut StdRng) {
    let lane = pick(rng, &[connection.held_lanes(), vec![0]].concat());
    match rng.random_range(0..100) {
        0..10 => {
            drop(connection.open_lane(rng.random(), &[FILLER; 300][..pick(rng, &[0, 1, 255, 256])]))
        }
        10..22 => drop(connection.accept_lane()),
        22..62 => {
            let options = SendOptions {
                tag: rng.random_range(0..3),
                retry_timeout: rng.random_bool(0.1).then(|| millis(rng.random_range(0..500))),
                time_to_live: rng.random_bool(0.1).then(|| millis(rng.random_range(0..2000))),
                ..SendOptions::new()
            };
            let size = pick(rng, &[0, 1, 20, 20, 300, 1500, 20_000]);
            match connection.lane_admits(lane, size, &options) {
                Ok(true) => _ = connection.send_on_lane(now, lane, vec![FILLER; size], &options),
                _ => connection.watch_lane_room(lane, size),
            }
        }
        62..66 => drop(connection.cancel_on_lane(lane, rng.random_range(0..3))),
        66..68 => drop(connection.set_lane_priority(lane, rng.random())),
        68..71 => drop(connection.finish_lane(lane)),
        71 => drop(connection.reset_lane(lane, rng.random())),
        72 => drop(connection.stop_lane(lane, rng.random())),
        73..77 => connection.release_lane(lane),
        77..82 => drop(connection.read_lane(lane, pick(rng, &[0, 1, 2000]), |_| ())),
        82..85 => while connection.poll_lane_event().is_some() {},
        _ => {
            while let Ok(Next::Ready(message)) = connection.take_from_lane(lane) {
                assert!(!message.data.is_empty());
            }
        }
    }
}
