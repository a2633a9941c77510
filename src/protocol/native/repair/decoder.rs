//! Rebuilds lost packets from repair packets, by Gaussian elimination as they arrive.

use std::collections::BTreeMap;

use super::code::{REACH, coefficient, symbol};
use super::field;
use crate::protocol::inbox::memory_cost;
use crate::wire::Reader;
use crate::wire::native::Repair;

/// How many packet numbers back sources and equations are kept.
const MEMORY: u64 = 2 * REACH;

/// Weights of missing packets, and their weighted sum.
#[derive(Debug, Default)]
struct Equation {
    weights: BTreeMap<u64, u8>,
    sum: Vec<u8>,
}

impl Equation {
    fn add_multiple(&mut self, factor: u8, other: &Self) {
        for (&number, &weight) in &other.weights {
            *self.weights.entry(number).or_default() ^= field::multiply(factor, weight);
        }
        self.weights.retain(|_, weight| *weight != 0);
        field::add_multiple(&mut self.sum, factor, &other.sum);
    }

    fn eliminate(&mut self, number: u64, using: &Self) {
        if let Some(&factor) = self.weights.get(&number) {
            self.add_multiple(factor, using);
        }
    }
}

#[derive(Debug, Default)]
pub struct Decoder {
    known: BTreeMap<u64, Vec<u8>>,
    /// By the one packet that has weight 1 there and appears in no other equation.
    equations: BTreeMap<u64, Equation>,
    newest: u64,
    longest: usize,
}

/// A packet's number and its protected frames.
pub type Rebuilt = (u64, Vec<u8>);

impl Decoder {
    /// At most this much memory is in use.
    pub fn held_bytes(&self) -> usize {
        (self.known.len() + self.equations.len()) * memory_cost(self.longest)
    }

    pub fn on_source(&mut self, number: u64, frames: &[u8]) -> Vec<Rebuilt> {
        self.longest = self.longest.max(frames.len());
        if !self.advance(number) {
            return Vec::new();
        }
        self.known.insert(number, symbol(frames));
        if !self.equations.values().any(|equation| equation.weights.contains_key(&number)) {
            return Vec::new();
        }
        self.solve(Equation { weights: BTreeMap::from([(number, 1)]), sum: symbol(frames) })
    }

    pub fn on_repair(&mut self, number: u64, repair: &Repair) -> Vec<Rebuilt> {
        let distances =
            (1..=REACH.min(number)).filter(|back| repair.sources >> (back - 1) & 1 == 1);
        let sources: Vec<u64> = distances.map(|back| number - back).collect();
        self.advance(number);
        self.longest = self.longest.max(repair.symbol.len());
        let is_forgotten = sources.last().is_some_and(|oldest| oldest + MEMORY < self.newest);
        if is_forgotten || sources.iter().all(|source| self.known.contains_key(source)) {
            return Vec::new();
        }
        let mut equation = Equation { weights: BTreeMap::new(), sum: repair.symbol.to_vec() };
        for source in sources {
            let weight = coefficient(number, source);
            match self.known.get(&source) {
                Some(symbol) => field::add_multiple(&mut equation.sum, weight, symbol),
                None => drop(equation.weights.insert(source, weight)),
            }
        }
        self.solve(equation)
    }

    /// Forgets what no repair can name any more. False if `number` itself is that old.
    fn advance(&mut self, number: u64) -> bool {
        self.newest = self.newest.max(number);
        let oldest = self.newest.saturating_sub(MEMORY);
        while self
            .known
            .first_entry()
            .filter(|first| *first.key() < oldest)
            .map(|e| e.remove())
            .is_some()
        {}
        self.equations.retain(|_, equation| equation.weights.range(..oldest).next().is_none());
        number >= oldest
    }

    fn solve(&mut self, mut new: Equation) -> Vec<Rebuilt> {
        self.equations.iter().for_each(|(&pivot, equation)| new.eliminate(pivot, equation));
        let Some((&pivot, &weight)) = new.weights.first_key_value() else { return Vec::new() };
        let mut scaled = Equation::default();
        scaled.add_multiple(field::inverse(weight), &new);
        self.equations.values_mut().for_each(|equation| equation.eliminate(pivot, &scaled));
        self.equations.insert(pivot, scaled);

        let mut rebuilt = Vec::new();
        self.equations.retain(|&number, equation| {
            if equation.weights.len() > 1 {
                return true;
            }
            let mut reader = Reader::new(&equation.sum);
            if let Ok(frames) = reader.u16().and_then(|length| reader.bytes(length.into()))
                && self.known.insert(number, symbol(frames)).is_none()
            {
                rebuilt.push((number, frames.to_vec()));
            }
            false
        });
        rebuilt
    }
}
