//! The handle of one connection.

use std::io::IoSlice;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, mem};

use super::MessageSender;
use super::callbacks::{PeerReachable, PeerUnreachable};
use super::core::Core;
use super::line::Line;
use super::shared::Shared;
use crate::Event;
use crate::config::Config;
use crate::protocol::{Connection, LONGEST_SPARE};
use crate::{
    Backlog, Carrier, Flow, Health, Message, MessageCounts, MessageId, Progress, Result,
    SendOptions, State, Stats, net,
};

/// One end of a connection.
///
/// Any call may overlap any other. A time-out of `None` waits for ever, and one of zero never
/// blocks. Dropping the handle closes the connection and waits until queued messages are
/// delivered or the linger time has passed.
///
/// ```
/// use mockets::{Mocket, SendOptions, ServerMocket};
///
/// let server = ServerMocket::new();
/// let port = server.listen(Some("127.0.0.1"), 0)?;
///
/// let client = Mocket::new();
/// client.connect("127.0.0.1", port, None)?;
/// client.send(b"hello", &SendOptions::default())?;
///
/// assert_eq!(server.accept(None)?.receive(None)?.data, b"hello");
/// # Ok::<(), mockets::Error>(())
/// ```
pub struct Mocket {
    pub(super) shared: Arc<Shared>,
}

impl Mocket {
    /// An unconnected handle. It has no socket or thread yet.
    pub fn new() -> Self {
        Self { shared: Shared::new(Core::new(Config::from_environment(), None)) }
    }

    /// An unconnected handle whose datagrams go through `carrier` in place of UDP.
    pub fn with_carrier(carrier: Box<dyn Carrier>) -> Self {
        let line = Some(Line::over(carrier));
        Self { shared: Shared::new(Core::new(Config::from_environment(), line)) }
    }

    /// Sets a configuration key, before or after connecting.
    pub fn set(&self, key: &str, value: &str) -> Result<()> {
        self.shared.configure(|config| config.set(key, value))
    }

    /// The value of a configuration key.
    pub fn get(&self, key: &str) -> Result<String> {
        self.shared.lock()?.config.get(key)
    }

    /// Applies the good lines of a configuration file, and reports the others.
    pub fn read_config(&self, path: impl AsRef<Path>) -> Result<()> {
        self.shared.configure(|config| config.read_file(path.as_ref()))
    }

    /// Names the connection for status monitors.
    pub fn set_identifier(&self, identifier: Option<&str>) {
        if let Ok(mut core) = self.shared.lock() {
            core.identifier = identifier.map(str::to_owned);
        }
    }

    /// The name from [`Self::set_identifier`], or the listener's.
    pub fn identifier(&self) -> Option<String> {
        self.shared.lock().ok()?.identifier.clone()
    }

    /// Chooses the local address before connecting. Port 0 takes any free port.
    pub fn bind(&self, host: &str, port: u16) -> Result<()> {
        self.shared.bind(host, port)
    }

    /// Connects and waits for the outcome. Here a time-out of `None` means `ConnectTimeout`.
    /// After a failure the handle can connect again.
    pub fn connect(&self, host: &str, port: u16, timeout: Option<Duration>) -> Result<()> {
        self.shared.start_connect(host, port, timeout)?;
        self.finish_connect(None)
    }

    /// Starts connecting and returns at once, even if the host name must be looked up.
    pub fn connect_async(&self, host: &str, port: u16) -> Result<()> {
        self.shared.start_connect(host, port, None)
    }

    /// Waits for the outcome of [`Self::connect_async`]. `TimedOut` means that it is still open.
    pub fn finish_connect(&self, timeout: Option<Duration>) -> Result<()> {
        self.shared.finish_connect(timeout)
    }

    /// Where the connection is in its life.
    pub fn state(&self) -> State {
        self.shared.lock().map_or(State::Closed, |core| core.state())
    }

    /// The local address, once bound or connecting.
    pub fn local_address(&self) -> Option<SocketAddr> {
        self.shared.lock().ok()?.local_address()
    }

