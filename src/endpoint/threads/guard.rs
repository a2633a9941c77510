//! A connection's lock. Letting go of it wakes exactly those who now have something to do, so
//! whoever changes the driver need not think of the others.

use std::mem;
use std::ops::{Deref, DerefMut};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::cork::Cork;
use super::read_turn::ReadTurn;
use crate::config::Config;
use crate::endpoint::driver::{Blocked, Driver, Lease, Need, Origin};
use crate::endpoint::socket::ReceiveBuffer;
use crate::net::{self, Descriptor, Flag, Process};
use crate::sync::{self, lock};
use crate::time::{Time, earliest};
use crate::{CloseReason, Error, ErrorKind, Result};

const AWAKE: Time = Time::ZERO;
const NEVER: Time = Time::from_nanos(u64::MAX);
/// The pause when a deadline has come but brought no work, so that no fault can spin a core.
const SHORTEST_IDLE_SLEEP: Duration = Duration::from_micros(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Receiver,
    Transmitter,
    Scanner,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Receiver, Self::Transmitter, Self::Scanner];
}

// Each thread has a condvar, by its role. These are the callers'.
const READERS: usize = Role::ALL.len();
const SENDERS: usize = READERS + 1;
const OTHERS: usize = SENDERS + 1;
/// Lanes are spread over the rest, so that a message wakes few of the threads that wait on others.
const FIRST_FOR_LANES: usize = OTHERS + 1;
/// Each is a bit in a `u64`. The lanes get an odd number, since a side's ids go up in twos.
const CONDVARS: usize = FIRST_FOR_LANES + 57;

fn condvar_of(need: Need) -> usize {
    match need {
        Need::Message | Need::Bytes => READERS,
        Need::LaneData(lane) | Need::Room(Blocked { lane: Some(lane), .. }) => {
            FIRST_FOR_LANES + lane as usize % (CONDVARS - FIRST_FOR_LANES)
        }
        Need::Room(_) => SENDERS,
        _ => OTHERS,
    }
}

/// What a connection's handles and threads share.
pub struct Shared {
    process: Process,
    state: Mutex<State>,
    condvars: [Condvar; CONDVARS],
    event_flag: OnceLock<Flag>,
    /// Held while a new configuration is worked out, which may read a file.
    configuring: Mutex<()>,
}

struct State {
    driver: Driver,
    cork: Cork,
    read_turn: ReadTurn,
    /// The connection's place on its listener's port. Giving it back may wait for that port.
    route: Option<Lease>,
    handles: [Option<JoinHandle<()>>; Role::ALL.len()],
    /// When each thread will wake by itself.
    alarms: [Time; Role::ALL.len()],
    /// The scanner, or the transmitter while the scanner is busy or not started.
    timekeeper: Role,
    /// The calls that sleep and have not been woken yet, each with a ticket of its own.
    callers: Vec<(u64, Need)>,
    last_ticket: u64,
    is_flag_raised: bool,
}

impl Shared {
    pub fn new(driver: Driver) -> Arc<Self> {
        let state = State {
            driver,
            cork: Cork::default(),
            read_turn: ReadTurn::new(),
            route: None,
            handles: Default::default(),
            alarms: [AWAKE; Role::ALL.len()],
            timekeeper: Role::Transmitter,
            callers: Vec::new(),
            last_ticket: 0,
            is_flag_raised: false,
        };
        Arc::new(Self {
            process: Process::current(),
            state: Mutex::new(state),
            condvars: [const { Condvar::new() }; CONDVARS],
            event_flag: OnceLock::new(),
            configuring: Mutex::new(()),
        })
    }

