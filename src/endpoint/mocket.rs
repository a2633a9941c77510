//! The handle of one connection.

use std::fmt;
use std::io::IoSlice;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::byte_stream::Stream;
use super::calls::messages::{self, Extras};
use super::calls::waiting::Deadline;
use super::calls::{closing, connecting, lanes, moving, silence, stream};
use super::driver::{Callback, Driver, Occasion, PeerReachable, PeerUnreachable};
use super::lane::Lane;
use super::sender::MessageSender;
use super::socket::Socket;
use super::threads::Shared;
use crate::config::Config;
use crate::message::MessageRef;
use crate::net::{self, Descriptor};
use crate::protocol::{self, Connection, LONGEST_REUSED};
use crate::{
    Backlog, Carrier, Error, ErrorKind, Event, Flow, Health, Message, MessageCounts, MessageId,
    PathHealth, Progress, Result, SendOptions, State, Stats,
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
    shared: Arc<Shared>,
}

impl Mocket {
    /// How much of a saved state [`Self::saved_length`] needs.
    pub const SAVED_HEADER_LENGTH: usize = protocol::SAVED_HEADER_LENGTH;

    /// An unconnected handle. It has no socket or thread yet.
    pub fn new() -> Self {
        Self::from_shared(Shared::new(Driver::new(net::now(), Config::from_environment(), None)))
    }

    /// An unconnected handle whose datagrams go through `carrier` in place of UDP.
    pub fn with_carrier(carrier: Box<dyn Carrier>) -> Self {
        let carrier = Some(Socket::from_carrier(carrier));
        Self::from_shared(Shared::new(Driver::new(net::now(), Config::from_environment(), carrier)))
    }

    pub(super) fn from_shared(shared: Arc<Shared>) -> Self {
        Self { shared }
    }

    /// Sets a configuration key, before or after connecting. With `RadioSilence=true`, the last
    /// datagram has left on return.
    pub fn set(&self, key: &str, value: &str) -> Result<()> {
        self.configure(|config| config.set(key, value))
    }

    /// The value of a configuration key.
    pub fn get(&self, key: &str) -> Result<String> {
        self.shared.lock()?.config().get(key)
    }

    /// Applies the good lines of a configuration file, and reports the others.
    pub fn read_config(&self, path: impl AsRef<Path>) -> Result<()> {
        self.configure(|config| config.read_file(path.as_ref()))
    }

    fn configure(&self, change: impl FnOnce(&mut Config) -> Result<()>) -> Result<()> {
        let outcome = self.shared.configure(change);
        silence::await_quiet(&self.shared, &mut silence::notice_deadline());
        outcome
    }

    /// Encrypts the connection with a key that the listener also has. Call it before connecting.
    /// It takes the place of `PreSharedKeyFile`, but fails if `MOCKETS_CONFIG` has set keys.
    pub fn set_key(&self, key: &[u8; 32]) -> Result<()> {
        self.shared.configure(|config| config.set_key(key))
    }

    /// This side's name for the pre-shared key that the peer proved, if there was one. A key from
    /// a file has the file's name without its extension; one from [`Self::set_key`] has "".
    pub fn key_name(&self) -> Option<String> {
        self.look(|connection| connection.key_name().map(str::to_owned))?
    }

    /// Whether a pre-shared key or DTLS protects the connection, or will once it is made.
    pub fn is_encrypted(&self) -> bool {
        let asks = |config: &Config| config.dtls || !config.settings.keys.is_empty();
        // A resumed connection is encrypted without the key that opened it.
        self.key_name().is_some() || self.shared.lock().is_ok_and(|guard| asks(guard.config()))
    }

    /// Tells the peer in the handshake which of the `mockets` command's protocols this end speaks.
    #[doc(hidden)]
    pub fn set_application(&self, application: u32) -> Result<()> {
        self.shared.configure(|config| {
            config.settings.application = application;
            Ok(())
        })
    }

    /// What the peer gave to [`Self::set_application`], or 0.
    #[doc(hidden)]
    pub fn peer_application(&self) -> u32 {
        self.look(Connection::peer_application).unwrap_or(0)
    }

    /// Names the connection for status monitors.
    pub fn set_identifier(&self, identifier: Option<&str>) {
        if let Ok(mut guard) = self.shared.lock() {
            guard.set_identifier(identifier);
        }
    }

