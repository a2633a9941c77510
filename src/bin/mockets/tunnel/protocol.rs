//! What two tunnels say to each other, as `docs/tunnel-protocol.md` defines it. No I/O.

use std::net::SocketAddr;
use std::{fmt, io};

use mockets::LaneId;
use rustix::io::Errno;

use super::address::{Target, Transport};

const VERSION: u8 = 1;
/// What a tunnel calls itself in the handshake.
pub const APPLICATION: u32 = u32::from_be_bytes([b't', b'u', b'n', VERSION]);

/// Every version speaks the first, and the ends use the lower of their two.
pub fn is_tunnel(application: u32) -> bool {
    matches!(application.to_be_bytes(), [b't', b'u', b'n', 1..=u8::MAX])
}

/// What a message is. One with another tag is skipped.
pub mod tag {
    /// On a lane, bytes of its connection. Beside the lanes, a datagram.
    pub const DATA: u16 = 0;
    /// The exit has connected.
    pub const CONNECTED: u16 = 1;
    /// The TCP connection was reset after the data so far.
    pub const RESET: u16 = 2;
    /// The server has opened the port. The text is its address.
    pub const LISTENING: u16 = 3;
    /// The port is in use, and the server goes on trying.
    pub const IN_USE: u16 = 4;
    /// Beside the lanes: the text says why the sender closes the tunnel.
    pub const GOODBYE: u16 = 5;
    /// Beside the lanes: bytes by which a server knows a client again after its restart.
    pub const HELLO: u16 = 6;
}

/// What a lane is for, which is its label.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    /// From the client: carry a connection, or one sender's datagrams, to the target.
    Forward(Transport, Target),
    /// The same for TCP, with a word when it has connected.
    Confirm(Target),
    /// From the client: open a port for as long as this lane lasts.
    Listen(Transport, SocketAddr),
    /// From the server: somebody has come to the port that the lane `port` asked for.
    Arrived { port: LaneId, from: SocketAddr },
}

impl Request {
    pub fn parse(label: &str) -> Option<Self> {
        Some(match label.split(' ').collect::<Vec<_>>()[..] {
            ["tcp", target] => Self::Forward(Transport::Tcp, target.parse().ok()?),
            ["udp", target] => Self::Forward(Transport::Udp, target.parse().ok()?),
            ["confirm", target] => Self::Confirm(target.parse().ok()?),
            ["listen", "tcp", address] => Self::Listen(Transport::Tcp, address.parse().ok()?),
            ["listen", "udp", address] => Self::Listen(Transport::Udp, address.parse().ok()?),
            ["arrived", port, from] => {
                Self::Arrived { port: port.parse().ok()?, from: from.parse().ok()? }
            }
            _ => return None,
        })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Forward(transport, target) => write!(formatter, "{transport} {target}"),
            Self::Confirm(target) => write!(formatter, "confirm {target}"),
            Self::Listen(transport, address) => write!(formatter, "listen {transport} {address}"),
            Self::Arrived { port, from } => write!(formatter, "arrived {port} {from}"),
        }
    }
}

/// Why a lane ended other than in good order. The number is the code of its reset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Reset = 1,
    TunnelEnded = 2,
    Unsupported = 3,
    NotAllowed = 4,
    Unresolved = 5,
    Refused = 6,
    Unreachable = 7,
    TimedOut = 8,
    Overloaded = 9,
    CannotListen = 10,
}

impl Reason {
    pub fn from_code(code: u32) -> Self {
        use Reason::*;
        let others = [
            TunnelEnded,
            Unsupported,
            NotAllowed,
            Unresolved,
            Refused,
            Unreachable,
            TimedOut,
            Overloaded,
            CannotListen,
        ];
        others.into_iter().find(|&reason| reason as u32 == code).unwrap_or(Reset)
    }

    pub fn of_failed_connect(cause: &io::Error) -> Self {
        match Errno::from_io_error(cause) {
            Some(Errno::CONNREFUSED) => Self::Refused,
            Some(Errno::CONNRESET | Errno::PIPE) => Self::Reset,
            Some(Errno::TIMEDOUT) => Self::TimedOut,
            Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS | Errno::NOMEM) => Self::Overloaded,
            _ => Self::Unreachable,
        }
    }

    /// Whether the connection never came about.
    pub fn is_refusal(self) -> bool {
        !matches!(self, Self::Reset | Self::TunnelEnded)
    }

    /// For programs, and then for people.
    pub fn name_and_text(self) -> (&'static str, &'static str) {
        match self {
            Self::Reset => ("reset", "the connection was reset"),
            Self::TunnelEnded => ("tunnel_ended", "the tunnel ended"),
            Self::Unsupported => ("unsupported", "the request is not understood"),
            Self::NotAllowed => ("not_allowed", "the server does not allow it"),
            Self::Unresolved => ("unresolved", "the target's name has no address"),
            Self::Refused => ("refused", "the target refused the connection"),
            Self::Unreachable => ("unreachable", "the target cannot be reached"),
            Self::TimedOut => ("timed_out", "the target did not answer"),
            Self::Overloaded => ("overloaded", "MaximumLanes or `ulimit -n` allows no more"),
            Self::CannotListen => ("cannot_listen", "the server's system refuses that address"),
        }
    }
}

/// What stands before a datagram in its message: its lane's id, as a varint.
pub fn datagram_header(lane: LaneId, space: &mut [u8; 10]) -> &[u8] {
    postcard::to_slice(&lane, space).expect("ten bytes hold any varint")
}

pub fn split_datagram(message: &[u8]) -> Option<(LaneId, &[u8])> {
    postcard::take_from_bytes(message).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Other releases depend on each of these.
    #[test]
    fn the_samples_of_the_manual_hold() {
        let page = include_str!("../../../../docs/tunnel-protocol.md");
        let (target, address) = ("web:80".parse::<Target>().unwrap(), "[::1]:53".parse().unwrap());
        let requests = [
            ("tcp web:80", Request::Forward(Transport::Tcp, target.clone())),
            ("udp web:80", Request::Forward(Transport::Udp, target.clone())),
            ("confirm web:80", Request::Confirm(target)),
            ("listen udp [::1]:53", Request::Listen(Transport::Udp, address)),
            ("arrived 3 [::1]:53", Request::Arrived { port: 3, from: address }),
        ];
        for (label, request) in requests {
            assert_eq!((request.to_string(), Request::parse(label)), (label.into(), Some(request)));
        }
        for code in 1..=10 {
            let name = Reason::from_code(code).name_and_text().0;
            assert!(page.contains(&format!("| {code} | `{name}` |")), "{name}");
        }
        assert_eq!(datagram_header(301, &mut Default::default()), [0xAD, 0x02]);
        assert_eq!(split_datagram(b"\xAD\x02hi"), Some((301, &b"hi"[..])));
        assert_eq!(APPLICATION, 0x74756E01);
        assert_eq!([0, 0x74756E00, 0x74756E02].map(is_tunnel), [false, false, true]);
    }
}
