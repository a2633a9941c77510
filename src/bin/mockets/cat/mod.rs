//! `mockets cat`: a thread copies each way, and this one decides when it is over.

mod half_close;
mod idle;
mod input;
mod output;
mod progress;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, bounded};
use mockets::{Event, Fate, Flow, State};

use crate::connection::{self, Connection, FlowName};
use crate::failure::{Failure, Outcome};
use crate::interrupt::{self, TICK};
use crate::{stdio, text};
use half_close::HalfClose;
use idle::IdleTimer;
use input::{Source, closed_early};
use progress::Progress;

const EXAMPLES: &str = "\
Examples:
  mockets cat --listen 9000 > map.tif              Receive a file
  mockets cat 192.0.2.7 9000 < map.tif             Send it
  gpspipe -r | mockets cat --lines -f us hq 9000   One unreliable message a line
  mockets cat hq 9000 --set SilenceTimeout=60000   Give up after a minute's outage";

/// The library refuses a send while 65,536 receipts wait, so the input must not run further ahead.
const MOST_RECEIPTS_DUE: usize = 32_768;
const DEFAULT_WAIT: Duration = Duration::from_secs(1);
/// After the close, an open pipe that has given nothing is watched this long. It may bring a late
/// answer, which is then lost; or it may stay open for ever, as ssh leaves one.
const LATE_INPUT_WAIT: Duration = Duration::from_secs(10);

/// Join standard input and output to a connection
///
/// Between two `mockets cat`, the connection closes when both inputs have ended. With any other
/// peer, or one whose input is a terminal, it closes when this input has ended and the peer has
/// stopped sending. An end whose input is /dev/null only receives, and never closes on its peer.
/// Outages are waited out. The exit status is 0 only if the peer acknowledged all the input, and
/// nothing that was known to be on its way here was cut off.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(
    override_usage = "mockets cat [OPTIONS] HOST PORT\n       mockets cat [OPTIONS] --listen PORT"
)]
pub struct Options {
    #[command(flatten)]
    connection: connection::Options,
    /// The flow to send on. Only rs keeps a file intact
    #[arg(short, long, default_value = "rs")]
    flow: FlowName,
    /// Send each line as one message, and end each received message with a newline
    #[arg(long)]
    lines: bool,
    /// After the input has ended, close once the peer has sent no data for this long; a slow link
    /// stretches it [default: 1, or until the input of another `mockets cat` ends]
    #[arg(short, long, value_name = "SECONDS", value_parser = text::parse_seconds)]
    wait: Option<Duration>,
    /// Show no progress bar
    #[arg(short, long)]
    quiet: bool,
}

pub fn run(options: &Options) -> Outcome {
    let source = Source::of_stdin()?;
    let application = half_close::application(source);
    let connection = if options.connection.is_listener() {
        let server = options.connection.listen(application)?;
        Connection::from(interrupt::wait(|timeout| server.accept(timeout))?)
    } else {
        options.connection.connect(application)?
    };
    Transfer::start(options, connection, source).finish()
}

/// A thread that copies one way.
struct Copier {
    outcome: Receiver<Outcome>,
    is_done: bool,
}

impl Copier {
    fn start(copy: impl FnOnce() -> Outcome + Send + 'static) -> Self {
        let (sender, outcome) = bounded(1);
        thread::spawn(move || sender.send(copy()));
        Self { outcome, is_done: false }
    }

    /// Whether it has finished, or its failure.
    fn poll(&mut self, timeout: Duration) -> Outcome<bool> {
        // Even a wait of no time yields the processor, which on a busy host takes milliseconds.
        let is_worth_asking = !timeout.is_zero() || !self.outcome.is_empty();
        if !self.is_done
            && is_worth_asking
            && let Ok(outcome) = self.outcome.recv_timeout(timeout)
        {
            outcome?;
            self.is_done = true;
        }
        Ok(self.is_done)
    }

    /// As [`Self::poll`], for a time so long that Ctrl-C must be able to end it.
    fn wait(&mut self, timeout: Duration) -> Outcome<bool> {
        let start = Instant::now();
        while !self.poll(TICK)? && start.elapsed() < timeout {
            interrupt::check()?;
        }
        Ok(self.is_done)
    }
}

struct Transfer<'a> {
    options: &'a Options,
    connection: Connection,
    source: Source,
    sending: Copier,
    receiving: Copier,
    bytes_read: Arc<AtomicU64>,
    bytes_written: Arc<AtomicU64>,
    progress: Progress,
    idle: IdleTimer,
    half_close: HalfClose,
    is_output_closed: bool,
    /// The data packets that had arrived when this end closed.
    packets_at_close: u64,
    /// A place for each receipt that has been asked for and not taken.
    receipts_due: Receiver<()>,
    lost_messages: u64,
}