    /// The name from [`Self::set_identifier`], or the listener's.
    pub fn identifier(&self) -> Option<String> {
        self.shared.lock().ok()?.identifier().map(str::to_owned)
    }

    /// Chooses the local address before connecting. Port 0 takes any free port.
    pub fn bind(&self, host: &str, port: u16) -> Result<()> {
        connecting::bind(&mut self.shared.lock()?, Some(host), port)
    }

    /// Connects and waits for the outcome. Here a time-out of `None` means `ConnectTimeout`.
    /// After a failure the handle can connect again.
    pub fn connect(&self, host: &str, port: u16, timeout: Option<Duration>) -> Result<()> {
        connecting::start(&self.shared, host, port, timeout)?;
        self.finish_connect(None)
    }

    /// Starts connecting and returns at once, even if the host name must be looked up.
    pub fn connect_async(&self, host: &str, port: u16) -> Result<()> {
        connecting::start(&self.shared, host, port, None)
    }

    /// Waits for the outcome of [`Self::connect_async`]. `TimedOut` means that it is still open.
    pub fn finish_connect(&self, timeout: Option<Duration>) -> Result<()> {
        connecting::finish(&mut self.shared.lock()?, timeout)
    }

    /// Where the connection is in its life.
    pub fn state(&self) -> State {
        self.shared.lock().map_or(State::Closed, |guard| guard.state())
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
        messages::send_plain(&self.shared, data, options)
    }