    /// The peer's address. A client sees the connection's own port, not the listener's.
    pub fn peer_address(&self) -> Option<SocketAddr> {
        self.look(Connection::peer)
    }

    /// Queues a message, whole or not at all. Waits for room up to `options.enqueue_timeout`.
    pub fn send(&self, data: &[u8], options: &SendOptions) -> Result<MessageId> {
        self.send_vectored(&[IoSlice::new(data)], options)
    }

    /// Sends the parts as one message.
    pub fn send_vectored(&self, parts: &[IoSlice<'_>], options: &SendOptions) -> Result<MessageId> {
        self.shared.send(parts, options, None, None)
    }

    /// Cancels the messages with `old_tag` on the flow of `options`, and sends a new one. It
    /// inherits the highest priority among the unsent ones, if that is above its own.
    pub fn replace(
        &self,
        old_tag: u16,
        parts: &[IoSlice<'_>],
        options: &SendOptions,
    ) -> Result<MessageId> {
        self.shared.send(parts, options, Some(old_tag), None)
    }

    /// Sends or replaces, then waits until most of a large message has left.
    pub(crate) fn send_and_drain(
        &self,
        parts: &[IoSlice<'_>],
        options: &SendOptions,
        replaces: Option<u16>,
    ) -> Result<MessageId> {
        let mut patience = super::waiting::Patience::new(options.enqueue_timeout);
        let id = self.shared.send(parts, options, replaces, None)?;
        let next = super::waiting::Refused { length: 1, options: *options };
        let mut core = self.shared.lock()?;
        while parts.iter().map(|part| part.len()).sum::<usize>() > crate::protocol::MAX_DATAGRAM
            && core.established()?.admits(1, options) == Ok(false)
            && core.wait_for_room(next, &mut patience).is_ok()
        {}
        Ok(id)
    }

    /// Gives up the messages with this flow and tag, and tells how many packets that removed.
    pub fn cancel(&self, flow: Flow, tag: u16) -> Result<usize> {
        self.shared.cancel(flow, tag)
    }

    /// A message smaller than this many bytes is queued without waiting.
    pub fn send_room(&self) -> usize {
        self.look(Connection::send_room).unwrap_or(0)
    }

    /// How far a message has got; `None` once its fate is settled.
    pub fn progress(&self, id: MessageId) -> Option<Progress> {
        self.look(|connection| connection.progress(id))?
    }

    /// Waits until the fate of every message is settled. Fails if the connection ends first.
    pub fn flush(&self, timeout: Option<Duration>) -> Result<()> {
        self.shared.flush(timeout)
    }

    /// A sender for one flow. It may outlive this handle, and then its calls fail.
    pub fn sender(&self, flow: Flow) -> MessageSender {
        MessageSender::new(Arc::clone(&self.shared), flow)
    }

    /// Takes the next message. What arrived before the connection ended can still be read.
    pub fn receive(&self, timeout: Option<Duration>) -> Result<Message> {
        self.shared.receive(timeout, Connection::take_message)
    }

    /// Hands the next message to `copy` if `accept` wants it, and otherwise leaves it unread and
    /// gives false. Both may run under the connection's lock.
    pub(crate) fn receive_if(
        &self,
        timeout: Option<Duration>,
        mut accept: impl FnMut(&Message) -> bool,
        mut copy: impl FnMut(&Message),
    ) -> Result<bool> {
        let (accepted, long) = self.shared.receive(timeout, |connection| {
            if !accept(connection.peek_message()?) {
                return Some((false, None));
            }
            let message = connection.take_message()?;
            if message.data.len() > LONGEST_SPARE {
                return Some((true, Some(message)));
            }
            copy(&message);
            connection.recycle(message);
            Some((true, None))
        })?;
        long.iter().for_each(copy);
        Ok(accepted)
    }

    /// The length of the next message, which stays unread.
    pub fn next_message_size(&self, timeout: Option<Duration>) -> Result<usize> {
        self.shared.receive(timeout, |connection| Some(connection.peek_message()?.data.len()))
    }

    /// The bytes of all messages that can be read without waiting.
    pub fn available_bytes(&self) -> usize {
        let Ok(core) = self.shared.lock() else { return 0 };
        core.connection.as_ref().map_or(0, Connection::available_bytes) + core.stream.unread_bytes()
    }

    /// Sets what to call, again and again, while the peer is silent. It is given the length of
    /// the silence, and ends the connection by returning true.
    ///
    /// Callbacks run one at a time on a thread of the connection. They may block, and may call
    /// anything, even drop this handle. One that is running is not waited for here.
    pub fn on_peer_unreachable(&self, callback: Option<PeerUnreachable>) {
        let mut callback = callback.map(Arc::from);
        if let Ok(mut core) = self.shared.lock() {
            mem::swap(&mut core.callbacks.unreachable, &mut callback);
        }
    }

    /// Sets what to call when a silent peer is heard again, as for [`Self::on_peer_unreachable`].
    pub fn on_peer_reachable(&self, callback: Option<PeerReachable>) {
        let mut callback = callback.map(Arc::from);
        if let Ok(mut core) = self.shared.lock() {
            mem::swap(&mut core.callbacks.reachable, &mut callback);
        }
    }

    /// A descriptor that is readable exactly while [`Self::next_event`] has an event. Only poll it.
    pub fn event_fd(&self) -> Result<BorrowedFd<'_>> {
        self.shared.event_fd()
    }

    /// Takes the next event. After the last one, it fails with the reason for the end.
    pub fn next_event(&self, timeout: Option<Duration>) -> Result<Event> {
        self.shared.next_event(timeout)
    }

    /// The connection's condition.
    pub fn health(&self) -> Health {
        let closed = Health { state: State::Closed, ..Health::default() };
        self.shared.lock().map_or(closed, |core| core.health())
    }

    /// The connection's counters.
    pub fn stats(&self) -> Stats {
        self.look(Connection::stats).unwrap_or_default()
    }

    /// The counts for a tag above 0, if it was ever sent or received.
    pub fn tag_counts(&self, tag: u16) -> Option<MessageCounts> {
        self.look(|connection| connection.tag_counts().get(&tag).copied())?
    }

    /// Forgets what was measured of the path, as after a change of radio.
    pub fn reset_transmission_counters(&self) {
        let Ok(mut core) = self.shared.lock() else { return };
        if let Some(connection) = &mut core.connection {
            connection.forget_path(net::now());
            core.settle();
        }
    }

    /// Starts an orderly close and returns at once. Queued messages are still delivered, for up
    /// to the linger time. A handshake that is under way is given up.
    pub fn close(&self) -> Result<()> {
        self.shared.lock()?.close(None);
        Ok(())
    }

    /// Like [`Self::close`], but gives up what is still undelivered after `deadline`.
    pub fn close_within(&self, deadline: Duration) -> Result<()> {
        self.shared.lock()?.close(Some(deadline));
        Ok(())
    }

    /// Waits until the connection has ended, and tells what stayed undelivered.
    pub fn wait_closed(&self, timeout: Option<Duration>) -> Result<Backlog> {
        self.shared.wait_closed(timeout)
    }

    /// Ends the connection at once and for good. The peer is told nothing.
    pub fn abort(&self) -> Result<()> {
        self.shared.abort()
    }

    /// Like [`Self::abort`], but tells the peer, whose calls then fail with `ConnectionLost`.
    /// Nothing confirms those last packets; [`Self::wait_closed`] waits until they have left.
    /// A connection that has ended stays as it is.
    pub fn abort_and_tell_peer(&self) -> Result<()> {
        self.shared.abort_and_tell_peer()
    }

    /// What dropping does, for a caller that must first wake the calls blocked on this handle.
    pub(crate) fn release(&self) {
        self.shared.release();
    }

    fn look<T>(&self, at: impl FnOnce(&Connection) -> T) -> Option<T> {
        self.shared.lock().ok()?.connection.as_ref().map(at)
    }
}

impl Default for Mocket {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Mocket {
    fn drop(&mut self) {
        self.release();
    }
}

impl fmt::Debug for Mocket {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Mocket")
            .field("state", &self.state())
            .field("local", &self.local_address())
            .field("peer", &self.peer_address())
            .finish()
    }
}
