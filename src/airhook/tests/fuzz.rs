//! Damaged and forged packets among real ones. `docs/fuzzing.md` describes the target.

use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use super::codec::encode;
use super::{Node, Pair};
use crate::airhook::packet::{Header, LONGEST_MESSAGE, Packet};
use crate::fuzz::mutate::{FILLER, mutate, noise, pick};
use crate::settings::LinkModel;

/// The real packet, with some of its fields changed a little or a lot.
fn forge(real: &[u8], rng: &mut StdRng) -> Vec<u8> {
    let Packet { header, messages, .. } = Packet::decode(real).unwrap();
    let missed = noise(rng, 256);
    let mut step = || if rng.random() { 0 } else { rng.random::<i8>() >> rng.random_range(0..8) };
    let header = Header {
        observed: header.observed.wrapping_add_signed(step()),
        sequence: header.sequence.wrapping_add_signed(step().into()),
        next_message: header.next_message.wrapping_add_signed(step()),
        session: if rng.random_bool(0.1) { rng.random_range(0..6) } else { header.session },
        peer_session: pick(rng, &[header.peer_session, header.peer_session, 0, 1, 2]),
        missed: if rng.random_bool(0.2) { &missed } else { header.missed },
    };
    let more = std::iter::repeat_n(&[FILLER][..], pick(rng, &[0, 0, 0, 1, 127, 256]));
    encode(&header, messages.chain(more))
}

/// Afterwards one side restarts, and the other must serve it.
fn airhook(rng: &mut StdRng) -> u64 {
    const INPUTS: u64 = 300;
    let (loss, delay) = (pick(rng, &[0.0, 0.3, 0.9]), Duration::from_millis(20));
    let mut pair =
        Pair::new(LinkModel { loss, delay, ..Default::default() }, rng.random::<u32>().into());
    for _ in 0..INPUTS {
        let side = rng.random_range(0..2);
        for _ in 0..pick(rng, &[0, 0, 1, 1, 20]) {
            pair.nodes[side].submit(&[FILLER; LONGEST_MESSAGE][..pick(rng, &[1, 1, 30, 256])]);
        }
        let real = pair.nodes[side].transmit(pair.now);
        let mut bytes = forge(&real, rng);
        if rng.random_bool(0.3) {
            mutate(rng, &mut bytes, &real);
        }
        let receiver = &mut pair.nodes[1 - side];
        receiver.delivered.clear();
        let outcome = receiver.receive(pair.now, &bytes);
        assert!(outcome.is_ok() || receiver.delivered.is_empty());
        assert!(receiver.delivered.iter().all(|it| (1..=LONGEST_MESSAGE).contains(&it.len())));
        pair.run_for(Duration::from_millis(pick(rng, &[0, 0, 10, 50, 1500])));
    }
    pair.links.iter_mut().for_each(|link| link.model.loss = 0.0);
    // Not a round number, which a forged packet may have used already.
    pair.nodes[0] = Node::new(0x5EED_1234);
    // Packets under way may still confirm what the old side was only told by a forged one.
    pair.settle();
    pair.nodes[1].submit(b"again");
    pair.settle();
    assert!(pair.nodes[0].delivered.iter().any(|it| it == b"again"));
    INPUTS
}

mod targets {
    #[test]
    fn airhook() {
        crate::fuzz::fuzz("airhook", 20, super::airhook);
    }
}
