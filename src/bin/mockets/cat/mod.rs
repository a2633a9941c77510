//! `mockets cat`: a thread copies each way, and this one decides when it is over.

mod input;
mod output;
mod progress;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

use mockets::{Event, Fate, Flow, State};

use crate::connection::{self, Connection, FlowName};
use crate::failure::{Failure, Outcome};
use crate::interrupt::{self, TICK};
use crate::text;
use input::{Input, Source, closed_early};
use progress::Progress;

const EXAMPLES: &str = "\
Examples:
  mockets cat --listen 9000 > map.tif              Receive a file
  mockets cat 192.0.2.7 9000 < map.tif             Send it
  gpspipe -r | mockets cat --lines -f us hq 9000   One unreliable message a line
  mockets cat hq 9000 --set SilenceTimeout=60000   Give up after a minute's outage";

/// The library refuses a send while 65,536 receipts wait, so the input must not run further ahead.
const MOST_RECEIPTS_DUE: usize = 32_768;

/// Join standard input and output to a connection
///
/// When the input has ended and is acknowledged, and the peer has stopped sending, the connection
/// closes. An end whose input is /dev/null only receives, and leaves the closing to its peer.
/// Outages are waited out. The exit status is 0 only if the peer acknowledged everything.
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
    /// After the input has ended, close once the peer has sent no data for this long
    #[arg(short, long, value_name = "SECONDS", default_value = "1")]
    #[arg(value_parser = text::parse_seconds)]
    wait: Duration,
    /// Show no progress bar
    #[arg(short, long)]
    quiet: bool,
}

pub fn run(options: &Options) -> Outcome {
    let input = Input::open()?;
    let connection = if options.connection.is_listener() {
        let server = options.connection.listen()?;
        Connection::from(interrupt::wait(|timeout| server.accept(timeout))?)
    } else {
        options.connection.connect()?
    };
    Transfer::start(options, connection, input).finish()
}

/// A thread that copies one way.
struct Copier {
    outcome: Receiver<Outcome>,
    is_done: bool,
}

impl Copier {
    fn start(copy: impl FnOnce() -> Outcome + Send + 'static) -> Self {
        let (sender, outcome) = sync_channel(1);
        thread::spawn(move || sender.send(copy()));
        Self { outcome, is_done: false }
    }

    /// Whether it has finished, or its failure.
    fn poll(&mut self, patience: Duration) -> Outcome<bool> {
        if !self.is_done
            && let Ok(outcome) = self.outcome.recv_timeout(patience)
        {
            outcome?;
            self.is_done = true;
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
    is_writing: Arc<AtomicBool>,
    progress: Progress,
    /// When the transfer last moved in either direction, and the packets received by then.
    last_busy: (Instant, u64),
    /// A place for each receipt that has been asked for and not taken.
    receipts_due: Receiver<()>,
    lost_messages: u64,
}

impl<'a> Transfer<'a> {
    fn start(options: &'a Options, connection: Connection, input: Input) -> Self {
        let (flow, lines, source) = (Flow::from(options.flow), options.lines, input.source);
        let progress = Progress::new(options.quiet, source, &connection.peer());
        let is_writing = Arc::new(AtomicBool::new(false));
        let (mocket, flag, bar) = (connection.share(), Arc::clone(&is_writing), progress.clone());
        let receiving = Copier::start(move || output::receive(&mocket, lines, &flag, &bar));
        let mocket = connection.share();
        let (due, receipts_due) = sync_channel(MOST_RECEIPTS_DUE);
        let sending = Copier::start(move || input.send(&mocket, flow, lines, &due));
        Self {
            options,
            connection,
            source,
            sending,
            receiving,
            is_writing,
            progress,
            last_busy: (Instant::now(), 0),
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
            let input_has_ended = self.sending.poll(Duration::ZERO)?;
            if self.has_come_to_rest(input_has_ended) && self.is_ours_to_close() {
                self.connection.close()?;
            }
            self.progress.update(&self.connection);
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

    /// The protocol has no half-close, so closing early would cut off what the peer is sending.
    fn has_come_to_rest(&mut self, input_has_ended: bool) -> bool {
        let (health, packets) =
            (self.connection.health(), self.connection.stats().received_packets);
        let is_sending = !input_has_ended || health.backlog.messages > 0;
        let is_receiving = packets != self.last_busy.1 || self.is_writing.load(Ordering::Relaxed);
        if is_sending || is_receiving {
            self.last_busy = (Instant::now(), packets);
            return false;
        }
        // An outage must not pass for the end of the peer's data: only a heartbeat tells them apart.
        let expects_heartbeats =
            self.connection.get("DisableKeepAlive").is_ok_and(|it| it != "true");
        let unheard =
            if packets > 0 && expects_heartbeats { health.silence } else { Duration::ZERO };
        health.state == State::Connected
            && self.last_busy.0.elapsed().saturating_sub(unheard) >= self.options.wait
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
        while !self.receiving.poll(TICK)? {
            interrupt::check()?;
        }
        // The receiving thread has failed unless the close was orderly; this covers what was sent.
        self.connection.flush(Some(Duration::ZERO))?;
        let has_more_input = match self.source {
            Source::File { .. } => !self.sending.poll(Duration::from_secs(10))?,
            Source::Terminal => false,
            Source::Pipe | Source::Device => {
                !self.sending.poll(TICK)? && self.connection.stats().sent_bytes > 0
            }
        };
        if has_more_input {
            return Err(closed_early());
        }
        if self.lost_messages > 0 {
            let sent: u64 = self.connection.stats().messages.sent.iter().sum();
            let cause = format!("{} of {sent} messages were not acknowledged", self.lost_messages);
            return Err(Failure::new(cause, "use --flow rs or ru if all must arrive"));
        }
        Ok(())
    }
}
