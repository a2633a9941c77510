//! Hosts and ports as text, which rules, patterns and the tunnel's protocol share.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

/// What is left of a lane's label beside the longest verb and a port.
pub const LONGEST_NAME: usize = 240;
pub const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transport {
    Tcp,
    Udp,
}

impl Transport {
    /// Takes `/tcp` or `/udp` off the end.
    pub fn split_off(text: &str) -> (&str, Option<Self>) {
        match text.rsplit_once('/') {
            Some((rest, "tcp")) => (rest, Some(Self::Tcp)),
            Some((rest, "udp")) => (rest, Some(Self::Udp)),
            _ => (text, None),
        }
    }

    /// What follows an address on the command line.
    pub fn suffix(self) -> &'static str {
        if self == Self::Udp { "/udp" } else { "" }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(if *self == Self::Udp { "udp" } else { "tcp" })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Host {
    Address(IpAddr),
    /// In lower case.
    Name(String),
}

impl FromStr for Host {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_name_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
        // A resolver would take 8000 or 10.1 for an address.
        let is_number = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        match unbracketed(text).parse() {
            Ok(address) => Ok(Self::Address(address)),
            Err(_) if text.len() > LONGEST_NAME => {
                Err(format!("a host's name has at most {LONGEST_NAME} bytes"))
            }
            Err(_) if text.bytes().all(is_name_byte) && !is_number => {
                Ok(Self::Name(text.to_ascii_lowercase()))
            }
            Err(_) => Err(format!("{text:?} is neither a host's name nor an address")),
        }
    }
}

/// Where an exit connects to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub host: Host,
    pub port: u16,
}

impl Target {
    pub fn from_fields(host: &str, port: &str) -> Result<Self, String> {
        match parse_port(port)? {
            0 => Err("nothing can connect to port 0".to_owned()),
            port => Ok(Self { host: host.parse()?, port }),
        }
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let [host, port] = fields(text)[..] else { return Err("expected HOST:PORT".to_owned()) };
        Self::from_fields(host, port)
    }
}

impl fmt::Display for Target {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Address(address) => SocketAddr::new(*address, self.port).fmt(formatter),
            Host::Name(name) => write!(formatter, "{name}:{}", self.port),
        }
    }
}

/// Splits at the colons that are not between brackets.
pub fn fields(text: &str) -> Vec<&str> {
    let mut is_in_brackets = false;
    let parts = text.split(|character| {
        is_in_brackets = character == '[' || (is_in_brackets && character != ']');
        character == ':' && !is_in_brackets
    });
    parts.collect()
}

pub fn unbracketed(text: &str) -> &str {
    text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text)
}

pub fn parse_port(text: &str) -> Result<u16, String> {
    text.parse().map_err(|_| format!("{text:?} is not a port from 0 to 65535"))
}

/// An address to listen on. `localhost` and `*` are as in ssh.
pub fn parse_local(text: &str) -> Result<IpAddr, String> {
    match text {
        "localhost" => Ok(LOOPBACK),
        "*" => Ok(Ipv6Addr::UNSPECIFIED.into()),
        _ => unbracketed(text).parse().map_err(|_| {
            format!("{text:?} is not an IP address to listen on, nor `localhost` or `*`")
        }),
    }
}
