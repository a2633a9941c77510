//! Joins one flow's fragments into messages. The wire has no message id or offset: a message is a
//! run of consecutive numbers from a first fragment to a last.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use crate::protocol::inbox::memory_cost;
use crate::time::Time;
use crate::wire::classic::Ends;

#[derive(Debug)]
pub struct Run {
    pub start: u64,
    pub ends: Ends,
    pub tag: u16,
    pub fragments: VecDeque<Vec<u8>>,
    pub bytes: usize,
    pub touched: Time,
}

impl Run {
    pub fn new(now: Time, tsn: u64, ends: Ends, tag: u16, payload: &[u8]) -> Self {
        let fragments = VecDeque::from([payload.to_vec()]);
        Self { start: tsn, ends, tag, fragments, bytes: payload.len(), touched: now }
    }

    pub fn end(&self) -> u64 {
        self.start + self.fragments.len() as u64
    }

    pub fn into_data(mut self) -> Vec<u8> {
        match self.fragments.len() {
            1 => self.fragments.pop_front().unwrap_or_default(),
            _ => self.fragments.make_contiguous().concat(),
        }
    }

    pub fn cost(&self) -> usize {
        self.bytes + self.fragments.len() * memory_cost(0)
    }

    /// Moves the shorter into the longer, so that any order of arrival takes little time.
    fn join(mut self, mut next: Self) -> Self {
        if self.fragments.len() >= next.fragments.len() {
            self.fragments.append(&mut next.fragments);
        } else {
            self.fragments.drain(..).rev().for_each(|fragment| next.fragments.push_front(fragment));
            self.fragments = next.fragments;
        }
        self.ends.last = next.ends.last;
        self.bytes += next.bytes;
        self.touched = self.touched.max(next.touched);
        self
    }
}

#[derive(Debug, Default)]
pub struct Runs {
    by_start: BTreeMap<u64, Run>,
    /// The memory that they hold.
    cost: usize,
}

impl Runs {
    pub fn cost(&self) -> usize {
        self.cost
    }

    /// Takes out the neighbours that continue `run`, and returns all as one.
    pub fn join_neighbours(&mut self, mut run: Run) -> Run {
        let before = self.by_start.range(..run.start).next_back().map(|(_, before)| before);
        let joins = |before: &&Run| before.end() == run.start && !before.ends.last;
        if let Some(start) = before.filter(|_| !run.ends.first).filter(joins).map(|run| run.start)
            && let Some(before) = self.remove(start)
        {
            run = before.join(run);
        }
        if !run.ends.last
            && self.by_start.get(&run.end()).is_some_and(|after| !after.ends.first)
            && let Some(after) = self.remove(run.end())
        {
            run = run.join(after);
        }
        run
    }

    pub fn insert(&mut self, run: Run) {
        self.remove(run.start);
        self.cost += run.cost();
        self.by_start.insert(run.start, run);
    }

    pub fn iter(&self) -> impl Iterator<Item = &Run> {
        self.by_start.values()
    }

    pub fn oldest(&self) -> Option<&Run> {
        self.iter().next()
    }

    pub fn remove(&mut self, start: u64) -> Option<Run> {
        self.by_start.remove(&start).inspect(|run| self.cost -= run.cost())
    }

    /// Drops the runs in and beside `numbers` that need a number which is `spent`, and returns how
    /// many fragments they had.
    pub fn drop_dead(&mut self, numbers: Range<u64>, spent: impl Fn(u64) -> bool) -> usize {
        let before = self.by_start.range(..numbers.start).next_back();
        let is_dead = |run: &Run| {
            (!run.ends.first && run.start.checked_sub(1).is_none_or(&spent))
                || (!run.ends.last && spent(run.end()))
        };
        let near = before.into_iter().chain(self.by_start.range(numbers.start..=numbers.end));
        let dead: Vec<u64> =
            near.filter(|(_, run)| is_dead(run)).map(|(&start, _)| start).collect();
        dead.into_iter().filter_map(|start| self.remove(start)).map(|run| run.fragments.len()).sum()
    }
}
