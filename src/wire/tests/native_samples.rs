//! The sample packets of `docs/native-framing.md`. Releases must keep talking to each other, so
//! these bytes never change.

use crate::message::Flow;
use crate::wire::classic::{LaneLimits, Offer};
use crate::wire::native::{Ack, Frame, Frames, Header, Kind, Piece, PieceContext, Repair, Signal};
use crate::wire::{CloseFrame, Reader, datagram};

const HEADER: Header = Header { kind: Kind::Plain, id: 0x0102_0304, path: 0, number: 7 };

fn documented(text: &str) -> Vec<u8> {
    assert!(
        include_str!("../../../docs/native-framing.md").contains(text),
        "not in the docs: {text}"
    );
    super::traces::from_hex(&text.replace(' ', "").into())
}

#[track_caller]
fn assert_sample(frames: &[Frame], text: &str) {
    let bytes = [documented("80 01020304 00000007"), documented(text)].concat();
    let encoded = datagram(|writer| {
        HEADER.encode(writer);
        let mut context = PieceContext::default();
        for frame in frames {
            match frame {
                Frame::Piece(piece) => context.encode(piece, writer),
                _ => frame.encode(writer),
            }
        }
    });
    assert_eq!(encoded, bytes);
    let mut reader = Reader::new(&bytes);
    assert_eq!(Header::decode(&mut reader), Ok(HEADER));
    assert_eq!(Frames::new(reader.rest()).collect::<Result<Vec<_>, _>>().unwrap(), frames);
}

fn whole(flow: Flow, number: u64, data: &[u8]) -> Piece<'_> {
    Piece { lane: 0, flow, number, tag: 0, after: None, offset: 0, total: data.len() as u64, data }
}

#[test]
fn two_small_messages() {
    let pieces = [(300, b"hi"), (301, b"yo")]
        .map(|(number, data)| Frame::Piece(whole(Flow::default(), number, data)));
    assert_sample(&pieces, "90 ac02 02 6869 80 02 796f");
}

#[test]
fn part_of_a_tagged_cross_sequenced_message() {
    let piece = Piece {
        tag: 9,
        after: Some(4),
        offset: 1000,
        total: 1103,
        ..whole(Flow::UnreliableSequenced, 2, b"abc")
    };
    assert_sample(&[Frame::Piece(piece)], "df 02 09 04 e807 64 03 616263");
}

#[test]
fn acknowledgements() {
    let ack = |received| {
        Frame::Ack(Ack {
            arrival_micros: 1_000_000,
            delay_micros: 160,
            window: 262_144,
            repaired: 1,
            received,
        })
    };
    assert_sample(&[ack(vec![150..200, 100..148])], "02 c801 000f4240 0a 8002 01 03 320230");
    assert_sample(&[ack(vec![9..10, 6..8, 3..5])], "03 0a 000f4240 0a 8002 01 01 6d");
}

#[test]
fn probe_with_a_skip() {
    assert_sample(
        &[Frame::Ping, Frame::Skip { flow: Flow::ReliableUnsequenced, numbers: 5..8 }],
        "01 05 05 03",
    );
}

#[test]
fn protected_message_and_repair() {
    let message = Frame::Piece(whole(Flow::ReliableUnsequenced, 0, b"x"));
    assert_sample(&[Frame::Protected(&[0xA0, 1, b'x']), message], "06 a0 01 78");
    assert_sample(&[Frame::Repair(Repair { sources: 0b101, symbol: &[0, 1, 2] })], "07 05 000102");
}

#[test]
fn signals() {
    assert_sample(&[Frame::Challenge(0x1122_3344_5566_7788)], "0c 1122334455667788");
    let keep_alive =
        crate::wire::native::KeepAlive { interval: crate::sim::secs(25), is_set: true };
    assert_sample(&[Frame::Ping, Frame::KeepAlive(keep_alive)], "01 13 a8c301");
    let frames = [
        CloseFrame::Shutdown,
        CloseFrame::ShutdownAck,
        CloseFrame::ShutdownComplete,
        CloseFrame::Abort,
    ];
    assert_sample(&frames.map(Frame::Close), "08 09 0a 0b");
}

#[test]
fn a_request_on_a_new_lane() {
    let piece =
        |number, data| Frame::Piece(Piece { lane: 3, ..whole(Flow::default(), number, data) });
    let finish = Frame::Signal(3, Signal::Finish(132));
    assert_sample(
        &[finish, piece(0, b"\x09a"), piece(66, b"hi")],
        "16 03 8401 14 03 80 02 0961 80 02 6869",
    );
}

#[test]
fn lane_signals() {
    let signals = [
        (3, Signal::Skip { start: 66, count: 66 }),
        (3, Signal::Reset(7)),
        (2, Signal::Stop(7)),
        (2, Signal::Read(8192)),
        (0, Signal::Retired(5)),
    ];
    let frames = signals.map(|(lane, signal)| Frame::Signal(lane, signal));
    assert_sample(&frames, "15 03 42 42 17 03 07 18 02 07 19 02 8040 1a 05");
}

#[test]
fn compressed_pieces_and_silence() {
    let data = [0x01, 0x04, 0x00, 0xFB, 0xFF, 0x80, 0x02, b'h', b'i'];
    let frame =
        crate::wire::native::Compressed { entry: 9, is_kept: true, sources: 0b1010, data: &data };
    assert!(frame.dictionary().eq([5, 7]));
    assert_sample(&[Frame::Compressed(frame)], "1d 09 04 05 09 010400fbff 80026869");
    assert_sample(&[Frame::Silence], "1b");
}

#[test]
fn offer_with_lanes() {
    let offer = Offer {
        version: 1,
        features: Offer::REPAIR
            | Offer::RESTART
            | Offer::KEEP_ALIVE
            | Offer::LANES
            | Offer::RADIO_SILENCE
            | Offer::COMPRESSION,
        max_message_size: 64 << 20,
        lanes: LaneLimits { count: 10_000, memory: 64 << 20 },
        application: 0,
        socket_buffer: 212_992,
    };
    let bytes = documented("01 007d 04000000 01 02 904e 02 04 80808020 04 03 80800d");
    assert_eq!((Offer::decode(&bytes), offer.encode()), (Some(offer), bytes));
}

#[test]
fn offer() {
    let offer = Offer {
        version: 1,
        features: Offer::REPAIR | Offer::RESTART | Offer::KEEP_ALIVE,
        max_message_size: 64 << 20,
        ..Offer::default()
    };
    let bytes = documented("01 000d 04000000");
    assert_eq!(offer.encode(), bytes);
    let with_parameters = [bytes, documented("07 02 abcd 8001 00")].concat();
    assert_eq!(Offer::decode(&with_parameters), Some(offer));
    assert_eq!(Offer::decode(&with_parameters[..10]), None);
}