impl<'a> Transfer<'a> {
    fn start(options: &'a Options, connection: Connection, source: Source) -> Self {
        let (flow, lines) = (Flow::from(options.flow), options.lines);
        let progress = Progress::new(options.quiet, source, &connection.peer());
        let (bytes_read, bytes_written) = (Arc::default(), Arc::default());
        let (mocket, count, bar) =
            (connection.share(), Arc::clone(&bytes_written), progress.clone());
        let receiving = Copier::start(move || output::receive(&mocket, lines, &count, &bar));
        let (mocket, count) = (connection.share(), Arc::clone(&bytes_read));
        let (due, receipts_due) = bounded(MOST_RECEIPTS_DUE);
        let sending =
            Copier::start(move || input::send(source, &mocket, (flow, lines), &count, &due));
        let expects_heartbeats = connection.get("DisableKeepAlive").is_ok_and(|it| it != "true");
        Self {
            options,
            half_close: HalfClose::new(&connection),
            is_output_closed: false,
            connection,
            source,
            sending,
            receiving,
            bytes_read,
            bytes_written,
            progress,
            idle: IdleTimer::new(
                Instant::now(),
                options.wait.unwrap_or(DEFAULT_WAIT),
                expects_heartbeats,
            ),
            packets_at_close: 0,
            receipts_due,
            lost_messages: 0,
        }
    }

    fn finish(mut self) -> Outcome {
        let outcome = self.run_until_closed().and_then(|()| self.judge());
        self.progress.finish(&self.connection, outcome.is_ok());
        outcome
    }

    fn run_until_closed(&mut self) -> Outcome {
        loop {
            interrupt::check()?;
            self.receiving.poll(Duration::ZERO)?;
            let input_has_ended = self.sending.poll(Duration::ZERO).inspect_err(|_| {
                // The peer takes what was acknowledged for delivered, so it is still written out.
                _ = self.connection.abort_and_tell_peer();
                _ = self.receiving.wait(Duration::MAX);
            })?;
            self.close_what_is_done(input_has_ended)?;
            match self.connection.next_event(Some(TICK)) {
                Ok(Event::Closed(_)) => return Ok(()),
                Ok(Event::Receipt(receipt)) => {
                    _ = self.receipts_due.try_recv();
                    self.lost_messages += u64::from(receipt.fate == Fate::Lost);
                }
                Err(error) if error.kind() != mockets::ErrorKind::TimedOut => {
                    return Err(error.into());
                }
                _ => {}
            }
        }
    }

    /// Closes the output after the peer's input, and the connection after both.
    fn close_what_is_done(&mut self, input_has_ended: bool) -> Outcome {
        // In this order, whatever comes between two readings counts as activity.
        let health = self.connection.health();
        let is_delivered = input_has_ended && health.backlog.messages == 0;
        self.half_close.update(&self.connection, is_delivered);
        let stats = self.connection.stats();
        let is_written = self.bytes_written.load(Ordering::Relaxed) >= stats.received_bytes;

        // Whatever writes the input may be waiting for the end of the output.
        if self.half_close.has_heard() && is_written && !self.is_output_closed {
            stdio::close_stdout()?;
            self.is_output_closed = true;
        }
        let is_busy = !is_delivered || !is_written;
        let is_idle =
            self.idle.has_expired(Instant::now(), is_busy, stats.received_packets, &health);
        let awaits_peer = self.half_close.awaits_peer() && self.options.wait.is_none();
        let is_done = (self.half_close.is_ours_to_close() && !is_busy)
            || (is_idle && !awaits_peer && self.is_ours_to_close());
        if is_done && health.state == State::Connected {
            self.packets_at_close = stats.received_packets;
            self.connection.close()?;
        }
        self.progress.update(&self.connection, is_idle && awaits_peer);
        Ok(())
    }

    /// Services and background jobs are given an empty input without anyone meaning it.
    fn is_ours_to_close(&self) -> bool {
        self.connection.stats().sent_bytes > 0
            || match self.source {
                Source::File { .. } | Source::Terminal => true,
                Source::Pipe => !self.options.connection.is_listener(),
                Source::Device => false,
            }
    }

    fn judge(&mut self) -> Outcome {
        self.receiving.wait(Duration::MAX)?;
        // The receiving thread has failed unless the close was orderly; this covers what was sent.
        self.connection.flush(Some(Duration::ZERO))?;
        if self.has_cut_off_the_peer() {
            let cause = "the peer was still sending, and fell silent before it had finished";
            return Err(Failure::new(cause, "try again with a longer --wait"));
        }
        if self.has_undelivered_input()? {
            return Err(closed_early());
        }
        if self.lost_messages > 0 {
            let sent: u64 = self.connection.stats().messages.sent.iter().sum();
            let cause = format!("{} of {sent} messages were not acknowledged", self.lost_messages);
            return Err(Failure::new(cause, "use --flow rs or ru if all must arrive"));
        }
        Ok(())
    }

    /// A close that the peer has answered proves that all its data has arrived.
    fn has_cut_off_the_peer(&self) -> bool {
        let (health, stats) = (self.connection.health(), self.connection.stats());
        health.is_close_unanswered
            && !self.half_close.has_heard()
            && (health.awaits_data || stats.received_packets > self.packets_at_close)
    }

    fn has_undelivered_input(&mut self) -> Outcome<bool> {
        let sent = self.connection.stats().sent_bytes;
        let has_more = match self.source {
            Source::File { .. } => !self.sending.wait(LATE_INPUT_WAIT)?,
            Source::Terminal => false,
            // More is likely to follow what was sent.
            Source::Pipe | Source::Device if sent > 0 => !self.sending.poll(TICK)?,
            Source::Pipe | Source::Device => {
                // Whatever writes the input may be waiting for the end of the output.
                stdio::close_stdout()?;
                self.sending.wait(LATE_INPUT_WAIT.max(self.options.wait.unwrap_or_default()))?;
                false
            }
        };
        // With `--lines`, half a line may have been read and not sent.
        Ok(has_more || self.bytes_read.load(Ordering::Relaxed) > sent)
    }
}
