//! The sending half: fills a packet with deflated pieces, whose size is known only afterwards.

use std::ops::Range;

use super::LARGEST_EXPANSION;
use super::deflate::Deflater;
use super::history::{History, Scope};
use super::trend::Trends;
use crate::time::Time;
use crate::wire::Writer;
use crate::wire::native::{Compressed, Frame, LONGEST_PIECE_HEADER, Piece, PieceContext};

/// The last such part of a packet is not worth cutting a message for.
const LEFTOVER_DIVISOR: usize = 8;
/// A cut aims this many sixteenths of the way to the packet's end.
const AIM: usize = 15;
/// A message may have fared better than the last, so one this many times the guess is tried whole.
const OPTIMISM: usize = 2;
const MOST_TRIES: usize = 3;

/// What a connection keeps from packet to packet.
#[derive(Debug, Default)]
pub struct Compressor {
    history: History,
    /// Present while compression is on.
    trends: Option<Box<Trends>>,
    isolates_lanes: bool,
    /// The recent bytes of data, and what they took on the wire.
    recent: (f64, f64),
}

impl Compressor {
    /// The peer may have entries below this number from before a suspension.
    pub fn starting_at(next_entry: u64) -> Self {
        Self { history: History::starting_at(next_entry), ..Self::default() }
    }

    pub fn next_entry(&self) -> u64 {
        self.history.next_number()
    }

    pub fn configure(&mut self, is_on: bool, isolates_lanes: bool) {
        self.trends = is_on.then(|| self.trends.take().unwrap_or_default());
        self.isolates_lanes = isolates_lanes;
    }

    /// How many bytes of data a byte on the wire has carried lately.
    pub fn gain(&self) -> f64 {
        let (data, wire) = self.recent;
        if self.trends.is_some() && data > wire { data / wire } else { 1.0 }
    }

    pub fn on_acknowledged(&mut self, entries: Range<u64>) {
        self.history.on_acknowledged(entries);
    }

    /// Begins a packet, if compression is on.
    #[inline]
    pub fn packer(&mut self, now: Time, access: impl FnOnce() -> Access) -> Option<Packer<'_>> {
        self.trends.as_ref()?;
        let first_entry = self.next_entry();
        let (access, expansion_left) = (access(), LARGEST_EXPANSION);
        Some(Packer { compressor: self, now, access, first_entry, expansion_left, run: None })
    }
}

/// What a packet may do with the history.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// A faster path may move the history on before the packet arrives.
    None,
    /// No acknowledgements come.
    Read,
    /// Entries from before `overdue` should have been acknowledged by now.
    Extend { overdue: Time },
}

/// The part of a packet that a piece may have.
#[derive(Clone, Copy)]
pub struct Space {
    /// How much of the writer's room must stay unused.
    pub keep_free: usize,
    /// What the packet could hold if it were empty.
    pub whole_packet: usize,
    pub is_empty: bool,
}

pub enum Outcome {
    /// This many bytes of the piece's data are in the packet.
    Packed(usize),
    /// The piece should be written as it is.
    Declined,
    /// It has to wait for the next packet.
    Full,
}

/// The pieces of one Compressed frame.
struct Run {
    scope: Scope,
    header: Compressed<'static>,
    deflater: Deflater,
    context: PieceContext,
    expanded: Vec<u8>,
    deflated: Vec<u8>,
}

pub struct Packer<'a> {
    compressor: &'a mut Compressor,
    now: Time,
    access: Access,
    first_entry: u64,
    expansion_left: usize,
    /// It is not in the packet yet.
    run: Option<Run>,
}

