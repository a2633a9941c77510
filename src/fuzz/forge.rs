//! Well-formed packets with wild fields, which get further than damaged ones.

use rand::RngExt;
use rand::rngs::StdRng;

use super::mutate::{FILLER, mutate, noise, number, pick};
use super::{lanes, paths};
use crate::message::{Flow, NO_LANE};
use crate::wire::classic::{
    Block, BlockFlow, Chunk, Ends, Header, Items, LaneLimits, Offer, Packet, SAck, Subject,
};
use crate::wire::native::{Ack, Compressed, Frame, KeepAlive, Piece, Repair};
use crate::wire::{CloseFrame, datagram};

const CLOSE_FRAMES: [CloseFrame; 4] = [
    CloseFrame::Shutdown,
    CloseFrame::ShutdownAck,
    CloseFrame::ShutdownComplete,
    CloseFrame::Abort,
];

pub fn payload(rng: &mut StdRng) -> &'static [u8] {
    &[FILLER; 1900][..pick(rng, &[1, 1, 2, 8, 100, 600, 1900])]
}

pub fn varint(rng: &mut StdRng) -> u64 {
    number(rng) % (1 << 56)
}

pub fn frames(rng: &mut StdRng) -> Vec<u8> {
    datagram(|writer| {
        for _ in 0..pick(rng, &[1, 1, 2, 6]) {
            let bytes = noise(rng, 60);
            let deflated = rng.random_bool(0.1).then(|| deflated(rng));
            let frame = match &deflated {
                Some(data) => Frame::Compressed(compressed(rng, data)),
                None => frame(rng, &bytes),
            };
            writer.attempt(|writer| frame.encode(writer));
        }
    })
}

/// A stored block of frames, which may be damaged, or followed by a block that expands a lot.
fn deflated(rng: &mut StdRng) -> Vec<u8> {
    let piece = Frame::Piece(if rng.random() { piece(rng) } else { lane_piece(rng) });
    let inner = if rng.random_bool(0.9) { Frame::encode_all(&[piece]) } else { frames(rng) };
    let length = inner.len() as u16;
    let mut stream = [&[0][..], &length.to_le_bytes(), &(!length).to_le_bytes(), &inner].concat();
    match rng.random_range(0..10) {
        0 => mutate(rng, &mut stream, &inner),
        1 => stream.extend(run_of_copies(pick(rng, &[1, 200, 300]))),
        _ => {}
    }
    stream
}

/// A deflate block with the fixed codes, which repeats the last byte 258 times `count` times.
pub fn run_of_copies(count: usize) -> Vec<u8> {
    let bits = format!("010{}0000000", "1100010100000".repeat(count));
    let byte = |bits: &[u8]| bits.iter().rev().fold(0, |byte, bit| byte << 1 | (bit - b'0'));
    bits.as_bytes().chunks(8).map(byte).collect()
}

fn compressed<'a>(rng: &mut StdRng, data: &'a [u8]) -> Compressed<'a> {
    let entry = if rng.random_bool(0.9) { rng.random_range(0..100) } else { varint(rng) };
    let sources = if rng.random() { 0 } else { varint(rng) };
    Compressed { entry, is_kept: rng.random(), sources, data }
}

fn frame<'a>(rng: &mut StdRng, bytes: &'a [u8]) -> Frame<'a> {
    match rng.random_range(0..300) {
        0..80 => Frame::Piece(piece(rng)),
        200..230 => Frame::Piece(lane_piece(rng)),
        230..260 => lanes::signal(rng),
        260..266 => Frame::Paths(paths::list(rng)),
        266..274 => Frame::Addresses(paths::addresses(rng)),
        274..280 => Frame::AckRequest(paths::id(rng)),
        280..290 => Frame::RelayedAck(paths::id(rng), ack(rng)),
        290.. => {
            let repair = Repair { sources: varint(rng), symbol: bytes };
            Frame::RelayedRepair(paths::id(rng), varint(rng), repair)
        }
        80..130 => Frame::Ack(ack(rng)),
        130..145 => {
            let first = varint(rng);
            Frame::Skip { flow: pick(rng, &Flow::ALL[..2]), numbers: first..first + varint(rng) }
        }
        145..160 => Frame::Protected(&[]),
        160..180 => Frame::Repair(Repair { sources: varint(rng), symbol: bytes }),
        180 => Frame::Silence,
        181..183 => Frame::Ping,
        183..185 => Frame::KeepAlive(KeepAlive {
            interval: crate::sim::millis(varint(rng)),
            is_set: rng.random(),
        }),
        185..187 => Frame::Challenge(number(rng)),
        187..189 => Frame::Response(number(rng)),
        189..192 => Frame::RekeyRequest { generation: varint(rng), message: bytes },
        192..195 => Frame::RekeyReply { generation: varint(rng), message: bytes },
        195..197 => Frame::Suspend { secret: rng.random() },
        197 | 198 => Frame::SuspendAck,
        _ => Frame::Close(pick(rng, &CLOSE_FRAMES)),
    }
}

