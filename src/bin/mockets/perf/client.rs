//! The end that sends, and times its probes.

use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use mockets::{ErrorKind, Flow, Limit, Mocket, SendOptions, Stats};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::options::{INTERVAL, Options};
use super::paths::PathMeter;
use super::probe::{Answer, Busy, LOAD_TAG, Probe};
use super::report::{Figures, Latency, Report};
use crate::connection::Connection;
use crate::failure::{Failure, Outcome};
use crate::interrupt::{self, TICK};

const SHORTEST_PROBE_GAP: Duration = Duration::from_millis(50);
/// One probe for this many bytes of the link's rate keeps them to a few percent of it.
const BYTES_PER_PROBE: f64 = 2000.0;
/// How long the last answers and the close are waited for, beyond a few round trips.
const GRACE_PERIOD: Duration = Duration::from_secs(5);
/// The load is random, and repeats too seldom for a modem or `Compression` to shrink it.
const NOISE_PERIOD: usize = 262_139;

pub fn run(options: &Options) -> Outcome {
    let connection = options.connection.connect(0)?;
    let report = Report::start(&connection, options.json)?;
    let flow = Flow::from(options.flow);
    let mut meter = Meter::new(&connection, flow);
    meter.probe()?;

    let (stop, stopped) = bounded(0);
    let load = Load { flow, size: options.size as usize, bitrate: options.bitrate };
    let mocket = connection.share();
    let loader = thread::spawn(move || load.send(&mocket, &stopped));
    let outcome = meter.measure(options.time, &report, || loader.is_finished());
    drop(stop);
    let (time, stats) = (meter.start.elapsed(), connection.stats());
    let paths = PathMeter::new(true).read(time, connection.paths());
    if outcome.is_ok() {
        meter.probe()?;
    }
    loader.join().expect("the load does not panic")?;
    connection.cancel(flow, LOAD_TAG)?;
    let timeout = GRACE_PERIOD + 4 * connection.health().round_trip.unwrap_or_default();
    // An interrupted run still gets the summary of what it saw.
    let outcome = outcome.and_then(|()| meter.await_answers(timeout));

    let Some(latency) = Latency::new(&mut meter.latencies, meter.probes) else {
        outcome?;
        let next_step = "check that it runs `mockets perf --listen`, and has no other client";
        return Err(Failure::new(format!("{} answered no probe", connection.peer()), next_step));
    };
    let total = meter.total(time, &stats).with_paths(paths);
    report.summary(&total, Some(&latency))?;
    outcome?;
    connection.close_within(timeout)?;
    interrupt::wait(|timeout| connection.wait_closed(timeout)).map(drop)
}

struct Load {
    flow: Flow,
    size: usize,
    bitrate: Option<f64>,
}

