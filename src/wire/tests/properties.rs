//! No bytes make a decoder panic or loop, and what is encoded decodes to the same.

use proptest::prelude::*;

use crate::message::Flow;
use crate::wire::classic::{Chunk, Header, Packet};
use crate::wire::native::{Ack, Frame, Frames, Piece, PieceContext};
use crate::wire::{Malformed, Reader, connection_id, datagram, describe, varint_len, widen};

fn piece_shape() -> impl Strategy<Value = (usize, u64, u16, Option<u64>, u64, u64, Vec<u8>)> {
    let small_or_large = || prop_oneof![0..3u64, 0..1u64 << 40];
    let data = prop::collection::vec(any::<u8>(), 1..200);
    (
        0..4usize,
        small_or_large(),
        prop_oneof![Just(0), any::<u16>()],
        prop::option::of(small_or_large()),
        small_or_large(),
        small_or_large(),
        data,
    )
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn any_bytes_decode_or_fail(first in prop_oneof![Just(0x10), Just(0x80), any::<u8>()], rest in prop::collection::vec(prop_oneof![0..28u8, any::<u8>()], 0..120)) {
        let bytes = [vec![first], rest].concat();
        prop_assert!(Frames::new(&bytes).count() <= bytes.len());
        prop_assert!(Packet::decode(&bytes).map_or(0, |packet| packet.chunks.len()) <= bytes.len() / 4);
        prop_assert!(!describe(&bytes).contains([',', '"', '\n']));
        prop_assert!(connection_id(&bytes).is_none() || bytes.len() >= 9);
    }

    #[test]
    fn varints_come_back(value in 0..1u64 << 56, shift in 0..56u32) {
        let bytes = datagram(|writer| writer.varint(value >> shift));
        prop_assert_eq!(bytes.len(), varint_len(value >> shift));
        prop_assert_eq!(Reader::new(&bytes).varint(), Ok(value >> shift));
    }

    #[test]
    fn numbers_widen_across_a_wrap(near in 1u64 << 31..1 << 40, distance in any::<i32>()) {
        let number = near.wrapping_add_signed(distance.into());
        prop_assert_eq!(widen(number as u32, near), Some(number));
    }

    #[test]
    fn pieces_come_back_within_their_stated_overhead(shapes in prop::collection::vec((prop_oneof![Just(0), 0..3u64, 0..1u64 << 40], piece_shape()), 1..8)) {
        let pieces: Vec<_> = shapes.iter().map(|&(lane, (flow, number, tag, after, offset, remainder, ref data))| {
            let (flow, after) = if lane == 0 { (flow, after) } else { (0, None) };
            Piece { lane, flow: Flow::ALL[flow], number, tag, after, offset, total: offset + data.len() as u64 + remainder, data }
        }).collect();
        let (mut context, mut bound) = (PieceContext::default(), 0);
        let bytes = datagram(|writer| for piece in &pieces {
            bound += context.overhead(piece, true) + piece.data.len();
            context.encode(piece, writer);
        });
        prop_assert!(bytes.len() <= bound);
        prop_assert!(Frames::new(&bytes).eq(pieces.into_iter().map(|piece| Ok(Frame::Piece(piece)))));
    }

    #[test]
    fn acknowledgements_come_back(runs in prop::collection::vec((1..3u64, prop_oneof![1..4u64, 1..400u64]), 0..40)) {
        let mut end = 100_000;
        let received = runs.iter().map(|(gap, length)| {
            end -= gap + length;
            end + gap..end + gap + length
        });
        let ack = Frame::Ack(Ack { arrival_micros: 5, delay_micros: 32, window: 2048, repaired: 3, received: received.collect() });
        let bytes = datagram(|writer| ack.encode(writer));
        prop_assert!(Frames::new(&bytes).eq([Ok(ack)]));
    }
}

#[test]
fn a_chunk_of_length_zero_is_an_error_not_a_loop() {
    let packet = Packet { header: Header::control(1, 2), chunks: vec![Chunk::Heartbeat(3)] };
    let padded = [datagram(|writer| packet.encode(writer)), vec![0; 8]].concat();
    assert_eq!(Packet::decode(&padded), Err(Malformed("chunk too short")));
}