    /// Sends the parts as one message.
    pub fn send_vectored(&self, parts: &[IoSlice<'_>], options: &SendOptions) -> Result<MessageId> {
        messages::send(&self.shared, parts, options, Extras::default())
    }

    /// Cancels the messages with `old_tag` on the flow of `options`, and sends a new one. It
    /// inherits the highest priority among the unsent ones, if that is above its own.
    pub fn replace(
        &self,
        old_tag: u16,
        parts: &[IoSlice<'_>],
        options: &SendOptions,
    ) -> Result<MessageId> {
        let extras = Extras { replaces: Some(old_tag), ..Extras::default() };
        messages::send(&self.shared, parts, options, extras)
    }

    /// Gives up the messages with this flow and tag, and tells how many packets that removed.
    pub fn cancel(&self, flow: Flow, tag: u16) -> Result<usize> {
        Ok(self.shared.lock()?.established()?.cancel(flow, tag).packets)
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
        messages::flush(&self.shared, timeout)
    }

    /// A sender for one flow. It may outlive this handle, and then its calls fail.
    pub fn sender(&self, flow: Flow) -> MessageSender {
        MessageSender::new(Arc::clone(&self.shared), flow)
    }

    /// Takes the next message. What arrived before the connection ended can still be read.
    pub fn receive(&self, timeout: Option<Duration>) -> Result<Message> {
        messages::receive(&self.shared, timeout, Connection::take_message)
    }

    /// Hands the next message to `copy` if `accept` wants it, and otherwise leaves it unread and
    /// gives false. Both may run under the connection's lock.
    pub(crate) fn receive_if(
        &self,
        timeout: Option<Duration>,
        mut accept: impl FnMut(MessageRef<'_>) -> bool,
        mut copy: impl FnMut(MessageRef<'_>),
    ) -> Result<bool> {
        let (accepted, long) = messages::receive(&self.shared, timeout, |connection| {
            let message = connection.peek_message()?;
            if !accept(message) {
                return Some((false, None));
            }
            if message.data.len() > LONGEST_REUSED {
                return Some((true, connection.take_message()));
            }
            copy(message);
            connection.drop_message();
            Some((true, None))
        })?;
        long.iter().map(Message::view).for_each(copy);
        Ok(accepted)
    }

    /// The length of the next message, which stays unread.
    pub fn next_message_size(&self, timeout: Option<Duration>) -> Result<usize> {
        messages::receive(&self.shared, timeout, |connection| {
            Some(connection.peek_message()?.data.len())
        })
    }

    /// The bytes of all messages that can be read without waiting.
    pub fn available_bytes(&self) -> usize {
        let Ok(guard) = self.shared.lock() else { return 0 };
        guard.connection().map_or(0, Connection::available_bytes) + guard.stream().unread_bytes()
    }

    /// The connection as `Read` and `Write`, whose calls each wait for at most `timeout`.
    pub fn stream(&self, timeout: Option<Duration>) -> Stream<'_> {
        Stream::new(&self.shared, None, timeout)
    }

    /// Writes to the connection as a byte stream, and tells how many bytes it took: all, unless
    /// the time-out passed or the connection closed after some. With a time-out, a suspension
    /// also ends it early. It fails only if it took nothing. Writes do not interleave.
    ///
    /// Less than a packet's worth is held back for `DataBufferingTime`, in case more follows.
    /// Flushing and closing send it too.
    pub fn write_stream(&self, data: &[u8], timeout: Option<Duration>) -> Result<usize> {
        stream::write(&self.shared, data, timeout)
    }

    /// Queues the bytes that [`Self::write_stream`] holds back. It waits only for room.
    pub fn flush_stream(&self, timeout: Option<Duration>) -> Result<()> {
        stream::flush(&mut self.shared.lock()?, &mut Deadline::after(timeout))
    }

    /// Waits for data and reads as much as has arrived and fits, across message boundaries.
    pub fn read_stream(&self, buffer: &mut [u8], timeout: Option<Duration>) -> Result<usize> {
        self.stream(timeout).read_some(buffer)
    }

    /// Opens a lane at no round trip. The peer learns of it with the first call that sends,
    /// receives or ends it. The label has at most 255 bytes, and a message's default priority is 5.
    ///
    /// It waits only at `MaximumLanes`, for lanes that this side has ended. Towards an old peer it
    /// fails with `Unsupported`.
    pub fn open_lane(&self, label: &str, priority: u8, timeout: Option<Duration>) -> Result<Lane> {
        let id = lanes::open(&self.shared, label, priority, timeout)?;
        Ok(Lane::new(Arc::clone(&self.shared), id, label.to_owned()))
    }

    /// Takes the next lane that the peer has opened. After [`Self::resume`] it first gives the
    /// lanes that were in use, whichever side opened them.
    pub fn accept_lane(&self, timeout: Option<Duration>) -> Result<Lane> {
        let (id, label) = lanes::accept(&self.shared, timeout)?;
        Ok(Lane::new(Arc::clone(&self.shared), id, label))
    }

    /// Sets what to call, again and again, while the peer is silent. It is given the length of
    /// the silence, and ends the connection by returning true.
    ///
    /// Callbacks run one at a time on a thread of the connection. They may block, and may call
    /// anything, even drop this handle. One that is running is not waited for here.
    pub fn on_peer_unreachable(&self, callback: Option<PeerUnreachable>) {
        self.set_callback(Occasion::Unreachable, callback.map(Arc::from));
    }

    /// Sets what to call when a silent peer is heard again, as for [`Self::on_peer_unreachable`].
    pub fn on_peer_reachable(&self, callback: Option<PeerReachable>) {
        let never_ends = |callback: PeerReachable| -> Callback {
            Arc::new(move |silence| {
                callback(silence);
                false
            })
        };
        self.set_callback(Occasion::Reachable, callback.map(never_ends));
    }

    /// Sets what to call in place of [`Self::on_peer_unreachable`]'s callback while the peer is
    /// suspended. It is timed alike, and also ends the connection by returning true.
    pub fn on_peer_suspended(&self, callback: Option<PeerUnreachable>) {
        self.set_callback(Occasion::Suspended, callback.map(Arc::from));
    }

    /// A descriptor that is readable exactly while [`Self::next_event`] has an event. Only poll it.
    pub fn event_fd(&self) -> Result<Descriptor<'_>> {
        self.shared.event_descriptor()
    }

    /// Takes the next event. After the last one, it fails with the reason for the end.
    pub fn next_event(&self, timeout: Option<Duration>) -> Result<Event> {
        messages::next_event(&self.shared, timeout)
    }

    /// The connection's condition.
    pub fn health(&self) -> Health {
        let closed = Health { state: State::Closed, ..Health::default() };
        self.shared.lock().map_or(closed, |guard| guard.health(net::now()))
    }

    /// The condition of each open path. The `Interfaces` key adds, removes and demotes them.
    pub fn paths(&self) -> Vec<PathHealth> {
        self.look(|connection| connection.paths(net::now())).unwrap_or_default()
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
        if let Ok(mut guard) = self.shared.lock() {
            guard.forget_path(net::now());
        }
    }

    /// Delivers what is queued for up to `flush_timeout`, then asks the peer to wait until the
    /// connection is resumed. What is still undelivered or unread goes into [`Self::saved_state`].
    ///
    /// On success this handle's part is over: its port is free, its other calls fail with
    /// `Suspended`, and dropping it tells the peer nothing. Without an answer the connection goes
    /// on as before. If the peer suspends first, the error is `Suspended`.
    pub fn suspend(
        &self,
        flush_timeout: Option<Duration>,
        answer_timeout: Option<Duration>,
    ) -> Result<()> {
        moving::suspend(&self.shared, flush_timeout, answer_timeout)
    }

    /// All that [`Self::resume`] needs, once [`Self::suspend`] has succeeded. Keep it secret: it
    /// holds messages, and whoever has it can take the connection.
    pub fn saved_state(&self) -> Result<Vec<u8>> {
        self.shared_state().map(Arc::unwrap_or_clone)
    }

    pub(crate) fn shared_state(&self) -> Result<Arc<Vec<u8>>> {
        let saved = self.shared.lock()?.saved_state().cloned();
        saved.ok_or_else(|| Error::new(ErrorKind::WrongState, "the connection is not suspended"))
    }

    /// The length of a whole saved state, from its first [`Self::SAVED_HEADER_LENGTH`] bytes, for
    /// taking one from a stream. It is only a claim: let the buffer grow as the bytes come.
    pub fn saved_length(header: &[u8]) -> Result<usize> {
        protocol::saved_length(header)
    }

    /// Goes on with a saved connection, in place of connecting. The handle keeps its own
    /// configuration and callbacks. After a failure it can resume or connect again.
    pub fn resume(&self, state: &[u8], timeout: Option<Duration>) -> Result<()> {
        moving::resume(&self.shared, state, timeout)
    }

    /// Moves the connection to a new socket, and waits until the peer has followed. No answer in
    /// time ends the connection. An old peer needs `ExchangeKeys` when connecting.
    pub fn reestablish(&self, timeout: Option<Duration>) -> Result<()> {
        moving::reestablish(&self.shared, timeout)
    }

    /// Starts an orderly close and returns at once. Queued messages are still delivered, for up
    /// to the linger time. A handshake that is under way is given up.
    pub fn close(&self) -> Result<()> {
        self.shared.lock().map(|mut guard| closing::close(&mut guard, None))
    }

    /// Like [`Self::close`], but gives up what is still undelivered after `deadline`.
    pub fn close_within(&self, deadline: Duration) -> Result<()> {
        self.shared.lock().map(|mut guard| closing::close(&mut guard, Some(deadline)))
    }

    /// Waits until no more is unsent than IHMC's `send` would have left behind, which a program
    /// that closes and soon exits relies on. The end, or a suspension, also ends the wait.
    pub(crate) fn drain(&self, timeout: Option<Duration>) -> Result<()> {
        closing::drain(&self.shared, timeout)
    }

    /// Waits until the connection has ended, and tells what stayed undelivered.
    pub fn wait_closed(&self, timeout: Option<Duration>) -> Result<Backlog> {
        closing::wait_closed(&self.shared, timeout)
    }

    /// Ends the connection at once and for good. The peer is told nothing.
    pub fn abort(&self) -> Result<()> {
        closing::abort(&self.shared)
    }

    /// Like [`Self::abort`], but tells the peer, whose calls then fail with `ConnectionLost`.
    /// Nothing confirms those last packets; [`Self::wait_closed`] waits until they have left.
    /// A connection that has ended stays as it is.
    pub fn abort_and_tell_peer(&self) -> Result<()> {
        closing::abort_and_tell_peer(&self.shared)
    }

    /// What dropping does, for a caller that must first wake the calls blocked on this handle.
    pub(crate) fn release(&self) {
        closing::release(&self.shared);
    }

    fn look<T>(&self, at: impl FnOnce(&Connection) -> T) -> Option<T> {
        self.shared.lock().ok()?.connection().map(at)
    }

    fn set_callback(&self, occasion: Occasion, callback: Option<Callback>) {
        if let Ok(mut guard) = self.shared.lock() {
            let replaced = guard.callbacks().set(occasion, callback);
            drop(guard);
            drop(replaced);
        }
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
