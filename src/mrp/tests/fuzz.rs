//! Damaged and forged frames among real ones. `docs/fuzzing.md` describes the target.

use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use super::{Pair, lossy, route};
use crate::fuzz::mutate::{mutate, noise, number, pick};
use crate::mrp::frame::{Frame, LONGEST_MESSAGE};
use crate::mrp::receiver::{MOST_UNREAD, Options};

/// Afterwards the two fall silent, and a message still passes.
fn mrp(rng: &mut StdRng) -> u64 {
    const INPUTS: u64 = 300;
    let options = Options {
        ack_copies: pick(rng, &[None, Some(1), Some(4)]),
        list_acks: rng.random(),
        suppress_duplicates: pick(rng, &[None, Some(Duration::from_secs(1))]),
    };
    let mut pair = Pair::new(lossy(pick(rng, &[0.0, 0.3])), options, rng.random::<u32>().into());
    for _ in 0..INPUTS {
        let side = rng.random_range(0..2);
        let peer = route(if rng.random_bool(0.8) { 1 - side as u16 } else { rng.random() });
        let rest = noise(rng, LONGEST_MESSAGE + 1);
        let sent = pair.stations[side].sender.send(pair.now, route(1 - side as u16).peer, b"real");
        let id = sent.as_ref().map_or(0, |(id, _)| id.wrapping_sub(number(rng) as u16));
        sent.into_iter().for_each(|(_, frame)| pair.emit(side, frame));

        let forged = [Frame::Data { id, message: &rest }, Frame::Ack { id, more: &rest }];
        let mut bytes = pick(rng, &forged).encode();
        if rng.random_bool(0.3) {
            mutate(rng, &mut bytes, &rest);
        }
        let station = &mut pair.stations[side];
        if let Some(answer) = station.receive(pair.now, &pair.options, peer, &bytes) {
            assert!(matches!(Frame::decode(&bytes), Some(Frame::Data { .. })));
            assert!(matches!(Frame::decode(&answer), Some(Frame::Ack { .. })));
        }
        assert!(station.receiver.unread.len() <= MOST_UNREAD);
        pair.run_for(Duration::from_millis(pick(rng, &[0, 0, 1, 10, 500])));
    }
    pair.settle();
    pair.send(b"again");
    pair.settle();
    assert_eq!(pair.delivered.last().unwrap(), b"again");
    INPUTS
}

mod targets {
    #[test]
    fn mrp() {
        crate::fuzz::fuzz("mrp", 20, super::mrp);
    }
}
