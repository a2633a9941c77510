//! The server's side of SOCKS5 (RFC 1928): CONNECT, without authentication.

use std::net::IpAddr;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::address::{Host, Target};
use super::protocol::Reason;

const VERSION: u8 = 5;
const NO_AUTHENTICATION: u8 = 0;
const NO_ACCEPTABLE_METHOD: u8 = 0xFF;
const CONNECT: u8 = 1;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;

#[derive(Clone, Copy)]
enum Status {
    Succeeded = 0,
    Failure = 1,
    NotAllowed = 2,
    HostUnreachable = 4,
    ConnectionRefused = 5,
    CommandNotSupported = 7,
    AddressTypeNotSupported = 8,
}

/// Why a handshake failed, and the last word to the client.
#[derive(Debug)]
pub struct Rejection {
    pub cause: String,
    pub reply: Vec<u8>,
}

impl Rejection {
    pub fn new(cause: impl Into<String>, reply: &[u8]) -> Self {
        Self { cause: cause.into(), reply: reply.to_vec() }
    }
}

impl From<std::io::Error> for Rejection {
    fn from(_: std::io::Error) -> Self {
        Self::new("the client left before its request was complete", &[])
    }
}

/// Reads up to the end of the request and no further, since data may follow at once.
pub async fn handshake(
    client: &mut (impl AsyncRead + AsyncWrite + Unpin),
) -> Result<Target, Rejection> {
    let other_version = || Rejection::new("the client does not speak SOCKS5", &[]);
    if client.read_u8().await? != VERSION {
        return Err(other_version());
    }
    if !read_counted(client).await?.contains(&NO_AUTHENTICATION) {
        let cause = "the client insists on authentication, which this proxy lacks";
        return Err(Rejection::new(cause, &[VERSION, NO_ACCEPTABLE_METHOD]));
    }
    client.write_all(&[VERSION, NO_AUTHENTICATION]).await?;

    let [VERSION, command, _, address_type] = client.read_u32().await?.to_be_bytes() else {
        return Err(other_version());
    };
    let host = match address_type {
        IPV4 => Ok(Host::Address(IpAddr::V4(client.read_u32().await?.into()))),
        IPV6 => Ok(Host::Address(IpAddr::V6(client.read_u128().await?.into()))),
        NAME => String::from_utf8_lossy(&read_counted(client).await?).parse(),
        _ => {
            let cause = format!("SOCKS5 has no address type {address_type}");
            return Err(Rejection::new(cause, &encode(Status::AddressTypeNotSupported)));
        }
    };
    let port = client.read_u16().await?;
    if command != CONNECT {
        let cause = "this proxy has only CONNECT; forward UDP with a /udp rule";
        return Err(Rejection::new(cause, &encode(Status::CommandNotSupported)));
    }
    match host {
        Ok(host) if port > 0 => Ok(Target { host, port }),
        Ok(_) => Err(Rejection::new("nothing can connect to port 0", &encode(Status::Failure))),
        Err(cause) => Err(Rejection::new(cause, &encode(Status::HostUnreachable))),
    }
}

async fn read_counted(client: &mut (impl AsyncRead + Unpin)) -> std::io::Result<Vec<u8>> {
    let mut bytes = vec![0; client.read_u8().await?.into()];
    client.read_exact(&mut bytes).await.map(|_| bytes)
}

/// The answer to a request.
pub fn reply(outcome: Result<(), Reason>) -> [u8; 10] {
    encode(match outcome {
        Ok(()) => Status::Succeeded,
        Err(Reason::NotAllowed) => Status::NotAllowed,
        Err(Reason::Refused) => Status::ConnectionRefused,
        Err(Reason::Unresolved | Reason::Unreachable | Reason::TimedOut) => Status::HostUnreachable,
        Err(_) => Status::Failure,
    })
}

/// The bound address is left at zero, as by ssh.
fn encode(status: Status) -> [u8; 10] {
    [VERSION, status as u8, 0, IPV4, 0, 0, 0, 0, 0, 0]
}
