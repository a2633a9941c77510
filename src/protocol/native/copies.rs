//! Data that is under way on another path, and waits to be sent on this one too.

use std::collections::VecDeque;

use super::filling::{SMALLEST_SPLIT, piece_of, unsuitable};
use crate::protocol::outbox::{Outbox, Span};
use crate::protocol::path::{Path, SentFrames};
use crate::wire::Writer;
use crate::wire::native::PieceContext;

/// A path that cannot keep up leaves out the oldest.
const MOST_WAITING: usize = 1024;

#[derive(Debug, Default)]
pub struct Copies(VecDeque<Span>);

impl Copies {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn add(&mut self, spans: &[Span]) {
        self.0.extend(spans);
        self.0.drain(..self.0.len().saturating_sub(MOST_WAITING));
    }

    /// Afterwards the next packet has something to carry, unless none is left.
    #[inline]
    pub fn drop_needless(&mut self, outbox: &Outbox) {
        while self.0.front().is_some_and(|span| outbox.awaiting(span).is_none()) {
            self.0.pop_front();
        }
    }

    pub fn write(&mut self, path: &mut Path, outbox: &Outbox, writer: &mut Writer) -> SentFrames {
        let mut frames = SentFrames { is_copy: true, ..SentFrames::default() };
        let (mut context, unsuitable) = (PieceContext::default(), unsuitable(path, outbox, writer));
        while let Some(span) = self.0.pop_front() {
            let Some(message) = outbox.awaiting(&span) else { continue };
            let mut piece = piece_of(message, message.label, span.bytes());
            let room = writer.room().saturating_sub(unsuitable + context.overhead(&piece, true));
            let length = piece.data.len().min(room) as u32;
            let rest = span.length - length;
            if room < piece.data.len()
                && (room < SMALLEST_SPLIT || !frames.payload.spans.is_empty())
            {
                self.0.push_front(span);
                break;
            }
            piece.data = &piece.data[..length as usize];
            context.encode(&piece, writer);
            frames.payload.spans.push(Span { length, ..span });
            if rest > 0 {
                self.0.push_front(Span { offset: span.offset + length, length: rest, ..span });
            }
        }
        path.stats_mut().retransmitted_packets += 1;
        frames
    }
}
