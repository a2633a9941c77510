//! Two erratic applications on lanes, and the check of every guarantee on what they read.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rand::RngExt;
use rand::rngs::StdRng;

use super::millis;
use super::random_link::log_uniform;
use super::traffic::payload;
use crate::error::ErrorKind;
use crate::message::{Fate, LaneId, MessageId, Receipt, SendOptions};
use crate::protocol::{Connection, LaneEvent, Next};
use crate::time::Time;

#[derive(Debug)]
struct Sent {
    id: MessageId,
    unread: Vec<u8>,
    tag: u16,
}

#[derive(Debug, Default)]
struct Direction {
    unread: VecDeque<Sent>,
    is_finished: bool,
    reset_code: Option<u32>,
    stop_code: Option<u32>,
    /// Whether the reader has seen the end or the reset.
    is_over: bool,
    is_paused: bool,
}

#[derive(Debug, Default)]
struct Side {
    held: BTreeSet<LaneId>,
    released: BTreeSet<LaneId>,
    /// By message: its lane and its tag.
    without_fate: BTreeMap<MessageId, (LaneId, u16)>,
    may_vanish: BTreeSet<MessageId>,
    acknowledged: BTreeSet<MessageId>,
    passed_over: BTreeSet<MessageId>,
    sent_count: u64,
}

#[derive(Debug, Default)]
pub struct LaneTraffic {
    /// By lane and sending side.
    lanes: BTreeMap<LaneId, [Direction; 2]>,
    sides: [Side; 2],
    pub bytes_read: usize,
}

fn label(lane: LaneId) -> Vec<u8> {
    payload(lane, [0, 5, 255][lane as usize % 3])
}

impl LaneTraffic {
    pub fn act_at_random(
        &mut self,
        now: Time,
        side: usize,
        end: &mut Connection,
        largest: usize,
        rng: &mut StdRng,
    ) {
        let held = &self.sides[side].held;
        let lane = held.iter().nth(rng.random_range(0..held.len() + 1)).copied();
        let Some(lane) = lane else { return self.open(side, end, rng.random_range(4..7)) };
        let (directions, code) = (self.lanes.get_mut(&lane).unwrap(), rng.random());
        match rng.random_range(0..100) {
            0..5 => {
                end.finish_lane(lane).unwrap();
                directions[side].is_finished = true;
            }
            5 | 6 => {
                end.reset_lane(lane, code).unwrap();
                directions[side].reset_code.get_or_insert(code);
            }
            7 | 8 => {
                end.stop_lane(lane, code).unwrap();
                directions[1 - side].stop_code.get_or_insert(code);
            }
            9..13 => self.release(side, end, lane),
            13..16 => end.set_lane_priority(lane, rng.random_range(4..7)).unwrap(),
            16..24 => {
                directions[1 - side].is_paused ^= true;
                self.read(side, end, lane, rng);
            }
            24..30 => {
                let (tag, own) = (rng.random_range(0..3), &mut self.sides[side]);
                end.cancel_on_lane(lane, tag).unwrap();
                let same = own.without_fate.iter().filter(|(_, it)| **it == (lane, tag));
                own.may_vanish.extend(same.map(|(id, _)| id));
            }
            _ => {
                let size = log_uniform(rng, 4.0, largest as f64) as usize;
                let mut rarely =
                    |most_ms| rng.random_bool(0.05).then(|| millis(rng.random_range(1..most_ms)));
                let (retry_timeout, time_to_live) = (rarely(2000), rarely(5000));
                let options = SendOptions { retry_timeout, time_to_live, ..SendOptions::new() };
                self.send(now, side, end, lane, size, options.tag(code as u16 % 3).receipt(true));
            }
        }
    }

    fn open(&mut self, side: usize, end: &mut Connection, priority: u8) {
        let last = self.lanes.keys().rfind(|&&lane| lane % 2 != side as u64);
        let lane = last.map_or(1 + side as u64, |last| last + 2);
        match end.open_lane(priority, &label(lane)) {
            Ok(opened) => {
                assert_eq!(opened, lane);
                self.lanes.insert(lane, Default::default());
                self.sides[side].held.insert(lane);
            }
            Err(error) => assert_eq!(error.kind(), ErrorKind::TooManyLanes),
        }
    }

    fn send(
        &mut self,
        now: Time,
        side: usize,
        end: &mut Connection,
        lane: LaneId,
        size: usize,
        options: SendOptions,
    ) {
        let (own, direction) =
            (&mut self.sides[side], &mut self.lanes.get_mut(&lane).unwrap()[side]);
        let has_ended = direction.is_finished || direction.reset_code.is_some();
        match end.lane_admits(lane, size, &options) {
            Ok(true) => assert!(!has_ended),
            Ok(false) => return assert!(end.lane_room(lane) < size),
            Err(error) if error.kind() == ErrorKind::Closed => return assert!(has_ended),
            Err(error) => {
                let code = error.reset_code();
                return assert!(code.is_some() && code == direction.stop_code, "{error}");
            }
        }
        own.sent_count += 1;
        let unread = payload(own.sent_count, size);
        let id = end.send_on_lane(now, lane, unread.clone(), &options);
        assert_eq!(own.without_fate.insert(id, (lane, options.tag)), None);
        own.may_vanish.extend(options.retry_timeout.or(options.time_to_live).map(|_| id));
        direction.unread.push_back(Sent { id, unread, tag: options.tag });
    }

