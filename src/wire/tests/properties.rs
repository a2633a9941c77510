//! No bytes make a decoder panic or loop, and what is encoded decodes to the same.

use std::net::{IpAddr, SocketAddr};

use proptest::prelude::*;

use crate::message::Flow;
use crate::wire::classic::{Chunk, Header, Packet};
use crate::wire::native::{
    self, Ack, AddressList, Frame, Frames, Kind, MOST_ADDRESSES, MOST_PATHS, PathEnd, PathList,
    Piece, PieceContext, Repair,
};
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

fn path_end() -> impl Strategy<Value = PathEnd> {
    any::<(u32, bool)>().prop_map(|(interface, is_standby)| PathEnd { interface, is_standby })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn any_bytes_decode_or_fail(first in prop_oneof![Just(0x10), Just(0x80), Just(0x88), 0x70..0x75u8, any::<u8>()], rest in prop::collection::vec(prop_oneof![0..28u8, any::<u8>()], 0..120)) {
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
    fn headers_come_back_on_every_path(path in 0..MOST_PATHS, odd in any::<Option<bool>>(), near in 1u64 << 27..1 << 40, distance in -(1i64 << 27)..1 << 27) {
        let (kind, number) = (odd.map_or(Kind::Plain, |odd| Kind::Sealed { odd }), near.wrapping_add_signed(distance));
        let bytes = datagram(|writer| native::Header { kind, id: 9, path, number: number as u32 }.encode(writer));
        let header = native::Header::decode(&mut Reader::new(&bytes)).unwrap();
        prop_assert_eq!((header.kind, header.id, header.path, header.widen(near)), (kind, 9, path, Some(number)));
    }

    #[test]
    fn the_frames_of_paths_come_back(sequence in 0..1u64 << 56, ends in prop::array::uniform(prop::option::of(path_end())), addresses in prop::collection::vec((path_end(), any::<(IpAddr, u16)>().prop_map(SocketAddr::from)), 0..=MOST_ADDRESSES), path in 0..MOST_PATHS) {
        let ack = Ack { arrival_micros: 5, delay_micros: 32, window: 2048, repaired: 3, received: vec![7..9, 0..4] };
        let frames = [
            Frame::Paths(PathList { sequence, ends }),
            Frame::Addresses(AddressList { sequence, addresses }),
            Frame::AckRequest(path),
            Frame::RelayedAck(path, ack),
            Frame::RelayedRepair(path, sequence, Repair { sources: 5, symbol: b"symbol" }),
        ];
        let bytes = Frame::encode_all(&frames);
        prop_assert!(Frames::new(&bytes).eq(frames.into_iter().map(Ok)));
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

#[test]
fn a_path_or_an_address_out_of_range_is_an_error() {
    for (bytes, reason) in [
        (&[0x72, 8][..], "no such path"),
        (&[0x73, 1, 0x01], "only an acknowledgement can be relayed"),
        (&[0x71, 1, 17], "too many addresses"),
        (&[0x71, 1, 1, 0, 5], "unknown address family"),
        (&[0x70, 1, 1, 0x80, 0x80, 0x80, 0x80, 0x20], "no such interface"),
    ] {
        assert_eq!(Frames::new(bytes).next(), Some(Err(Malformed(reason))));
    }
}
