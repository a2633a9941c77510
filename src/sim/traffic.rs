//! Random messages in one direction, and the check of every guarantee on what arrives.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::rngs::StdRng;

use super::millis;
use super::random_link::log_uniform;
use crate::message::{Fate, Flow, Message, MessageId, Receipt, SendOptions};
use crate::protocol::Connection;
use crate::time::Time;

/// A message's bytes follow from its id and size, so any change shows.
pub fn payload(id: MessageId, size: usize) -> Vec<u8> {
    let filler = (0..).map(|index: u64| (id * 31 + index + index / 251) as u8);
    (id as u32).to_be_bytes().into_iter().chain(filler).take(size).collect()
}

#[derive(Debug)]
struct Record {
    options: SendOptions,
    size: usize,
    fate: Option<Fate>,
    arrived: bool,
    may_be_cancelled: bool,
}

#[derive(Debug, Default)]
pub struct Traffic {
    /// By an id of our own, since lanes use up some of the connection's.
    sent: BTreeMap<MessageId, Record>,
    own_ids: BTreeMap<MessageId, MessageId>,
    /// By flow: the id of the last arrival.
    last_arrived: [MessageId; 4],
    pub is_cross_sequenced: bool,
}

impl Traffic {
    pub fn arrived_count(&self, flow: Flow) -> usize {
        self.sent.values().filter(|record| record.arrived && record.options.flow == flow).count()
    }

    /// False if the connection does not take it now.
    pub fn send(
        &mut self,
        now: Time,
        sender: &mut Connection,
        size: usize,
        options: SendOptions,
    ) -> bool {
        let options = SendOptions { receipt: true, ..options };
        if sender.admits(size, &options) != Ok(true) {
            return false;
        }
        let id = self.sent.len() as MessageId + 1;
        assert_eq!(self.own_ids.insert(sender.send(now, payload(id, size), &options), id), None);
        self.sent.insert(
            id,
            Record { options, size, fate: None, arrived: false, may_be_cancelled: false },
        );
        true
    }

    /// Sends, cancels or replaces something, of up to `largest` bytes.
    pub fn act_at_random(
        &mut self,
        now: Time,
        sender: &mut Connection,
        largest: usize,
        rng: &mut StdRng,
    ) {
        let mut rarely =
            |most_ms| rng.random_bool(0.1).then(|| millis(rng.random_range(1..most_ms)));
        let options = SendOptions {
            retry_timeout: rarely(2000),
            time_to_live: rarely(5000),
            flow: Flow::ALL[rng.random_range(0..4)],
            tag: [0, 0, 1, 2, u16::MAX][rng.random_range(0..5)],
            priority: [0, 5, 5, 5, 255][rng.random_range(0..5)],
            every_path: rng.random_bool(0.1),
            ..SendOptions::default()
        };
        if rng.random_bool(0.1) {
            self.cancel(sender, options.flow, options.tag);
        }
        self.send(now, sender, log_uniform(rng, 4.0, largest as f64) as usize, options);
    }

    pub fn cancel(&mut self, sender: &mut Connection, flow: Flow, tag: u16) {
        sender.cancel(flow, tag);
        let same = |record: &&mut Record| (record.options.flow, record.options.tag) == (flow, tag);
        self.sent.values_mut().filter(same).for_each(|record| record.may_be_cancelled = true);
    }

    pub fn has_sent(&self, id: MessageId) -> bool {
        self.own_ids.contains_key(&id)
    }

    pub fn take_receipts(&mut self, sender: &mut Connection) {
        std::iter::from_fn(|| sender.poll_receipt()).for_each(|receipt| self.on_receipt(receipt));
    }

    pub fn on_receipt(&mut self, receipt: Receipt) {
        let record = self.sent.get_mut(&self.own_ids[&receipt.id]).unwrap();
        assert_eq!(record.fate.replace(receipt.fate), None, "a second receipt: {record:?}");
        let options = record.options;
        let is_possible = match receipt.fate {
            Fate::Cancelled => record.may_be_cancelled,
            Fate::Expired => options.retry_timeout.or(options.time_to_live).is_some(),
            Fate::Sent | Fate::Lost => !options.flow.is_reliable(),
            Fate::Acknowledged | Fate::Unknown => true,
        };
        assert!(is_possible && receipt.tag == options.tag, "{record:?}");
    }

    pub fn take_messages(&mut self, receiver: &mut Connection) {
        while let Some(message) = receiver.take_message() {
            self.check(&message);
        }
    }

    fn check(&mut self, message: &Message) {
        let id = MessageId::from(u32::from_be_bytes(*message.data.first_chunk().unwrap()));
        let record = self.sent.get_mut(&id).expect("a message that nobody sent");
        assert!(message.data == payload(id, record.size), "message {id} was altered");
        assert_eq!((message.flow, message.tag), (record.options.flow, record.options.tag));
        assert!(!std::mem::replace(&mut record.arrived, true), "message {id} came twice");
        let keeps_order_with = |flow: Flow| {
            message.flow.is_sequenced()
                && (flow == message.flow || flow.is_sequenced() && self.is_cross_sequenced)
        };
        for flow in Flow::ALL.into_iter().filter(|&flow| keeps_order_with(flow)) {
            assert!(id > self.last_arrived[flow.index()], "message {id} was overtaken by {flow:?}");
        }
        self.last_arrived[message.flow.index()] = id;
    }

    /// After an orderly close: every message has its fate, and the reliable ones that were not
    /// given up have arrived.
    pub fn assert_complete(&self) {
        for (id, record) in &self.sent {
            assert!(!matches!(record.fate, None | Some(Fate::Unknown)), "message {id}: {record:?}");
        }
        self.assert_acknowledged_arrived();
    }

    /// But an abort strands a sequenced message behind an earlier one that has not arrived.
    pub fn assert_acknowledged_arrived(&self) {
        let is_gap = |record: &Record| {
            record.options.flow.is_sequenced()
                && !record.arrived
                && matches!(record.fate, None | Some(Fate::Unknown))
        };
        let first_gap = self.sent.iter().filter(|(_, it)| is_gap(it)).map(|(id, _)| id).min();
        for (id, record) in &self.sent {
            let is_stranded =
                record.options.flow.is_sequenced() && first_gap.is_some_and(|gap| gap < id);
            let must_arrive = record.fate == Some(Fate::Acknowledged)
                && record.options.flow.is_reliable()
                && !is_stranded;
            assert!(record.arrived || !must_arrive, "message {id} was lost: {record:?}");
        }
    }
}