pub fn piece(rng: &mut StdRng) -> Piece<'static> {
    let data = payload(rng);
    // A message over the limit ends the connection, so that must be rare.
    let limit = if rng.random_bool(0.02) { u64::MAX } else { 20_000 };
    let [offset, remainder] = [(); 2].map(|()| if rng.random() { 0 } else { varint(rng) % limit });
    Piece {
        lane: NO_LANE,
        flow: pick(rng, &Flow::ALL),
        number: varint(rng),
        tag: number(rng) as u16,
        after: rng.random_bool(0.3).then(|| varint(rng)),
        offset,
        total: offset + data.len() as u64 + remainder,
        data,
    }
}

pub fn lane_piece(rng: &mut StdRng) -> Piece<'static> {
    let (lane, number) = (lanes::id(rng), lanes::position(rng));
    Piece { lane, number, flow: Flow::ReliableSequenced, after: None, ..piece(rng) }
}

fn ack(rng: &mut StdRng) -> Ack {
    let (mut end, mut received) = (varint(rng), Vec::new());
    while end > 0 && rng.random_bool(0.8) {
        let start = end.saturating_sub(1 + varint(rng));
        received.push(start..end);
        end = start.saturating_sub(1 + varint(rng));
    }
    Ack {
        arrival_micros: number(rng) as u32,
        delay_micros: varint(rng),
        window: varint(rng),
        repaired: number(rng) as u8,
        received,
    }
}

pub fn offer(rng: &mut StdRng) -> Offer {
    let [max_message_size, count, memory, application, socket_buffer] =
        [(); 5].map(|()| number(rng) as u32);
    // Without the key, an offer of encryption ends the handshake.
    let features = if rng.random() { u16::MAX } else { rng.random() } & !Offer::ENCRYPTION;
    let (version, lanes) = (pick(rng, &[1, 1, 2, 255]), LaneLimits { count, memory });
    Offer { version, features, max_message_size, lanes, application, socket_buffer }
}

pub fn header(rng: &mut StdRng, id: u32) -> Header {
    let ends = Ends { first: rng.random(), last: rng.random() };
    let (flow, tsn) = (pick(rng, &Flow::ALL), number(rng) as u32);
    Header::control(id, number(rng) as u32).with_data(flow, tsn, ends, rng.random())
}

pub fn classic_packet(rng: &mut StdRng, id: u32) -> Vec<u8> {
    let bytes = noise(rng, 200);
    let chunks = (0..pick(rng, &[1, 1, 2, 4])).map(|_| chunk(rng, &bytes)).collect();
    let packet = Packet { header: header(rng, id), chunks };
    datagram(|writer| packet.encode(writer))
}

fn chunk<'a>(rng: &mut StdRng, bytes: &'a [u8]) -> Chunk<'a> {
    match rng.random_range(0..200) {
        0..80 => Chunk::Data { tag: number(rng) as u16, payload: &payload(rng)[1..] },
        80..130 => Chunk::SAck(SAck {
            cumulative: [(); 3].map(|()| (number(rng) as u32).wrapping_sub(1)),
            received: None,
            blocks: blocks(rng),
        }),
        130..160 => Chunk::Cancelled(blocks(rng)),
        160..170 => Chunk::Timestamp(number(rng)),
        170..180 => Chunk::TimestampAck(number(rng)),
        180..199 => {
            let proof = rng.random();
            let subject =
                Subject { server_id: rng.random(), port: rng.random(), nonce: number(rng) };
            let controls = [
                Chunk::Suspend { public_key: bytes },
                Chunk::SuspendAck { sealed_secret: bytes },
                Chunk::SimpleSuspend,
                Chunk::SimpleSuspendAck,
                Chunk::Resume { proof },
                Chunk::ResumeAck,
                Chunk::ReEstablish { proof },
                Chunk::ReEstablishAck,
                Chunk::Inquiry(subject, bytes),
                Chunk::Gone(subject, bytes),
            ];
            pick(rng, &controls)
        }
        _ => Chunk::Close(pick(rng, &CLOSE_FRAMES)),
    }
}

fn blocks(rng: &mut StdRng) -> Vec<Block> {
    let count = rng.random_range(0..4);
    let block = |_| {
        let (first, other) = (number(rng) as u32, number(rng) as u32);
        let items = match rng.random() {
            true => Items::Ranges(vec![(first, first.wrapping_add(other))]),
            false => Items::Singles(vec![first, other]),
        };
        Block { flow: BlockFlow(pick(rng, &[1, 2, 4])), items }
    };
    (0..count).map(block).collect()
}
