//! KCP in its fastest mode: no delay, resend after two later acknowledgements, no congestion control.

use std::io::{self, Write};
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::Result;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::{Channel, Role};

const CONVERSATION: u32 = 1;
/// The shortest interval that KCP accepts.
const TICK: Duration = Duration::from_millis(10);
const RESEND_AFTER_ACKS: i32 = 2;
/// In segments. Nothing else limits the rate, so a larger window floods the slow links.
const WINDOW: u16 = 128;
/// KCP's queue has no bound of its own.
const MOST_QUEUED: usize = 2 * WINDOW as usize;

struct Output(UdpSocket);

impl Write for Output {
    fn write(&mut self, datagram: &[u8]) -> io::Result<usize> {
        // A datagram that cannot be sent is one more loss to repair.
        self.0.send(datagram).or(Ok(datagram.len()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Kcp {
    protocol: ::kcp::Kcp<Output>,
    socket: UdpSocket,
    epoch: Instant,
}

impl Kcp {
    /// KCP has no handshake: the server's peer is whoever sends first.
    pub fn open(socket: UdpSocket, role: Role, server: SocketAddr) -> Result<Self> {
        let peer = match role {
            Role::Server => socket.peek_from(&mut [0])?.1,
            Role::Client => server,
        };
        socket.connect(peer)?;
        socket.set_nonblocking(true)?;
        let mut protocol = ::kcp::Kcp::new(CONVERSATION, Output(socket.try_clone()?));
        protocol.set_nodelay(true, TICK.as_millis() as i32, RESEND_AFTER_ACKS, true);
        protocol.set_wndsize(WINDOW, WINDOW);
        Ok(Self { protocol, socket, epoch: Instant::now() })
    }

    fn update_clock(&mut self) -> Result<()> {
        Ok(self.protocol.update(self.epoch.elapsed().as_millis() as u32)?)
    }

    /// Sends what is due without waiting for KCP's tick, then takes in what arrives within `limit`.
    fn exchange(&mut self, limit: Duration) -> Result<()> {
        self.update_clock()?;
        self.protocol.flush()?;
        let timeout = Timespec::try_from(limit.min(TICK))?;
        poll(&mut [PollFd::new(&self.socket, PollFlags::IN)], Some(&timeout))?;
        // Round trips are measured against the time that KCP was last told.
        self.update_clock()?;
        let mut datagram = [0; 2048];
        while let Ok(length) = self.socket.recv(&mut datagram) {
            self.protocol.input(&datagram[..length])?;
        }
        Ok(())
    }
}

impl Channel for Kcp {
    fn send(&mut self, message: &[u8]) -> Result<()> {
        while self.protocol.wait_snd() >= MOST_QUEUED {
            self.exchange(TICK)?;
        }
        self.protocol.send(message)?;
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<usize>> {
        let mut waiting_since = None;
        while self.protocol.peeksize().is_err() {
            if waiting_since.get_or_insert_with(Instant::now).elapsed() >= timeout {
                return Ok(None);
            }
            self.exchange(TICK)?;
        }
        Ok(Some(self.protocol.recv(buffer)?))
    }

    fn wait(&mut self, duration: Duration) -> Result<()> {
        let end = Instant::now() + duration;
        loop {
            self.exchange(end.saturating_duration_since(Instant::now()))?;
            if Instant::now() >= end {
                return Ok(());
            }
        }
    }
}