    /// Locks for a call of the application, which may come from a forked child.
    #[inline]
    pub fn lock(&self) -> Result<Guard<'_>> {
        self.process.check()?;
        Ok(self.enter())
    }

    /// Locks for one of the library's threads.
    #[inline]
    pub fn enter(&self) -> Guard<'_> {
        let (state, was_panicking) = (Some(lock(&self.state)), thread::panicking());
        Guard { shared: self, state, change: Change::Nothing, was_panicking }
    }

    /// Keeps whatever `change` did to the configuration, even if it also reports a fault.
    pub fn configure(&self, change: impl FnOnce(&mut Config) -> Result<()>) -> Result<()> {
        self.process.check()?;
        let _turn = lock(&self.configuring);
        let mut config = self.enter().config().clone();
        let outcome = change(&mut config);
        self.enter().configure(net::now(), config).and(outcome)
    }

    pub fn event_descriptor(&self) -> Result<Descriptor<'_>> {
        let _guard = self.lock()?;
        Flag::once(&self.event_flag).map(Flag::descriptor)
    }

    #[inline(never)]
    fn notify(&self, mut condvars: u64) {
        while condvars != 0 {
            self.condvars[condvars.trailing_zeros() as usize].notify_all();
            condvars &= condvars - 1;
        }
    }
}

impl State {
    #[inline]
    fn next_transmit(&self) -> Option<Time> {
        self.driver.next_transmit().map(|due| self.cork.delay(due))
    }

    /// When a thread next has work.
    fn deadline(&self, role: Role, with_timers: bool) -> Option<Time> {
        let driver = &self.driver;
        let timer = || (with_timers && self.timekeeper == role).then(|| driver.next_timer())?;
        match role {
            // After the end it sends the last packets, and then closes the socket.
            Role::Transmitter
                if driver.ended().is_some() && driver.binding().socket().is_some() =>
            {
                self.next_transmit().or((!driver.is_sending()).then_some(Time::ZERO))
            }
            _ if driver.ended().is_some() => Some(Time::ZERO),
            Role::Receiver => driver.socket_to_read().and(self.read_turn.receivers_turn()),
            Role::Transmitter => earliest([self.next_transmit(), timer()]),
            Role::Scanner if driver.has_callback_due() || driver.needs_key_pair() => {
                Some(Time::ZERO)
            }
            Role::Scanner => timer(),
        }
    }

    /// Marks a thread as awake if it would sleep through `due`, and gives its condvar's bit.
    #[inline]
    fn wake_by(&mut self, role: Role, due: impl FnOnce(&Self) -> Option<Time>) -> u64 {
        let alarm = self.alarms[role as usize];
        if alarm == AWAKE || due(self).is_none_or(|due| alarm <= due) {
            return 0;
        }
        self.alarms[role as usize] = AWAKE;
        1 << role as usize
    }

    fn wake_callers(&mut self) -> u64 {
        let satisfied = self.callers.extract_if(.., |&mut (_, need)| self.driver.meets(need));
        satisfied.fold(0, |woken, (_, need)| woken | 1 << condvar_of(need))
    }

    /// Out of line, so that the work for each message stays short.
    #[inline(never)]
    fn wake_all_with_work(&mut self) -> u64 {
        let callers = self.wake_callers();
        // A receiver that stands back for a caller looks in every millisecond, and sees to the
        // timers then. That is soon enough (RFC 9002's kGranularity), and spares each message.
        let with_timers = matches!(self.alarms[Role::Receiver as usize], AWAKE | NEVER);
        let wake = |woken, role| woken | self.wake_by(role, |it| it.deadline(role, with_timers));
        Role::ALL.into_iter().fold(callers, wake)
    }

    #[inline(never)]
    fn update_flag(&mut self, flag: &Flag) {
        let has_event = self.driver.has_event();
        match (mem::replace(&mut self.is_flag_raised, has_event), has_event) {
            (false, true) => flag.raise(),
            (true, false) => flag.lower(),
            _ => {}
        }
    }
}

/// How much may have changed since the others were last looked after.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// Also a message that only joins a corked batch.
    Nothing,
    /// A message was taken, which may have opened the receive window.
    Window,
    Anything,
}

/// The held lock. Any mutable use of the driver through it counts as [`Change::Anything`].
pub struct Guard<'a> {
    shared: &'a Shared,
    /// Absent only inside the methods that let go of the lock.
    state: Option<MutexGuard<'a, State>>,
    change: Change,
    was_panicking: bool,
}

