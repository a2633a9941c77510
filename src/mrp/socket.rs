//! An MRP station on a UDP socket, with a thread that receives and a thread that resends.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use super::frame::LONGEST_MESSAGE;
use super::receiver::{Options, Route};
use super::station::Station;
use crate::interface::{Ends, LocalEnd};
use crate::net::{self, Process, ReceiveBatch, Stack, UdpSocket};
use crate::sync::{self, lock};
use crate::time::Time;

/// A closing socket answers resends until none has come for this long, which outlasts a sender's
/// first timeout, but never beyond the longest linger.
const QUIET_BEFORE_CLOSE: Duration = Duration::from_secs(1);
const LONGEST_LINGER: Duration = Duration::from_secs(3);

/// Why a call failed. Each has its own `errno`.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("an MRP message has at most {LONGEST_MESSAGE} bytes, not {0}")]
    TooLong(usize),
    #[error("too many messages to {0} are unacknowledged")]
    TableFull(SocketAddr),
    #[error("no message has arrived")]
    NothingToRead,
    #[error("no acknowledgement has come for {0} message(s)")]
    Unacknowledged(usize),
    #[error("the MRP socket is closed")]
    Closed,
    #[error(transparent)]
    System(#[from] io::Error),
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub protocol: Options,
    /// The share of arriving frames to drop, from 0 to 1.
    pub simulated_loss: f64,
    /// How long a close waits for acknowledgements; `None` is for ever.
    pub close_timeout: Option<Duration>,
}

#[derive(Debug)]
struct State {
    station: Station,
    settings: Settings,
    /// When a data frame was last acknowledged.
    last_answer: Option<Time>,
    /// When the resending thread will wake by itself.
    alarm: Option<Time>,
    closing: bool,
    stopped: bool,
    /// The lasting error that stopped the receiving thread.
    failure: Option<crate::Error>,
}

impl State {
    fn check(&self) -> Result<(), Failure> {
        self.failure.clone().map_or(Ok(()), |failure| Err(io::Error::other(failure).into()))
    }
}

#[derive(Debug)]
struct Shared {
    udp: UdpSocket,
    state: Mutex<State>,
    /// Wakes the application's calls.
    changed: Condvar,
    /// Wakes the resending thread.
    alarm_moved: Condvar,
    data_frames: &'static AtomicI32,
}

/// Any call may overlap any other. A time-out of `None` waits for ever.
#[derive(Debug)]
pub struct Socket {
    shared: Arc<Shared>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    /// A forked child must neither use the socket nor drop it.
    pub process: Process,
}

impl Socket {
    /// Every data frame that the socket sends is counted in `data_frames`.
    pub fn open(udp: UdpSocket, data_frames: &'static AtomicI32) -> crate::Result<Self> {
        udp.report_destinations();
        let state = Mutex::new(State {
            station: Station::default(),
            settings: Settings {
                protocol: Options::default(),
                simulated_loss: 0.0,
                close_timeout: Some(Duration::from_secs(30)),
            },
            last_answer: None,
            alarm: None,
            closing: false,
            stopped: false,
            failure: None,
        });
        let (changed, alarm_moved) = (Condvar::new(), Condvar::new());
        let shared = Arc::new(Shared { udp, state, changed, alarm_moved, data_frames });
        let (for_receiver, for_resender) = (Arc::clone(&shared), Arc::clone(&shared));
        let socket = Self { shared, threads: Mutex::default(), process: Process::current() };
        let rng = net::seeded_rng()?;
        let receiver =
            net::spawn("mockets-mrp-r", Stack::Small, move || for_receiver.receive(rng))?;
        lock(&socket.threads).push(receiver);
        let resender = net::spawn("mockets-mrp-s", Stack::Small, move || for_resender.resend())?;
        lock(&socket.threads).push(resender);
        Ok(socket)
    }

    pub fn udp(&self) -> &UdpSocket {
        &self.shared.udp
    }

    pub fn configure<T>(&self, change: impl FnOnce(&mut Settings) -> T) -> T {
        change(&mut lock(&self.shared.state).settings)
    }

    pub fn send(
        &self,
        message: &[u8],
        to: SocketAddr,
        timeout: Option<Duration>,
    ) -> Result<(), Failure> {
        if message.len() > LONGEST_MESSAGE {
            return Err(Failure::TooLong(message.len()));
        }
        let (mut state, deadline) = (lock(&self.shared.state), deadline_after(timeout));
        // The message is recorded before it is sent, since its acknowledgement may come at once.
        let (id, frame) = loop {
            if state.closing {
                return Err(Failure::Closed);
            }
            state.check()?;
            if let Some(recorded) = state.station.sender.send(net::now(), to, message) {
                break recorded;
            }
            state = self.wait(state, deadline).ok_or(Failure::TableFull(to))?;
        };
        let next_resend = state.station.sender.next_resend_to(to);
        self.shared.wake_by(&mut state, next_resend);
        drop(state);

        match self.shared.udp.send_to(&frame, to) {
            Err(cause) if net::is_bad_destination(&cause) => {
                lock(&self.shared.state).station.sender.withdraw(to, id);
                self.shared.changed.notify_all();
                Err(cause.into())
            }
            _ => {
                self.shared.data_frames.fetch_add(1, Ordering::Relaxed);
                Ok(())
            }
        }
    }

