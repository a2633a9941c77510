//! The end that counts what arrives, and answers probes.

use std::time::{Duration, Instant};

use mockets::{ErrorKind, Mocket, ServerMocket, State};

use super::options::{INTERVAL, Options};
use super::paths::PathMeter;
use super::probe::{Answer, Busy, LOAD_TAG, Probe};
use super::report::{Figures, Report};
use crate::connection::Connection;
use crate::failure::{Failure, Outcome};
use crate::interrupt::{self, TICK};
use crate::text;

/// A client that has been silent this long makes way for a new one.
const DISPLACING_SILENCE: Duration = Duration::from_secs(5);
/// After this much silence, idle seconds are no longer printed.
const LONGEST_SILENCE_SHOWN: Duration = Duration::from_secs(60);

/// A client that was refused leaves by itself. One of release 1.0 does not know that it was.
const LONGEST_REFUSAL: Duration = Duration::from_secs(10);

enum Ending {
    Finished,
    Broken(mockets::Error),
    Displaced(Mocket),
}

pub fn run(options: &Options) -> Outcome {
    let server = options.connection.listen(0)?;
    let (mut waiting, mut door) = (None, Door { server: &server, refused: Vec::new() });
    loop {
        let connection = Connection::from(match waiting.take() {
            Some(mocket) => mocket,
            None => interrupt::wait(|timeout| door.accept(timeout))?,
        });
        match serve(&mut door, &connection, options.json)? {
            Ending::Finished if options.once => return Ok(()),
            Ending::Finished => {}
            Ending::Broken(error) if options.once => return Err(Failure::from(error)),
            Ending::Broken(error) => text::note(&format!("{}: {error}", connection.peer())),
            Ending::Displaced(next) => {
                text::note(&format!("{} is silent; serving the next client", connection.peer()));
                waiting = Some(next);
            }
        }
    }
}

/// Lets in one client at a time. One that waited would have its load counted all at once.
struct Door<'a> {
    server: &'a ServerMocket,
    /// Each with the time of its refusal.
    refused: Vec<(Connection, Instant)>,
}

impl Door<'_> {
    fn accept(&mut self, timeout: Option<Duration>) -> mockets::Result<Mocket> {
        self.refused
            .retain(|(it, at)| it.state() != State::Closed && at.elapsed() < LONGEST_REFUSAL);
        self.server.accept(timeout)
    }

    /// Refuses the clients that have come, unless one may take the place of the present one.
    fn displacer_of(&mut self, present: &Connection) -> Option<Mocket> {
        while present.state() != State::Closed {
            let next = self.accept(Some(Duration::ZERO)).ok()?;
            if present.health().silence >= DISPLACING_SILENCE {
                return Some(next);
            }
            let (next, (data, options)) = (Connection::from(next), Busy::encode());
            text::note(&format!("refused {}: {} is being served", next.peer(), present.peer()));
            _ = next.send(&data, &options);
            self.refused.push((next, Instant::now()));
        }
        None
    }
}

fn serve(door: &mut Door, connection: &Connection, json: bool) -> Outcome<Ending> {
    let report = Report::start(connection, json)?;
    let mut first_message = None;
    let (mut bytes, mut last_answer) = (0, Answer::default());
    let (mut mark, mut bytes_at_mark) = (Instant::now(), 0);
    let (accepted, mut next_look) = (mark, Duration::ZERO);
    let mut paths = PathMeter::new(false);
    let ending = loop {
        interrupt::check()?;
        match connection.receive(Some(TICK)) {
            Ok(message) => {
                let start = *first_message.get_or_insert_with(Instant::now);
                if message.tag == LOAD_TAG {
                    bytes += message.data.len() as u64;
                } else if let Some(Probe { sent }) = Probe::decode(message.tag, &message.data) {
                    let repaired = connection.stats().repaired_packets;
                    last_answer = Answer { sent, arrived: start.elapsed(), bytes, repaired };
                    let (data, options) = last_answer.encode();
                    // If this fails, the client counts an unanswered probe. The next receive
                    // reports a connection that has ended.
                    _ = connection.send(&data, &options);
                }
            }
            Err(error) if error.kind() == ErrorKind::TimedOut => {}
            Err(error) if error.kind() == ErrorKind::Closed => break Ending::Finished,
            Err(error) => break Ending::Broken(error),
        }
        let time = accepted.elapsed();
        if time >= next_look {
            next_look = time + TICK;
            if let Some(next) = door.displacer_of(connection) {
                break Ending::Displaced(next);
            }
        }
        if time.as_secs() < (mark - accepted + INTERVAL).as_secs() {
            continue;
        }
        let health = connection.health();
        let paths = paths.read(time, connection.paths());
        if health.silence < LONGEST_SILENCE_SHOWN {
            let figures = Figures::new(time, bytes - bytes_at_mark, mark.elapsed(), &health);
            report.interval(&figures.with_paths(paths))?;
        }
        (mark, bytes_at_mark) = (accepted + time, bytes);
    };
    let Answer { arrived, bytes, .. } = last_answer;
    report.summary(&Figures::new(arrived, bytes, arrived, &connection.health()), None)?;
    Ok(ending)
}
