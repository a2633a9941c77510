//! An outbox made of the caller's `struct airhook_outgoing`s, linked through themselves.
//!
//! The header's contract keeps every linked structure, and the bytes it names, alive and in place
//! until it is unlinked. All the `unsafe` here rests on that.

use std::ffi::{c_uint, c_ulong, c_void};
use std::ptr::NonNull;

use crate::airhook::Outbox;
use crate::time::Time;

/// `enum airhook_state`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct State(c_uint);

impl State {
    pub const PENDING: Self = Self(0);
    pub const SENT: Self = Self(1);
    pub const CONFIRMED: Self = Self(2);
    pub const DISCARDED: Self = Self(3);
}

/// `struct airhook_data`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Data {
    pub begin: *const u8,
    pub end: *const u8,
}

impl Data {
    pub fn of(bytes: &[u8]) -> Self {
        Self { begin: bytes.as_ptr(), end: bytes.as_ptr_range().end }
    }

    /// Swapped ends give a huge length, which the callers' checks refuse.
    pub fn len(self) -> usize {
        self.end.addr().wrapping_sub(self.begin.addr())
    }
}

type Entry = Option<NonNull<EmbeddedMessage>>;

/// What `struct airhook_outgoing` holds.
#[derive(Default)]
pub struct EmbeddedMessage {
    pub data: Data,
    pub user: *mut c_void,
    pub state: State,
    pub transmit_count: c_ulong,
    pub last_change: Time,
    outbox: Option<NonNull<IntrusiveOutbox>>,
    /// Its place in the order of submission.
    order: u64,
    /// Its message number, while it is sent.
    number: u8,
    /// Whether it is in each of the two lists.
    is_listed: [bool; 2],
    neighbours: [Neighbours; 2],
}

impl EmbeddedMessage {
    /// A message that belongs to no outbox, and so counts as discarded.
    pub fn new(data: Data, user: *mut c_void) -> Self {
        Self { data, user, state: State::DISCARDED, ..Self::default() }
    }
}

#[derive(Clone, Copy, Default)]
struct Neighbours {
    previous: Entry,
    next: Entry,
}

/// A doubly linked list through `EmbeddedMessage::neighbours[WHICH]`.
#[derive(Default)]
struct List<const WHICH: usize> {
    first: Entry,
    last: Entry,
}

/// Borrows a linked message. Callers drop each borrow before they make the next, so none alias.
fn at<'a>(mut message: NonNull<EmbeddedMessage>) -> &'a mut EmbeddedMessage {
    // SAFETY: see the module's comment.
    unsafe { message.as_mut() }
}

impl<const WHICH: usize> List<WHICH> {
    fn neighbours(message: NonNull<EmbeddedMessage>) -> Option<Neighbours> {
        let message = at(message);
        message.is_listed[WHICH].then_some(message.neighbours[WHICH])
    }

    /// Makes two messages adjacent; `None` stands for an end of the list.
    fn join(&mut self, previous: Entry, next: Entry) {
        match previous {
            Some(previous) => at(previous).neighbours[WHICH].next = next,
            None => self.first = next,
        }
        match next {
            Some(next) => at(next).neighbours[WHICH].previous = previous,
            None => self.last = previous,
        }
    }

    /// Inserts a message before `next`, or at the end.
    fn insert(&mut self, message: NonNull<EmbeddedMessage>, next: Entry) {
        let previous = next.and_then(Self::neighbours).map_or(self.last, |of| of.previous);
        at(message).is_listed[WHICH] = true;
        self.join(previous, Some(message));
        self.join(Some(message), next);
    }

    fn remove(&mut self, message: NonNull<EmbeddedMessage>) {
        if let Some(Neighbours { previous, next }) = Self::neighbours(message) {
            at(message).is_listed[WHICH] = false;
            self.join(previous, next);
        }
    }

    fn pop(&mut self) -> Entry {
        self.first.inspect(|&first| self.remove(first))
    }
}

pub struct IntrusiveOutbox {
    pending: List<0>,
    /// Messages whose change of state the caller has yet to hear of.
    changed: List<1>,
    /// Sent and not yet confirmed, by message number.
    in_flight: [Entry; 256],
    submitted: u64,
    /// The bytes of the pending messages and of those in flight.
    pub unconfirmed_bytes: usize,
}

impl IntrusiveOutbox {
    pub fn new() -> Self {
        Self {
            pending: List::default(),
            changed: List::default(),
            in_flight: [None; 256],
            submitted: 0,
            unconfirmed_bytes: 0,
        }
    }

    /// # Safety
    /// `message` is fresh from [`EmbeddedMessage::new`] with 1 to 256 bytes. It, its bytes and the outbox
    /// stay in place until it is discarded, or is confirmed and [`Self::next_changed`] has said so.
    pub unsafe fn submit(mut outbox: NonNull<Self>, message: NonNull<EmbeddedMessage>) {
        // SAFETY: the caller's promise.
        let this = unsafe { outbox.as_mut() };
        at(message).outbox = Some(outbox);
        at(message).order = this.submitted;
        this.submitted += 1;
        this.unconfirmed_bytes += at(message).data.len();
        this.pending.insert(message, None);
        this.change(Time::ZERO, message, State::PENDING);
    }

    /// # Safety
    /// `message` came from [`EmbeddedMessage::new`], and the promise of [`Self::submit`] has been kept.
    pub unsafe fn discard(message: NonNull<EmbeddedMessage>) {
        let state = std::mem::replace(&mut at(message).state, State::DISCARDED);
        let Some(mut outbox) = at(message).outbox.take() else { return };
        // SAFETY: the caller's promise.
        let this = unsafe { outbox.as_mut() };
        this.pending.remove(message);
        this.changed.remove(message);
        if state == State::SENT {
            this.in_flight[usize::from(at(message).number)] = None;
        }
        if state != State::CONFIRMED {
            this.unconfirmed_bytes -= at(message).data.len();
        }
    }

    pub fn next_changed(&mut self) -> Entry {
        let message = self.changed.pop()?;
        if at(message).state == State::CONFIRMED {
            at(message).outbox = None;
        }
        Some(message)
    }

    fn change(&mut self, now: Time, message: NonNull<EmbeddedMessage>, state: State) {
        at(message).state = state;
        at(message).last_change = now;
        if List::<1>::neighbours(message).is_none() {
            self.changed.insert(message, None);
        }
    }
}

impl Outbox for IntrusiveOutbox {
    fn first_pending(&self) -> Option<&[u8]> {
        let data = at(self.pending.first?).data;
        // SAFETY: see the module's comment.
        Some(unsafe { std::slice::from_raw_parts(data.begin, data.len()) })
    }

    fn mark_sent(&mut self, now: Time, number: u8) {
        let Some(message) = self.pending.pop() else { return };
        self.in_flight[usize::from(number)] = Some(message);
        at(message).number = number;
        at(message).transmit_count += 1;
        self.change(now, message, State::SENT);
    }

    fn confirm(&mut self, now: Time, number: u8) {
        let Some(message) = self.in_flight[usize::from(number)].take() else { return };
        self.unconfirmed_bytes -= at(message).data.len();
        self.change(now, message, State::CONFIRMED);
    }

    fn requeue(&mut self, now: Time, number: u8) {
        let Some(message) = self.in_flight[usize::from(number)].take() else { return };
        // Only other missed messages can be older, so the walk is short.
        let order = at(message).order;
        let mut pending =
            std::iter::successors(self.pending.first, |&other| List::<0>::neighbours(other)?.next);
        self.pending.insert(message, pending.find(|&other| at(other).order > order));
        self.change(now, message, State::PENDING);
    }
}
