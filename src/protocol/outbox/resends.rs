//! Lost data that waits to be sent again.

use std::collections::BTreeMap;

use super::message::{OutgoingMessage, Span};
use crate::message::MessageId;

/// Ordered messages are resent oldest first, and the others by priority.
type Place = (u8, MessageId, u32);

#[derive(Debug, Default)]
pub struct Resends(BTreeMap<Place, Span>);

impl Resends {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn first(&self) -> Option<Span> {
        self.0.first_key_value().map(|(_, &span)| span)
    }

    pub fn insert(&mut self, message: &OutgoingMessage, span: Span) {
        let known = self.0.entry(place(message, span.offset)).or_insert(span);
        known.length = known.length.max(span.length);
    }

    /// The start of a span that was given by [`Self::first`] has left.
    pub fn on_resent(&mut self, message: &OutgoingMessage, sent: &Span) {
        let rest = self.0.remove(&place(message, sent.offset)).filter(|it| it.length > sent.length);
        if let Some(rest) = rest {
            let (offset, length) = (rest.offset + sent.length, rest.length - sent.length);
            self.insert(message, Span { offset, length, ..rest });
        }
        self.free_if_empty();
    }

    /// Data that was taken for lost has arrived after all.
    pub fn on_acknowledged(&mut self, message: &OutgoingMessage, span: &Span) {
        self.remove_where(message, span.offset, span.offset + span.length, |lost| {
            message.acknowledged.covers(&lost.range())
        });
    }

    pub fn remove_all_of(&mut self, message: &OutgoingMessage) {
        self.remove_where(message, 0, u32::MAX, |_| true);
    }

    #[inline]
    fn remove_where(
        &mut self,
        message: &OutgoingMessage,
        mut from: u32,
        to: u32,
        is_needless: impl Fn(&Span) -> bool,
    ) {
        while !self.0.is_empty()
            && let Some((&at, span)) = self.0.range(place(message, from)..place(message, to)).next()
        {
            from = span.offset + 1;
            if is_needless(span) {
                self.0.remove(&at);
                self.free_if_empty();
            }
        }
    }

    /// An emptied map keeps a node, which an idle lane should not pay for.
    fn free_if_empty(&mut self) {
        if self.0.is_empty() {
            self.0 = BTreeMap::new();
        }
    }
}

fn place(message: &OutgoingMessage, offset: u32) -> Place {
    let rank = if message.flow.is_sequenced() { 0 } else { u8::MAX - message.priority };
    (rank, message.id, offset)
}