impl Guard<'_> {
    /// For the work that each message takes, which cannot afford a look at every deadline.
    #[inline]
    pub fn with_change(&mut self, change: Change) -> (&mut Driver, &mut Cork) {
        self.change = self.change.max(change);
        let state = self.state_mut();
        (&mut state.driver, &mut state.cork)
    }

    pub fn cork(&mut self) -> &mut Cork {
        self.with_change(Change::Anything).1
    }

    pub fn is_corked(&self) -> bool {
        self.state().cork.is_corked()
    }

    pub fn read_turn(&mut self) -> &mut ReadTurn {
        self.change = Change::Anything;
        &mut self.state_mut().read_turn
    }

    /// See [`ReadTurn::claim`]. It only puts the receiver's work off, so nobody has to be woken.
    pub fn claim_read_turn(&mut self, now: Time) -> bool {
        self.state_mut().read_turn.claim(now)
    }

    /// Nor for this.
    pub fn take_read_buffer(&mut self) -> Option<ReceiveBuffer> {
        self.state_mut().read_turn.take_buffer()
    }

    pub fn handles(&mut self) -> &mut [Option<JoinHandle<()>>; Role::ALL.len()] {
        &mut self.state_mut().handles
    }

    /// Gives the old route, which must not be dropped under the lock.
    pub fn replace_route(&mut self, route: Option<Lease>) -> Option<Lease> {
        mem::replace(&mut self.state_mut().route, route)
    }

    pub fn timekeeper(&self) -> Role {
        self.state().timekeeper
    }

    pub fn set_timekeeper(&mut self, role: Role) {
        (self.state_mut().timekeeper, self.change) = (role, Change::Anything);
    }

    /// When a batch is due, corking included.
    pub fn next_batch(&self) -> Option<Time> {
        self.state().next_transmit()
    }

    pub fn deadline(&self, role: Role) -> Option<Time> {
        self.state().deadline(role, true)
    }

    pub fn is_asleep(&self, role: Role) -> bool {
        self.state().alarms[role as usize] != AWAKE
    }

    #[inline]
    pub fn wakes_by(&self, role: Role, time: Time) -> bool {
        self.state().alarms[role as usize] <= time
    }

    pub fn has_blocked_callers(&self) -> bool {
        self.state().callers.iter().any(|&(_, need)| !self.meets(need))
    }

    /// Whether the application waits on the event descriptor, rather than in our calls.
    pub fn is_polled(&self) -> bool {
        self.shared.event_flag.get().is_some()
    }

    /// Runs a system call or the application's code. Anything may have changed afterwards.
    pub fn unlocked<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let woken = self.find_work();
        self.run_unlocked(woken, work)
    }

    /// The same for a system call that cannot block. The threads' deadlines are costly to work out,
    /// and can wait until it is over.
    pub fn briefly_unlocked<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let change = mem::replace(&mut self.change, Change::Nothing);
        let woken = self.find_work() | self.state_mut().wake_callers();
        self.change = change;
        self.run_unlocked(woken, work)
    }

    fn run_unlocked<T>(&mut self, woken: u64, work: impl FnOnce() -> T) -> T {
        self.unlock_and_notify(woken);
        let result = work();
        self.state = Some(lock(&self.shared.state));
        result
    }

    /// Puts a thread to sleep until its deadline, or `at_latest`. It has just done all that was
    /// due at `served`. It may come back early.
    pub fn sleep(&mut self, role: Role, served: Time, at_latest: Option<Time>) {
        if self.wake_others() {
            return;
        }
        let until = earliest([self.deadline(role), at_latest]);
        let until = until.map(|due| if due <= served { served + SHORTEST_IDLE_SLEEP } else { due });
        self.state_mut().alarms[role as usize] = until.unwrap_or(NEVER);
        self.wait_on(role as usize, until.map(|until| until - net::now()));
        self.state_mut().alarms[role as usize] = AWAKE;
    }

    /// Puts a caller to sleep until the driver meets its need. It may come back early.
    pub fn block(&mut self, need: Need, timeout: Option<Duration>) {
        if self.wake_others() || self.meets(need) {
            return;
        }
        let state = self.state_mut();
        state.last_ticket += 1;
        let ticket = state.last_ticket;
        state.callers.push((ticket, need));
        self.wait_on(condvar_of(need), timeout);
        self.state_mut().callers.retain(|&(other, _)| other != ticket);
    }

    /// Makes the calls that wait for room look again, for a cause outside the driver.
    pub fn interrupt_senders(&self) {
        self.shared.notify(1 << SENDERS);
    }

    /// Closes the socket of a connection that has ended, which frees its port.
    pub fn close_socket(&mut self) {
        let Some(socket) = self.take_socket() else { return };
        let route = self.replace_route(None);
        // A carrier takes long to let go, which only a program that moves has a reason to wait for.
        let waits = self.binding().origin() != Origin::Listener
            && (socket.udp().is_some() || self.ended() == Some(CloseReason::Suspended));
        self.unlocked(move || {
            if waits {
                socket.close()
            } else {
                drop(socket)
            }
            drop(route);
        });
        self.on_socket_closed();
    }

    /// Tells whether there were any to wake, and so the lock was let go. A thread that is woken
    /// under the lock would only go back to sleep on it.
    fn wake_others(&mut self) -> bool {
        let woken = self.find_work();
        if woken != 0 {
            self.unlock_and_notify(woken);
            self.state = Some(lock(&self.shared.state));
        }
        woken != 0
    }

    /// Updates the event descriptor, and gives a bit for each condvar to notify.
    #[inline(always)]
    fn find_work(&mut self) -> u64 {
        let (shared, change) = (self.shared, mem::replace(&mut self.change, Change::Nothing));
        let state = self.state_mut();
        if let Some(flag) = shared.event_flag.get() {
            state.update_flag(flag);
        }
        match change {
            Change::Window if state.driver.may_owe_window_update() => {
                state.wake_by(Role::Transmitter, State::next_transmit)
            }
            Change::Nothing | Change::Window => 0,
            Change::Anything => state.wake_all_with_work(),
        }
    }

    #[inline]
    fn unlock_and_notify(&mut self, woken: u64) {
        self.state = None;
        if woken != 0 {
            self.shared.notify(woken);
        }
    }

    fn wait_on(&mut self, condvar: usize, timeout: Option<Duration>) {
        let condvar = &self.shared.condvars[condvar];
        self.state = self.state.take().map(|state| sync::wait(condvar, state, timeout));
    }

    /// A panic leaves work half done, and others would wait for it for ever.
    #[cold]
    fn end_after_panic(&mut self) {
        self.state.get_or_insert_with(|| lock(&self.shared.state));
        let message = "the connection ended after a panic in the library or in a callback";
        let failure = Error::new(ErrorKind::ConnectionLost, message);
        if catch_unwind(AssertUnwindSafe(|| self.abort_silently(net::now(), failure))).is_err() {
            self.drop_connection();
        }
        self.close_socket();
    }

    #[inline]
    fn state(&self) -> &State {
        self.state.as_ref().expect("the lock is held")
    }

    #[inline]
    fn state_mut(&mut self) -> &mut State {
        self.state.as_mut().expect("the lock is held")
    }
}

impl Deref for Guard<'_> {
    type Target = Driver;

    #[inline]
    fn deref(&self) -> &Driver {
        &self.state().driver
    }
}

impl DerefMut for Guard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Driver {
        self.with_change(Change::Anything).0
    }
}

impl Drop for Guard<'_> {
    #[inline]
    fn drop(&mut self) {
        if thread::panicking() && !self.was_panicking {
            self.end_after_panic();
        }
        if self.state.is_some() {
            let woken = self.find_work();
            self.unlock_and_notify(woken);
        }
    }
}