    fn release(&mut self, side: usize, end: &mut Connection, lane: LaneId) {
        end.release_lane(lane);
        self.sides[side].held.remove(&lane);
        self.sides[side].released.insert(lane);
        let directions = self.lanes.get_mut(&lane).unwrap();
        directions[side].is_finished = true;
        directions[1 - side].stop_code.get_or_insert(0);
    }

    /// Accepts lanes, and reads only what events point to, so none may be lost.
    pub fn serve(&mut self, side: usize, end: &mut Connection, rng: &mut StdRng) {
        while let Some(lane) = end.accept_lane() {
            assert!(!self.sides[side].released.contains(&lane), "lane {lane} came back");
            assert!(self.sides[side].held.insert(lane), "lane {lane} came twice");
            assert_eq!(end.lane_status(lane).unwrap().label, label(lane));
        }
        while let Some(event) = end.poll_lane_event() {
            let LaneEvent::Readable(lane) = event else { panic!("{event:?}") };
            self.read(side, end, lane, rng);
        }
    }

    pub fn on_receipt(&mut self, side: usize, receipt: Receipt) {
        let own = &mut self.sides[side];
        let (lane, tag) = own.without_fate.remove(&receipt.id).expect("one receipt");
        let direction = &self.lanes[&lane][side];
        let is_cut = direction.reset_code.or(direction.stop_code).is_some();
        assert_eq!(receipt.tag, tag);
        match receipt.fate {
            Fate::Acknowledged => _ = own.acknowledged.insert(receipt.id),
            Fate::Cancelled if is_cut => {}
            Fate::Cancelled | Fate::Expired => assert!(own.may_vanish.contains(&receipt.id)),
            _ => panic!("{receipt:?}"),
        }
    }

    fn read(&mut self, side: usize, end: &mut Connection, lane: LaneId, rng: &mut StdRng) {
        let direction = &mut self.lanes.get_mut(&lane).unwrap()[1 - side];
        let sender = &mut self.sides[1 - side];
        while !direction.is_paused && direction.stop_code.is_none() {
            let next = match end.peek_lane(lane) {
                Ok(Next::Nothing) => return,
                Ok(Next::Ready(next)) => Some(next),
                Ok(Next::End) => None,
                Err(error) => {
                    assert_eq!(error.reset_code(), Some(direction.reset_code.unwrap()));
                    return direction.is_over = true;
                }
            };
            let is_other = |sent: &Sent| next != Some((&sent.unread, sent.tag));
            while let Some(Sent { id, .. }) = direction.unread.front().filter(|it| is_other(it)) {
                assert!(sender.may_vanish.contains(id), "lane {lane} lost or altered message {id}");
                sender.passed_over.insert(*id);
                direction.unread.pop_front();
            }
            if next.is_none() {
                assert!(direction.is_finished, "lane {lane} ended by itself");
                return direction.is_over = true;
            }
            let expected =
                &mut direction.unread.front_mut().expect("a message that was sent").unread;
            let mut data = Vec::new();
            if rng.random_bool(0.2) {
                let limit = rng.random_range(1..=expected.len());
                let length = end.read_lane(lane, limit, |bytes| data.extend(bytes));
                assert_eq!(length, Ok(Next::Ready(limit)));
            } else if let Ok(Next::Ready(message)) = end.take_from_lane(lane) {
                data = message.data;
            }
            assert!(!data.is_empty() && expected.drain(..data.len()).eq(data.iter().copied()));
            self.bytes_read += data.len();
            if expected.is_empty() {
                direction.unread.pop_front();
            } else if rng.random_bool(0.1) {
                direction.is_paused = true;
            }
        }
    }

    /// The application's handles stay behind when it suspends.
    pub fn on_resumed(&mut self, side: usize) {
        self.sides[side].held.clear();
    }

    /// Finishes and reads every lane, and lets go of those that are over. True once all are.
    pub fn wind_up(&mut self, side: usize, end: &mut Connection, rng: &mut StdRng) -> bool {
        for lane in self.sides[side].held.clone() {
            end.finish_lane(lane).unwrap();
            let directions = self.lanes.get_mut(&lane).unwrap();
            directions[side].is_finished = true;
            if std::mem::take(&mut directions[1 - side].is_paused) {
                self.read(side, end, lane, rng);
            }
            let from_peer = &self.lanes[&lane][1 - side];
            if from_peer.is_over || from_peer.stop_code.is_some() {
                self.release(side, end, lane);
            }
        }
        let own = &self.sides[side];
        assert!(own.passed_over.is_disjoint(&own.acknowledged), "an acknowledged message was lost");
        own.released.len() == self.lanes.len() && own.without_fate.is_empty()
    }
}
