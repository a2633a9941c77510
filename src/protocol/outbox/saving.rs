//! The outbox into its stored form, and back.

use std::time::Duration;

use super::{Key, Numbering, Outbox, Outgoing, Span};
use crate::message::SendOptions;
use crate::protocol::mobility::saved::{
    SavedMessage, SavedOutbox, SavedOutgoing, SavedRanges, countable,
};
use crate::settings::Settings;
use crate::time::Time;
use crate::wire::classic::DATA_OVERHEAD;

fn micros(duration: Duration) -> u64 {
    u64::try_from(duration.as_micros()).unwrap_or(u64::MAX)
}

impl Outbox {
    pub fn save(&self, now: Time) -> SavedOutbox {
        let mut sent: Vec<_> =
            self.messages.values().filter(|message| message.unsent() == 0).collect();
        sent.sort_unstable_by_key(|message| message.id);
        let all = sent.into_iter().chain(self.queue.keys().map(|key| &self.messages[key]));
        let messages = all.map(|message| SavedOutgoing {
            id: message.id,
            message: SavedMessage::new(message.flow, message.tag, &message.data),
            priority: message.priority,
            wants_receipt: message.wants_receipt,
            retry_timeout_micros: message.retry_timeout.map(micros),
            micros_to_live: message.expires.map(|expires| micros(expires - now)),
            number: message.numbering.number,
            after: message.numbering.after,
            fragment_size: message.numbering.fragment_size,
            sent: message.sent as u32,
            acknowledged: SavedRanges::new(&message.acknowledged),
            doomed: message.doomed,
        });
        SavedOutbox {
            messages: messages.collect(),
            next_number: self.next_number,
            last_id: self.last_id,
            skips: self.skips.each_ref().map(SavedRanges::new),
            peer_window: self.credit.window as u32,
        }
    }

    /// Whatever was sent and not acknowledged counts as lost.
    pub fn restore(&mut self, now: Time, saved: SavedOutbox, is_classic: bool) -> Option<()> {
        self.last_id = countable(saved.last_id)?;
        self.set_peer_window(saved.peer_window as usize);
        for (index, number) in saved.next_number.into_iter().enumerate() {
            self.next_number[index] = countable(number)?;
        }
        for (index, skips) in saved.skips.iter().enumerate() {
            let (ranges, next) = (skips.ranges()?, self.next_number[index]);
            // The classic framing cannot name a number that lies further back.
            let reach = if is_classic { 1 << 31 } else { u64::MAX };
            if ranges.iter().any(|range| range.end > next || next - range.start > reach) {
                return None;
            }
            self.skips[index] = ranges.into_iter().collect();
        }
        let mut begun = Vec::new();
        for message in saved.messages {
            let key = self.store(rebuild(now, message, is_classic)?);
            begun.extend(self.enlist(key).then_some(key));
        }
        for key in begun {
            let message = &self.messages[key];
            let gaps: Vec<_> = message.acknowledged.gaps(message.sent as u64).collect();
            for gap in gaps {
                let (offset, length) = (gap.start as u32, (gap.end - gap.start) as u32);
                self.on_lost(now, &Span { key, offset, length, first_sent: now });
            }
        }
        Some(())
    }

    /// Puts a stored message where it was. True if it is begun.
    fn enlist(&mut self, key: Key) -> bool {
        let message = &mut self.messages[key];
        if message.unsent() > 0 {
            self.queue.insert_at(self.queue.len(), key, message);
        }
        if !message.is_begun() {
            return false;
        }
        self.begun[message.flow.index()].messages += 1;
        self.begun[message.flow.index()].bytes += message.sent as u64;
        if message.numbering.fragment_size.is_none() {
            message.claim =
                self.credit.begin(message.flow, message.numbering.number, message.data.len());
        }
        if message.unsent() > 0 {
            self.half_sent.insert(0, key);
        }
        true
    }

    /// For `debugStateCapture`: marks odd-numbered reliable data as sent without sending it, so
    /// that it stays unacknowledged until a resume.
    pub(super) fn hold_back(&mut self) {
        while self.holds_back_odd
            && let Some(candidate) = self.candidate().filter(|candidate| !candidate.is_resend)
        {
            let (message, numbering) = self.inspect(&candidate);
            if !message.flow.is_reliable() || numbering.number_at(message.sent) % 2 == 0 {
                break;
            }
            let length =
                numbering.fragment_size.map_or(usize::MAX, usize::from).min(message.unsent());
            self.advance(&candidate, length);
        }
    }
}

fn rebuild(now: Time, saved: SavedOutgoing, is_classic: bool) -> Option<Outgoing> {
    let options = SendOptions {
        flow: saved.message.flow(),
        tag: saved.message.tag,
        priority: saved.priority,
        enqueue_timeout: None,
        retry_timeout: saved.retry_timeout_micros.map(Duration::from_micros),
        time_to_live: saved.micros_to_live.map(Duration::from_micros),
        receipt: saved.wants_receipt,
    };
    let message = Outgoing {
        numbering: Numbering {
            number: countable(saved.number)?,
            after: saved.after.map_or(Some(None), |after| countable(after).map(Some))?,
            fragment_size: saved.fragment_size,
        },
        sent: saved.sent as usize,
        acknowledged: saved.acknowledged.ranges()?.into_iter().collect(),
        doomed: saved.doomed,
        ..Outgoing::new(saved.id, now, saved.message.data, &options)
    };
    let fragment_sizes = 1..=Settings::MAX_MTU - DATA_OVERHEAD as u16;
    let is_sound = (1..=Settings::LARGEST_MESSAGE_LIMIT).contains(&message.data.len())
        && message.sent <= message.data.len()
        && message.acknowledged.end() <= message.sent as u64
        && saved.fragment_size.is_some() == (is_classic && message.is_begun())
        && saved.fragment_size.is_none_or(|size| fragment_sizes.contains(&size));
    is_sound.then_some(message)
}
