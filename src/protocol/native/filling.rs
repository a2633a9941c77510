//! Fills a packet from the outbox: with pieces of messages, skips and the signals of lanes.

use super::compression::{Outcome, Packer, Space};
use super::encryption::TAG_LENGTH;
use crate::message::Flow;
use crate::protocol::outbox::{Candidate, Label, Outbox, OutgoingMessage, Payload, Span};
use crate::protocol::path::Path;
use crate::time::Time;
use crate::wire::Writer;
use crate::wire::native::{Frame, HEADER_LENGTH, Piece, PieceContext};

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
    while let Some((candidate, is_paced)) = next(outbox) {
        let (message, label) = outbox.inspect(&candidate);
        let mut piece = piece_of(message, label, &candidate.span);
        // In two packets, an unreliable message would be lost twice as often.
        let must_stay_whole = !piece.flow.is_reliable() && piece.data.len() <= whole_packet;
        let may_be_large = must_stay_whole && payload.spans.is_empty();
        let keep_free = if may_be_large { reserve } else { unsuitable };
        let is_empty = payload.spans.is_empty();
        let space = Space { keep_free, whole_packet, is_empty };
        match packer.as_mut().map_or(Outcome::Declined, |it| it.offer(&piece, space, writer)) {
            Outcome::Packed(length) => piece.data = &piece.data[..length],
            Outcome::Full => break,
            Outcome::Declined => {
                let room = writer.room().saturating_sub(keep_free);
                let has_remainder = candidate.span.range().end < piece.total;
                if context.overhead(&piece, has_remainder) + piece.data.len() > room {
                    let fits = room.saturating_sub(context.overhead(&piece, true));
                    if !is_empty && (fits < SMALLEST_SPLIT || must_stay_whole) || fits == 0 {
                        break;
                    }
                    piece.data = &piece.data[..fits];
                }
                context.encode(&piece, writer);
            }
        }
        has_resend |= candidate.is_resend;
        if candidate.is_urgent {
            path.on_urgent();
        }
        let length = piece.data.len();
        payload.spans.push(outbox.take(now, &candidate, length, is_paced));
    }
    if let Some(packer) = packer {
        let data = payload.spans.iter().map(|span| span.length as usize).sum();
        payload.entries = packer.finish(data, writer);
    }
    let stats = path.stats_mut();
    stats.retransmitted_packets += u64::from(has_resend);
    stats.sent_packets += u64::from(!has_resend && !payload.spans.is_empty());
}

/// How much of the writer's room a packet had better leave unused.
pub fn unsuitable(path: &Path, outbox: &Outbox, writer: &Writer) -> usize {
    match path.data_size(outbox.demand()) {
        size if size < path.packet_size() => writer.room().saturating_sub(size - HEADER_LENGTH),
        _ => 0,
    }
}

#[inline]
pub fn piece_of<'a>(message: &'a OutgoingMessage, label: Label, span: &Span) -> Piece<'a> {
    Piece {
        lane: message.lane,
        flow: message.flow,
        number: label.number,
        tag: message.tag,
        after: label.after,
        offset: span.offset.into(),
        total: message.data.len() as u64,
        data: &message.data[span.bytes()],
    }
}

pub fn write_skips(outbox: &mut Outbox, writer: &mut Writer, payload: &mut Payload) {
    outbox.skips_mut().on_sent();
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
