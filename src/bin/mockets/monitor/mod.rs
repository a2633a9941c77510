//! `mockets monitor`

#[cfg(test)]
mod fuzz;
mod record;
mod table;

use std::io::{self, IsTerminal};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant, SystemTime};

use console::Term;
use mockets::{StatusLink, StatusNotice};

use crate::failure::{Failure, Outcome};
use crate::interrupt::{self, TICK};
use crate::{stdio, text};
use record::Record;
use table::Table;

const EXAMPLES: &str = "\
Examples:
  mockets monitor
  mockets monitor --csv > link.csv
  mockets perf hq 9000 --set StatusNotificationAddress=127.0.0.1 --identifier uplink";

const REDRAW_INTERVAL: Duration = Duration::from_millis(250);

/// Show the status datagrams of this host's connections
///
/// Each connection reports every five seconds. IHMC's library always does; this one does if
/// StatusNotificationAddress is set, as in the file that MOCKETS_CONFIG names. A terminal gets a
/// live table, and anything else a line for each datagram.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The UDP port to which status datagrams are sent; 0 takes a free one
    #[arg(short, long, default_value = "1400")]
    port: u16,
    /// The local address to listen on; 0.0.0.0 also hears other hosts
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1")]
    bind: IpAddr,
    /// Log one JSON object a line
    #[arg(short = 'J', long, conflicts_with = "csv")]
    json: bool,
    /// Log CSV, with a heading
    #[arg(long)]
    csv: bool,
}

pub fn run(options: &Options) -> Outcome {
    let mut socket = StatusSocket::open(SocketAddr::new(options.bind, options.port))?;
    if options.port == 0 {
        text::note(&format!("listening on port {}", socket.address.port()));
    }
    let outcome = if options.json {
        log(&mut socket, Record::json)
    } else if options.csv {
        text::print(&Record::csv_heading()).and_then(|()| log(&mut socket, Record::csv))
    } else if io::stdout().is_terminal() && !console::is_dumb() {
        show(&mut socket)
    } else {
        log(&mut socket, Record::line)
    };
    outcome.or_else(Failure::forgive_signal)
}

fn log(socket: &mut StatusSocket, format: fn(&Record) -> String) -> Outcome {
    loop {
        if let Some(record) = socket.next()? {
            text::print(&format(&record))?;
        }
    }
}

/// Draws over the last picture, which does not flicker and leaves the terminal in no special mode.
fn show(socket: &mut StatusSocket) -> Outcome {
    const HOME: &str = "\x1b[H";
    const CLEAR_LINE: &str = "\x1b[K";
    const CLEAR_BELOW: &str = "\x1b[J";
    let terminal = Term::stdout();
    stdio::write_stdout(format!("{HOME}{CLEAR_BELOW}").as_bytes())?;
    let mut table = Table::new(socket.address);
    let (mut drawn, mut next_drawing) = (String::new(), Instant::now());
    loop {
        if let Some(record) = socket.next()? {
            table.add(Instant::now(), record);
        }
        if Instant::now() < next_drawing {
            continue;
        }
        next_drawing = Instant::now() + REDRAW_INTERVAL;
        let (height, width) = terminal.size();
        let lines =
            table.lines(Instant::now(), width.into(), usize::from(height).saturating_sub(1));
        let picture: String = lines.iter().map(|line| format!("{CLEAR_LINE}{line}\n")).collect();
        if picture != drawn {
            stdio::write_stdout(format!("{HOME}{picture}{CLEAR_BELOW}").as_bytes())?;
            drawn = picture;
        }
    }
}

struct StatusSocket {
    socket: UdpSocket,
    address: SocketAddr,
    buffer: Vec<u8>,
}

impl StatusSocket {
    fn open(address: SocketAddr) -> Outcome<Self> {
        let open = || {
            let socket = UdpSocket::bind(address)?;
            socket.set_read_timeout(Some(TICK))?;
            Ok(Self { address: socket.local_addr()?, socket, buffer: vec![0; 1 << 16] })
        };
        open().map_err(|cause: io::Error| {
            let next_step = match cause.kind() {
                io::ErrorKind::AddrInUse => "stop the other monitor, or choose another --port",
                _ => "choose another --port or --bind address",
            };
            Failure::new(format!("cannot listen on {address}: {cause}"), next_step)
        })
    }

    /// Waits one tick at most. Other datagrams than status ones are ignored.
    fn next(&mut self) -> Outcome<Option<Record>> {
        use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
        interrupt::check()?;
        match self.socket.recv_from(&mut self.buffer) {
            Ok((length, sender)) => {
                let Some(notice) = StatusNotice::decode(&self.buffer[..length]) else {
                    return Ok(None);
                };
                let record = Record { time: SystemTime::now(), host: sender.ip(), notice };
                if record.link().is_none() {
                    // If this fails, the next report is answered too.
                    let _ = self.socket.send_to(StatusLink::REQUEST, sender);
                }
                Ok(Some(record))
            }
            Err(cause) if matches!(cause.kind(), Interrupted | TimedOut | WouldBlock) => Ok(None),
            Err(cause) => Err(Failure::new(format!("cannot receive: {cause}"), "start it again")),
        }
    }
}