impl Load {
    /// Sends until the other end of `stopped` is dropped.
    fn send(&self, mocket: &Mocket, stopped: &Receiver<()>) -> mockets::Result<()> {
        let (mut noise, mut start) = (vec![0; NOISE_PERIOD + self.size], 0);
        StdRng::seed_from_u64(0).fill_bytes(&mut noise);
        let mut options = SendOptions::default();
        (options.flow, options.tag, options.enqueue_timeout) = (self.flow, LOAD_TAG, Some(TICK));
        let gap =
            Duration::from_secs_f64(self.bitrate.map_or(0.0, |it| self.size as f64 * 8.0 / it));
        let mut due = Instant::now();
        while stopped.recv_deadline(due) == Err(RecvTimeoutError::Timeout) {
            match mocket.send(&noise[start..start + self.size], &options) {
                Ok(_) => (due, start) = (due + gap, (start + self.size) % NOISE_PERIOD),
                Err(error) if error.kind() == ErrorKind::TimedOut => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// Where a span of the measurement began.
#[derive(Default)]
struct Mark {
    answer: Answer,
    stats: Stats,
}

struct Meter<'a> {
    connection: &'a Connection,
    knows_loss: bool,
    start: Instant,
    probes: usize,
    latencies: Vec<Duration>,
    newest: Answer,
    /// Each limit that a second has shown, and how often.
    limits: Vec<(Limit, u32)>,
}

impl<'a> Meter<'a> {
    fn new(connection: &'a Connection, flow: Flow) -> Self {
        Self {
            connection,
            // The classic framing acknowledges nothing that is unreliable.
            knows_loss: flow.is_reliable() || !connection.health().classic,
            start: Instant::now(),
            probes: 0,
            latencies: Vec::new(),
            newest: Answer::default(),
            limits: Vec::new(),
        }
    }

    fn measure(
        &mut self,
        time: Duration,
        report: &Report,
        has_failed: impl Fn() -> bool,
    ) -> Outcome {
        let (mut next_probe, mut next_report) = (self.probe_gap(), INTERVAL);
        let (mut mark, mut paths) = (Mark::default(), PathMeter::new(true));
        while !has_failed() {
            let now = self.start.elapsed();
            if now >= next_report {
                let stats = self.connection.stats();
                let figures = self.interval(&mark, now, &stats).with_limit(Some(self.note_limit()));
                report.interval(&figures.with_paths(paths.read(now, self.connection.paths())))?;
                mark = Mark { answer: self.newest, stats };
                next_report = Duration::from_secs(now.as_secs()) + INTERVAL;
            }
            if now >= time {
                break;
            }
            // Probes go on while none is answered, so that an outage weighs in the percentiles
            // for as long as it lasted.
            if now >= next_probe {
                self.probe()?;
                next_probe = now + self.probe_gap();
            }
            self.take_answer(next_probe.min(next_report).min(time) - now)?;
        }
        Ok(())
    }

    fn note_limit(&mut self) -> Limit {
        let limit = self.connection.health().limited_by;
        match self.limits.iter_mut().find(|(known, _)| *known == limit) {
            Some((_, seconds)) => *seconds += 1,
            None => self.limits.push((limit, 1)),
        }
        limit
    }

    /// Probes must not crowd out the load. Until the rate is known, the round trip hints at it.
    fn probe_gap(&self) -> Duration {
        let health = self.connection.health();
        let round_trip = health.round_trip.unwrap_or(INTERVAL);
        let gap = health.rate.map_or(2 * round_trip, |rate| {
            Duration::from_secs_f64(BYTES_PER_PROBE / rate.max(1) as f64).max(round_trip / 8)
        });
        gap.clamp(SHORTEST_PROBE_GAP, INTERVAL)
    }

    fn probe(&mut self) -> Outcome {
        let (data, options) = Probe { sent: self.start.elapsed() }.encode();
        self.probes += 1;
        match self.connection.send(&data, &options) {
            Err(error) if error.kind() != ErrorKind::TimedOut => Err(error.into()),
            _ => Ok(()),
        }
    }

    fn take_answer(&mut self, timeout: Duration) -> Outcome {
        interrupt::check()?;
        let message = match self.connection.receive(Some(timeout.min(TICK))) {
            Err(error) if error.kind() == ErrorKind::TimedOut => return Ok(()),
            received => received?,
        };
        if Busy::decode(message.tag, &message.data).is_some() {
            let problem = format!("{} is measuring with another client", self.connection.peer());
            return Err(Failure::new(problem, "try again when that one has finished"));
        }
        if let Some(answer) = Answer::decode(message.tag, &message.data)
            .filter(|_| self.latencies.len() < self.probes)
        {
            self.latencies.push(self.start.elapsed().saturating_sub(answer.sent));
            if answer.arrived >= self.newest.arrived {
                self.newest = answer;
            }
        }
        Ok(())
    }

    fn await_answers(&mut self, timeout: Duration) -> Outcome {
        let deadline = Instant::now() + timeout;
        while self.latencies.len() < self.probes && Instant::now() < deadline {
            self.take_answer(TICK)?;
        }
        Ok(())
    }

    /// Goodput is by the listener's count and clock, so the delay of its answers cancels out.
    fn interval(&self, mark: &Mark, time: Duration, stats: &Stats) -> Figures {
        let bytes = self.newest.bytes.saturating_sub(mark.answer.bytes);
        let span = self.newest.arrived - mark.answer.arrived;
        let figures = Figures::new(time, bytes, span, &self.connection.health());
        let repaired = self.newest.repaired.saturating_sub(mark.answer.repaired);
        figures.with_sent(&mark.stats, stats, self.knows_loss.then_some(repaired))
    }

    fn total(&self, time: Duration, stats: &Stats) -> Figures {
        // A run that ends in an outage lasted longer than its last answer says.
        let span = self.newest.arrived.max(time);
        let figures = Figures::new(span, self.newest.bytes, span, &self.connection.health());
        let figures = figures.with_limit(self.limits.iter().max_by_key(|it| it.1).map(|it| it.0));
        figures.with_sent(&Stats::default(), stats, self.knows_loss.then_some(self.newest.repaired))
    }
}
