//! A set of numbers, kept as sorted ranges.

use std::collections::VecDeque;
use std::ops::Range;

use super::buffer_pool::shrink_if_sparse;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RangeSet(VecDeque<Range<u64>>);

impl RangeSet {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many separate ranges there are, which is what costs memory.
    pub fn range_count(&self) -> usize {
        self.0.len()
    }

    pub fn memory(&self) -> usize {
        self.0.len() * size_of::<Range<u64>>()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Range<u64>> {
        self.0.iter().cloned()
    }

    /// The first number that is missing, counting from 0.
    pub fn prefix(&self) -> u64 {
        self.0.front().filter(|range| range.start == 0).map_or(0, |range| range.end)
    }

    /// One past the highest number.
    pub fn end(&self) -> u64 {
        self.0.back().map_or(0, |range| range.end)
    }

    /// Adds `number` only if the set is all the numbers below it, and is not empty.
    #[inline]
    pub fn extend_prefix(&mut self, number: u64) -> bool {
        self.0.back_mut().filter(|last| **last == (0..number)).map(|last| last.end += 1).is_some()
    }

    pub fn contains(&self, number: u64) -> bool {
        number < self.end() && self.covers(&(number..number + 1))
    }

    pub fn covers(&self, numbers: &Range<u64>) -> bool {
        let index = self.0.partition_point(|range| range.end < numbers.end);
        self.0.get(index).is_some_and(|range| range.start <= numbers.start)
    }

    /// How many numbers there are.
    pub fn count(&self) -> u64 {
        self.0.iter().map(|range| range.end - range.start).sum()
    }

    #[inline]
    pub fn insert(&mut self, new: Range<u64>) {
        match self.0.back_mut() {
            _ if new.is_empty() => {}
            Some(last) if last.end == new.start => last.end = new.end,
            _ => self.insert_anywhere(new),
        }
    }

    fn insert_anywhere(&mut self, mut new: Range<u64>) {
        let first = self.0.partition_point(|range| range.end < new.start);
        let after = self.0.partition_point(|range| range.start <= new.end);
        if first == after {
            self.0.insert(first, new);
        } else {
            new.start = new.start.min(self.0[first].start);
            new.end = new.end.max(self.0[after - 1].end);
            self.0[first] = new;
            self.0.drain(first + 1..after);
        }
    }

    pub fn remove(&mut self, gone: Range<u64>) {
        let first = self.0.partition_point(|range| range.end <= gone.start);
        let after = self.0.partition_point(|range| range.start < gone.end);
        if gone.is_empty() || first >= after {
            return;
        }
        let (start, end) = (self.0[first].start, self.0[after - 1].end);
        self.0.drain(first..after);
        self.insert(start..gone.start);
        self.insert(gone.end..end);
        shrink_if_sparse(&mut self.0);
    }

    /// Drops the lowest ranges until `keep` are left, and returns one past the highest dropped.
    pub fn keep_highest(&mut self, keep: usize) -> Option<u64> {
        let excess = self.0.len().checked_sub(keep).filter(|&excess| excess > 0)?;
        self.0.drain(..excess).next_back().map(|range| range.end)
    }

    /// The ranges below `end` that are not in the set.
    pub fn gaps(&self, end: u64) -> impl Iterator<Item = Range<u64>> {
        let starts = [0].into_iter().chain(self.0.iter().map(|range| range.end));
        let ends = self.0.iter().map(|range| range.start).chain([end]);
        starts.zip(ends).map(move |(start, to)| start..to.min(end)).filter(|gap| !gap.is_empty())
    }
}

impl FromIterator<Range<u64>> for RangeSet {
    fn from_iter<I: IntoIterator<Item = Range<u64>>>(ranges: I) -> Self {
        let mut set = Self::default();
        ranges.into_iter().for_each(|range| set.insert(range));
        set
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::RangeSet;

    proptest! {
        #[test]
        fn behaves_like_a_set(steps in prop::collection::vec((any::<bool>(), 0..60u64, 0..9u64), 0..40)) {
            let (mut set, mut model) = (RangeSet::default(), BTreeSet::new());
            for (add, start, length) in steps {
                if add {
                    set.insert(start..start + length);
                    model.extend(start..start + length);
                } else {
                    set.remove(start..start + length);
                    model.retain(|number| !(start..start + length).contains(number));
                }
                prop_assert!(set.iter().flatten().eq(model.iter().copied()));
                prop_assert!(set.iter().zip(set.iter().skip(1)).all(|(low, high)| low.end < high.start));
                prop_assert!(set.gaps(50).flatten().eq((0..50).filter(|number| !model.contains(number))));
                prop_assert!((0..70).all(|number| set.contains(number) == model.contains(&number)));
                prop_assert_eq!(Some(set.prefix()), (0..).find(|number| !model.contains(number)));
            }
        }
    }
}
