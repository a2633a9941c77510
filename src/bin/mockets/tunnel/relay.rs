//! Copies between a TCP connection and its lane, and passes on how each direction ended.

use std::cell::{Cell, RefCell};
use std::io::{self, IoSlice};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::time::Duration;

use mockets::Message;
use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::sync::SetOnce;
use tokio::task::coop;
use tokio::time::sleep;

use super::link::{DRAIN_TIME, Lane};
use super::log::Record;
use super::protocol::{Reason, tag};

/// The most that is moved at once, and so about the most that a stalled direction holds here.
const CHUNK: usize = 64 << 10;
/// Once the far program has gone, how long the near one may leave its last data unread.
const PATIENCE: Duration = Duration::from_secs(2);

thread_local! {
    /// Shared by all sockets, so that an idle one needs no buffer. It holds any datagram.
    pub static READ_BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; CHUNK]);
}

/// Makes closing the socket reset it, even if this process is killed. Only the end of the data
/// undoes that, so a cut transfer never looks complete.
pub fn prepare(socket: &impl AsFd) {
    let socket = SockRef::from(socket);
    // These fail only on a connection that is gone already, which the first read reports.
    _ = socket.set_linger(Some(Duration::ZERO));
    _ = socket.set_tcp_nodelay(true);
    _ = socket.set_keepalive(true);
}

/// Ends the socket's outgoing direction after what has been written.
pub fn finish(socket: &TcpStream) {
    let socket = SockRef::from(socket);
    _ = socket.set_linger(None);
    _ = socket.shutdown(Shutdown::Write);
}

/// Queues what a program has sent before it heard that it is connected.
pub async fn send_early_bytes(
    socket: &TcpStream,
    lane: &Lane,
    record: &Record,
) -> Result<(), Reason> {
    let mut early = vec![0; 4096];
    match socket.try_read(&mut early) {
        Ok(length) => {
            record.count_sent(length);
            lane.write_all(&early[..length]).await
        }
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(()),
        Err(_) => Err(Reason::Reset),
    }
}

/// Returns when both directions have ended, and the record says how.
pub async fn run(socket: &TcpStream, lane: &Lane, record: &Record) {
    record.opened();
    let relay = Relay { socket, lane, record, is_reset: Cell::new(false), cut: SetOnce::new() };
    // The socket goes first, so that its first bytes leave together with the lane's request.
    let both = async { tokio::try_join!(biased; relay.socket_to_lane(), relay.lane_to_socket()) };
    let out_of_time = async {
        lane.link().ended().await;
        sleep(DRAIN_TIME).await;
    };
    let outcome = tokio::select! {
        biased;
        outcome = both => outcome.and_then(|_| relay.cut.get().copied().map_or(Ok(()), Err)),
        () = out_of_time => Err(Reason::TunnelEnded),
    };
    if let Err(reason) = outcome {
        lane.abort(reason);
    }
    record.end(outcome);
}

struct Relay<'a> {
    socket: &'a TcpStream,
    lane: &'a Lane,
    record: &'a Record,
    /// A write has taken the socket's error, so its reads will end as if all were well.
    is_reset: Cell<bool>,
    /// Why one direction broke off, while the other still hands over what it has.
    cut: SetOnce<Reason>,
}

impl Relay<'_> {
    async fn socket_to_lane(&self) -> Result<(), Reason> {
        let is_whole = tokio::select! {
            biased;
            outcome = self.copy_to_lane() => outcome,
            () = self.lane.link().ended() => Err(Reason::TunnelEnded),
        };
        match is_whole {
            Ok(true) => self.lane.finish(),
            // Resetting the lane would drop the data before the reset, such as an error's text.
            Ok(false) => {
                self.lane.stop(Reason::Reset);
                self.lane.say(tag::RESET, "").await?;
                self.lane.finish();
                return Err(Reason::Reset);
            }
            Err(reason) => _ = self.cut.set(reason),
        }
        Ok(())
    }

    /// True if the socket's data ended in good order.
    async fn copy_to_lane(&self) -> Result<bool, Reason> {
        while self.socket.readable().await.is_ok() {
            match READ_BUFFER.with_borrow_mut(|buffer| self.copy_once(buffer)) {
                Ok(Some(rest)) => self.lane.write_all(&rest).await?,
                Ok(None) => return Ok(!self.is_reset.get()),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(_) => break,
            }
            coop::consume_budget().await;
        }
        Ok(false)
    }

    /// Gives what the lane did not take, or `None` at the end of the socket's data.
    fn copy_once(&self, buffer: &mut [u8]) -> io::Result<Option<Vec<u8>>> {
        let length = self.socket.try_read(buffer)?;
        self.record.count_sent(length);
        let data = &buffer[..length];
        Ok((length > 0).then(|| data[self.lane.try_write(data)..].to_vec()))
    }

    async fn lane_to_socket(&self) -> Result<(), Reason> {
        while let Some(first) = self.lane.receive().await? {
            let (batch, ends_in_reset) = self.gather(first);
            if let Err(error) = self.write(&batch).await? {
                // A broken pipe means that the program had ended its data before it went.
                self.is_reset.set(error.kind() != io::ErrorKind::BrokenPipe);
                self.lane.stop(Reason::Reset);
                _ = self.cut.set(Reason::Reset);
                return Ok(());
            }
            if ends_in_reset {
                return Err(Reason::Reset);
            }
        }
        finish(self.socket);
        Ok(())
    }

    /// The data of the messages that have arrived, for one system call, and whether a reset follows.
    fn gather(&self, first: Message) -> (Vec<Vec<u8>>, bool) {
        let (mut batch, mut length, mut next) = (Vec::new(), 0, Some(first));
        while let Some(message) = next {
            // Tiny messages are charged for their bookkeeping.
            length += message.data.len().max(64);
            match message.tag {
                tag::DATA => batch.push(message.data),
                tag::RESET => return (batch, true),
                _ => {}
            }
            next = (length < CHUNK).then(|| self.lane.try_receive()).flatten();
        }
        (batch, false)
    }

    /// The inner failure is the socket's.
    async fn write(&self, batch: &[Vec<u8>]) -> Result<io::Result<()>, Reason> {
        let mut slices: Vec<_> = batch.iter().map(|data| IoSlice::new(data)).collect();
        let mut slices = &mut slices[..];
        while !slices.is_empty() {
            let out_of_patience = async {
                let reason = *self.cut.wait().await;
                sleep(PATIENCE).await;
                reason
            };
            let written = tokio::select! {
                biased;
                ready = self.socket.writable() => {
                    ready.and_then(|()| self.socket.try_write_vectored(slices))
                }
                reason = out_of_patience => return Err(reason),
            };
            match written {
                Ok(length) => {
                    self.record.count_received(length);
                    IoSlice::advance_slices(&mut slices, length);
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Ok(Err(error)),
            }
        }
        Ok(Ok(()))
    }
}