impl Packer<'_> {
    /// Takes as much of the piece as suits the packet.
    pub fn offer(&mut self, piece: &Piece, space: Space, writer: &mut Writer) -> Outcome {
        let scope = self.compressor.isolates_lanes.then_some(piece.lane);
        let (now, passing) = (self.now, piece.data.len().min(space.whole_packet));
        let is_paused = self.trends().of(piece).pauses(now, passing);
        if is_paused || self.run.as_ref().is_some_and(|run| run.scope != scope) {
            self.close_run(writer);
        }
        if is_paused {
            return Outcome::Declined;
        }
        for tries in 0..MOST_TRIES {
            let pending = self.run.as_ref().map_or(0, Run::length);
            let room = writer.room().saturating_sub(space.keep_free + pending);
            let Some(length) = self.length_to_try(piece, room, space, tries == 0) else { break };
            if self.add(&Piece { data: &piece.data[..length], ..*piece }, scope, room).is_some() {
                return Outcome::Packed(length);
            }
            self.close_run(writer);
        }
        if space.is_empty { Outcome::Declined } else { Outcome::Full }
    }

    /// Writes what is pending, and gives the numbers of the packet's entries. `data` is how much
    /// of messages the packet carries, deflated or not.
    pub fn finish(mut self, data: usize, writer: &mut Writer) -> Range<u64> {
        self.close_run(writer);
        let recent = &mut self.compressor.recent;
        *recent = (0.9 * recent.0 + data as f64, 0.9 * recent.1 + writer.position() as f64);
        self.first_entry..self.compressor.next_entry()
    }

    fn trends(&mut self) -> &mut Trends {
        self.compressor.trends.get_or_insert_default()
    }

    fn length_to_try(
        &mut self,
        piece: &Piece,
        room: usize,
        space: Space,
        is_first_try: bool,
    ) -> Option<usize> {
        let (trend, whole) = (*self.trends().of(piece), piece.data.len());
        let most = self.expansion_left.saturating_sub(LONGEST_PIECE_HEADER);
        let likely = trend.filling(room * AIM / 16).min(most);
        let is_hopeful = is_first_try && space.is_empty && whole <= most.min(OPTIMISM * likely);
        if whole <= likely || is_hopeful {
            return Some(whole);
        }
        // In two packets, an unreliable message would be lost twice as often.
        let fits_a_packet = whole <= space.whole_packet
            || (!space.is_empty && whole <= trend.filling(space.whole_packet));
        let must_stay_whole = !piece.flow.is_reliable() && fits_a_packet;
        let is_worth_cutting = space.is_empty || room > space.whole_packet / LEFTOVER_DIVISOR;
        (!must_stay_whole && is_worth_cutting && likely > 0).then_some(likely)
    }

    /// After a failure the run can only be closed, since its deflater has seen the piece.
    fn add(&mut self, piece: &Piece, scope: Scope, room: usize) -> Option<()> {
        if self.run.is_none() {
            self.run = self.open_run(scope);
        }
        let run = self.run.as_mut()?;
        let overhead = if run.expanded.is_empty() { run.header.overhead() } else { 0 };
        let (start, before) = (run.expanded.len(), run.deflated.len());
        run.expanded.resize(start + LONGEST_PIECE_HEADER + piece.data.len(), 0);
        let mut frame = Writer::new(&mut run.expanded[start..]);
        run.context.encode(piece, &mut frame);
        let length = frame.position();
        let is_deflated = run.deflater.add(frame.written(), &mut run.deflated).is_some();
        let deflated = run.deflated.len() - before;
        let fits = is_deflated && overhead + deflated <= room;
        run.expanded.truncate(if fits { start + length } else { start });
        run.deflated.truncate(if fits { before + deflated } else { before });
        let now = self.now;
        self.trends().of(piece).on_tried(now, length, deflated.max(1), overhead);
        fits.then(|| self.expansion_left -= length)
    }

    fn open_run(&self, scope: Scope) -> Option<Run> {
        let history = &self.compressor.history;
        let (sources, dictionary) = if self.access == Access::None {
            Default::default()
        } else {
            history.dictionary(scope)
        };
        let is_kept =
            matches!(self.access, Access::Extend { overdue } if history.has_room(overdue));
        Some(Run {
            scope,
            header: Compressed { entry: history.next_number(), is_kept, sources, data: &[] },
            deflater: Deflater::new(&dictionary)?,
            context: PieceContext::default(),
            expanded: Vec::new(),
            deflated: Vec::new(),
        })
    }

    fn close_run(&mut self, writer: &mut Writer) {
        let Some(run) = self.run.take().filter(|run| !run.expanded.is_empty()) else { return };
        Frame::Compressed(Compressed { data: &run.deflated, ..run.header }).encode(writer);
        if run.header.is_kept {
            self.compressor.history.keep(self.now, run.scope, &run.expanded);
        }
    }
}

impl Run {
    fn length(&self) -> usize {
        self.header.overhead() + self.deflated.len()
    }
}
