//! Fills a packet from the outbox: with pieces of messages, skips and the signals of lanes.

use std::ops::Range;

use super::compression::{Outcome, Packer, Space};
use super::encryption::TAG_LENGTH;
use crate::message::Flow;
use crate::protocol::outbox::{Candidate, Label, Outbox, OutgoingMessage, Payload};
use crate::protocol::path::Path;
use crate::time::Time;
use crate::wire::Writer;
use crate::wire::native::{Frame, HEADER_LENGTH, LONGEST_PIECE_HEADER, Piece, PieceContext};

/// A smaller part of a message is not worth its header.
pub const SMALLEST_SPLIT: usize = 8;
/// No more than this precedes the data of a packet's only piece.
const PIECE_ALLOWANCE: usize = 32;
const MOST_SKIPS_PER_FLOW: usize = 8;

/// How a packet takes its pieces.
pub struct Filling<'a> {
    pub now: Time,
    pub packer: Option<Packer<'a>>,
    /// How much of the packet must stay free.
    pub reserve: usize,
}

/// `next` gives what may leave, and whether it has waited for the pacer.
pub fn write_pieces(
    Filling { now, mut packer, reserve }: Filling,
    path: &mut Path,
    outbox: &mut Outbox,
    writer: &mut Writer,
    payload: &mut Payload,
    next: impl Fn(&Outbox) -> Option<(Candidate, bool)>,
) {
    let mut context = PieceContext::default();
    let waiting = outbox.sendable();
    let per_packet = waiting.messages * path.packet_size() as u64 / waiting.bytes.max(1);
    payload.spans.reserve_exact(per_packet.min(waiting.messages) as usize + 2);
    let mut has_resend = false;
    let whole_packet = path.packet_size() - HEADER_LENGTH - TAG_LENGTH - PIECE_ALLOWANCE;
    let unsuitable = unsuitable(path, outbox, writer).max(reserve);
    let mut is_full = false;
    while !is_full && let Some((candidate, is_paced)) = next(outbox) {
        let (message, label) = outbox.inspect(&candidate);
        let Range { start, end } = candidate.span.bytes();
        let mut at = start;
        while at < end {
            let piece = piece_of(message, label, at..end);
            let is_empty = payload.spans.is_empty() && at == start;
            // In two packets, an unreliable message would be lost twice as often.
            let must_stay_whole = !piece.flow.is_reliable() && piece.data.len() <= whole_packet;
            let keep_free = if must_stay_whole && is_empty { reserve } else { unsuitable };
            let space = Space { keep_free, whole_packet, is_empty };
            let outcome = packer.as_mut().map(|it| it.offer(&piece, space, writer));
            let length = match outcome.unwrap_or(Outcome::Declined) {
                Outcome::Packed(length) => length,
                Outcome::Full => 0,
                Outcome::Declined => {
                    write_piece(piece, must_stay_whole, space, &mut context, writer)
                }
            };
            at += length;
            if length < piece.data.len() {
                // A packer cuts by a guess, so it may have room for more.
                is_full = length == 0 || packer.is_none();
                break;
            }
            if at < end && packer.is_none() && label.after.is_none() {
                at += context.encode_row(message.row(at..end), keep_free, writer);
            }
        }
        if at > start {
            has_resend |= candidate.is_resend;
            if candidate.is_urgent {
                path.on_urgent();
            }
            payload.spans.push(outbox.take(now, &candidate, at - start, is_paced));
        }
    }
    if let Some(packer) = packer {
        let data = payload.spans.iter().map(|span| span.length as usize).sum();
        payload.entries = packer.finish(data, writer);
    }
    let stats = path.stats_mut();
    stats.retransmitted_packets += u64::from(has_resend);
    stats.sent_packets += u64::from(!has_resend && !payload.spans.is_empty());
}

/// Writes as much of the piece as suits the packet, and gives the length of that.
#[inline]
fn write_piece(
    mut piece: Piece,
    must_stay_whole: bool,
    space: Space,
    context: &mut PieceContext,
    writer: &mut Writer,
) -> usize {
    let (room, length) = (writer.room().saturating_sub(space.keep_free), piece.data.len());
    let has_remainder = piece.offset + (length as u64) < piece.total;
    if LONGEST_PIECE_HEADER + length > room
        && context.overhead(&piece, has_remainder) + length > room
    {
        let fits = room.saturating_sub(context.overhead(&piece, true));
        if !space.is_empty && (fits < SMALLEST_SPLIT || must_stay_whole) || fits == 0 {
            return 0;
        }
        piece.data = &piece.data[..fits];
    }
    context.encode(&piece, writer);
    piece.data.len()
}

/// How much of the writer's room a packet had better leave unused.
pub fn unsuitable(path: &Path, outbox: &Outbox, writer: &Writer) -> usize {
    match path.data_size(outbox.demand()) {
        size if size < path.packet_size() => writer.room().saturating_sub(size - HEADER_LENGTH),
        _ => 0,
    }
}

/// The piece for these bytes. In a bundle, it ends at the first seam.
#[inline]
pub fn piece_of(message: &OutgoingMessage, label: Label, bytes: Range<usize>) -> Piece<'_> {
    let index = message.index_at(bytes.start);
    let (start, end) = (message.start_of(index), message.start_of(index + 1));
    Piece {
        lane: message.lane,
        flow: message.flow,
        number: label.number + index as u64,
        tag: message.tag,
        after: label.after,
        offset: (bytes.start - start) as u64,
        total: (end - start) as u64,
        data: &message.data[bytes.start..bytes.end.min(end)],
    }
}

pub fn write_skips(outbox: &mut Outbox, writer: &mut Writer, payload: &mut Payload) {
    outbox.skips_mut().on_sent();
    if outbox.skips().is_empty() {
        return;
    }
    let keep_free = writer.room() / 2;
    for flow in Flow::RELIABLE {
        for numbers in outbox.skips().of(flow).take(MOST_SKIPS_PER_FLOW) {
            let frame = Frame::Skip { flow, numbers: numbers.clone() };
            if writer.room() > keep_free && writer.attempt(|writer| frame.encode(writer)) {
                payload.skips.push((flow, numbers));
            }
        }
    }
}

/// Unlike skips, these wait to hear of their packet. So they cannot ride with a ping, which the
/// path forgets in a long outage.
pub fn write_signals(outbox: &mut Outbox, writer: &mut Writer, payload: &mut Payload) {
    let keep_free = writer.room() / 2;
    while let Some((lane, signal)) = outbox.lanes().signals().next()
        && writer.room() > keep_free
        && writer.attempt(|writer| Frame::Signal(lane, signal).encode(writer))
    {
        payload.signals.push((lane, signal));
        outbox.on_signal_sent();
    }
}