    /// Returns the oldest unread message and its source. With `peek` it stays unread.
    pub fn receive(
        &self,
        peek: bool,
        timeout: Option<Duration>,
    ) -> Result<(SocketAddr, Vec<u8>), Failure> {
        let (mut state, deadline) = (lock(&self.shared.state), deadline_after(timeout));
        while !state.closing {
            let unread = &mut state.station.receiver.unread;
            if let Some(arrival) = if peek { unread.front().cloned() } else { unread.pop_front() } {
                return Ok(arrival);
            }
            state.check()?;
            state = self.wait(state, deadline).ok_or(Failure::NothingToRead)?;
        }
        Err(Failure::Closed)
    }

    /// Waits until every message is acknowledged.
    pub fn flush(&self, timeout: Option<Duration>) -> Result<(), Failure> {
        let (mut state, deadline) = (lock(&self.shared.state), deadline_after(timeout));
        loop {
            let unacknowledged = state.station.sender.unacknowledged();
            if unacknowledged == 0 {
                return Ok(());
            }
            state.check()?;
            if state.stopped {
                return Err(Failure::Unacknowledged(unacknowledged));
            }
            state = self.wait(state, deadline).ok_or(Failure::Unacknowledged(unacknowledged))?;
        }
    }

    /// Flushes, lingers and stops. The socket is closed even if that fails.
    pub fn close(&self) -> Result<(), Failure> {
        let mut state = lock(&self.shared.state);
        state.closing = true;
        let timeout = state.settings.close_timeout;
        drop(state);
        self.shared.changed.notify_all();
        let flushed = self.flush(timeout);
        self.linger();
        self.stop();
        flushed
    }

    /// The last acknowledgements may have been lost, so their frames get a chance to come again.
    fn linger(&self) {
        let (mut state, latest) = (lock(&self.shared.state), net::now() + LONGEST_LINGER);
        state.station.receiver.refuses_new = true;
        while let Some(last_answer) = state.last_answer {
            let end = latest.min(last_answer + QUIET_BEFORE_CLOSE);
            let Some(woken) = self.wait(state, Some(end)) else { break };
            state = woken;
        }
    }

    /// Sleeps until something changes or `deadline` comes. `None` if that has passed already.
    fn wait<'a>(
        &self,
        state: MutexGuard<'a, State>,
        deadline: Option<Time>,
    ) -> Option<MutexGuard<'a, State>> {
        let left = time_until(deadline);
        (left != Some(Duration::ZERO)).then(|| sync::wait(&self.shared.changed, state, left))
    }

    fn stop(&self) {
        lock(&self.shared.state).stopped = true;
        self.shared.changed.notify_all();
        self.shared.alarm_moved.notify_all();
        self.shared.udp.stop_receiving();
        let threads = std::mem::take(&mut *lock(&self.threads));
        threads.into_iter().for_each(|thread| _ = thread.join());
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Shared {
    fn receive(&self, mut rng: StdRng) {
        let (mut batch, mut answers) = (ReceiveBatch::new(), Vec::new());
        loop {
            // The application shares the socket, and may have made it non-blocking.
            let received = self.udp.wait().and_then(|()| self.udp.try_receive(&mut batch));
            let (mut state, now) = (lock(&self.state), net::now());
            if state.stopped {
                return;
            }
            if let Err(failure) = received {
                (state.failure, state.stopped) = (Some(failure), true);
                self.alarm_moved.notify_all();
                return self.changed.notify_all();
            }
            let loss = state.settings.simulated_loss;
            for datagram in batch.iter().filter(|_| rng.random::<f64>() >= loss) {
                let route = Route { peer: datagram.from, local: datagram.to.address };
                let State { station, settings, .. } = &mut *state;
                if let Some(answer) =
                    station.receive(now, &settings.protocol, route, datagram.bytes)
                {
                    answers.push((route, answer));
                    state.last_answer = Some(now);
                }
                // An acknowledgement can shorten its peer's timeout.
                let next_resend = state.station.sender.next_resend_to(route.peer);
                self.wake_by(&mut state, next_resend);
            }
            let next_repeat = state.station.receiver.next_repeat();
            self.wake_by(&mut state, next_repeat);
            drop(state);
            answers.drain(..).for_each(|(route, answer)| self.answer(route, &answer));
            self.changed.notify_all();
        }
    }

    fn resend(&self) {
        let mut state = lock(&self.state);
        while !state.stopped {
            state.alarm = state.station.next_deadline();
            let left = time_until(state.alarm);
            if left != Some(Duration::ZERO) {
                state = sync::wait(&self.alarm_moved, state, left);
                continue;
            }
            let now = net::now();
            let (copies, frames) =
                (state.station.receiver.repeat(now), state.station.sender.resend(now));
            drop(state);
            copies.iter().for_each(|(route, copy)| self.answer(*route, copy));
            for (to, frame) in &frames {
                self.data_frames.fetch_add(1, Ordering::Relaxed);
                _ = self.udp.send_to(frame, *to);
            }
            state = lock(&self.state);
        }
    }

    fn answer(&self, route: Route, frame: &[u8]) {
        _ = self.udp.send_to(frame, Ends { peer: route.peer, local: LocalEnd::at(route.local) });
    }

    /// Wakes the resending thread if it would sleep past `deadline`.
    fn wake_by(&self, state: &mut State, deadline: Option<Time>) {
        if deadline.is_some_and(|deadline| state.alarm.is_none_or(|alarm| deadline < alarm)) {
            state.alarm = deadline;
            self.alarm_moved.notify_all();
        }
    }
}

fn deadline_after(timeout: Option<Duration>) -> Option<Time> {
    timeout.map(|timeout| net::now() + timeout)
}

fn time_until(deadline: Option<Time>) -> Option<Duration> {
    deadline.map(|deadline| deadline - net::now())
}
