//! What `--allow` and `--allow-listen` permit.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::address::{Host, Target, Transport, fields, parse_port, unbracketed};
use super::protocol::Reason;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    hosts: Hosts,
    ports: RangeInclusive<u16>,
    /// `None` stands for both.
    transport: Option<Transport>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Hosts {
    Any,
    Loopback,
    Network(IpNet),
    /// Whatever it resolves to at the time.
    Name(String),
}

impl Pattern {
    /// `HOST[:PORTS][/tcp|/udp]`
    pub fn of_targets(text: &str) -> Result<Self, String> {
        let (text, transport) = Transport::split_off(text);
        let (hosts, ports) = match fields(text)[..] {
            [hosts] => (hosts, "*"),
            [hosts, ports] => (hosts, ports),
            _ => return Err("expected HOST:PORTS, as in 10.1.0.0/16:80-89 or [::1]:22".to_owned()),
        };
        Ok(Self { hosts: parse_hosts(hosts)?, ports: parse_ports(ports)?, transport })
    }

    /// `[ADDRESS:]PORTS[/tcp|/udp]`
    pub fn of_ports(text: &str) -> Result<Self, String> {
        let (text, transport) = Transport::split_off(text);
        let (hosts, ports) = match fields(text)[..] {
            [ports] | ["localhost", ports] => (Hosts::Loopback, ports),
            [hosts, ports] => (parse_hosts(hosts)?, ports),
            _ => return Err("expected [ADDRESS:]PORTS, as in 2200-2299 or [::]:80".to_owned()),
        };
        match hosts {
            Hosts::Name(name) => Err(format!("{name:?} is not an IP address to listen on")),
            hosts => Ok(Self { hosts, ports: parse_ports(ports)?, transport }),
        }
    }

    /// A pattern with a name permits nothing here; see [`resolve_allowed`].
    pub fn permits(&self, address: SocketAddr, transport: Transport) -> bool {
        let ip = address.ip().to_canonical();
        self.has_port(address.port(), transport)
            && match &self.hosts {
                Hosts::Any => true,
                Hosts::Loopback => ip.is_loopback(),
                Hosts::Network(network) => network.contains(&ip),
                Hosts::Name(_) => false,
            }
    }

    fn has_port(&self, port: u16, transport: Transport) -> bool {
        self.ports.contains(&port) && self.transport.is_none_or(|own| own == transport)
    }

    fn name(&self) -> Option<&str> {
        if let Hosts::Name(name) = &self.hosts { Some(name) } else { None }
    }
}

fn parse_hosts(text: &str) -> Result<Hosts, String> {
    let network = match text.split_once("]/") {
        Some((address, length)) => format!("{address}/{length}]"),
        None => text.to_owned(),
    };
    Ok(match unbracketed(&network).parse() {
        Ok(network) => Hosts::Network(network),
        Err(_) if text == "*" => Hosts::Any,
        Err(_) if text.contains('/') => {
            return Err(format!("{text:?} is not a network such as 10.1.0.0/16 or [fd00::]/8"));
        }
        Err(_) => match text.parse()? {
            Host::Address(address) => Hosts::Network(address.to_canonical().into()),
            Host::Name(name) => Hosts::Name(name),
        },
    })
}

fn parse_ports(text: &str) -> Result<RangeInclusive<u16>, String> {
    let ports = match text.split_once('-') {
        None if text == "*" => 0..=u16::MAX,
        None => parse_port(text)?..=parse_port(text)?,
        Some((first, last)) => parse_port(first)?..=parse_port(last)?,
    };
    if ports.is_empty() {
        Err(format!("the range {text} ends before it starts"))
    } else {
        Ok(ports)
    }
}

/// The target's addresses that the patterns permit. The caller connects to just these, so a name
/// cannot resolve to one address for the check and to another for the connection.
pub async fn resolve_allowed(
    patterns: &[Pattern],
    target: &Target,
    transport: Transport,
) -> Result<Vec<SocketAddr>, Reason> {
    let for_port = || patterns.iter().filter(|it| it.has_port(target.port, transport));
    // A request that is sure to be refused does not make this host look a name up.
    for_port().next().ok_or(Reason::NotAllowed)?;
    let mut addresses = resolve(target).await?;
    let names = || for_port().filter_map(Pattern::name);
    if matches!(&target.host, Host::Name(wanted) if names().any(|name| name == wanted)) {
        return Ok(addresses);
    }
    let is_listed = |address: &SocketAddr| for_port().any(|it| it.permits(*address, transport));
    let mut of_names = Vec::new();
    if !addresses.iter().all(is_listed) {
        for name in names() {
            let named = Target { host: Host::Name(name.to_owned()), port: target.port };
            of_names.extend(resolve(&named).await.unwrap_or_default());
        }
    }
    addresses.retain(|address| is_listed(address) || of_names.contains(address));
    if addresses.is_empty() { Err(Reason::NotAllowed) } else { Ok(addresses) }
}

/// Gives at least one address.
pub async fn resolve(target: &Target) -> Result<Vec<SocketAddr>, Reason> {
    let found: Vec<IpAddr> = match &target.host {
        Host::Address(address) => vec![*address],
        Host::Name(name) => {
            let found = tokio::net::lookup_host((name.as_str(), target.port)).await;
            found.into_iter().flatten().map(|address| address.ip()).collect()
        }
    };
    let addresses = found.iter().map(|&ip| SocketAddr::new(really_reached(ip), target.port));
    if found.is_empty() { Err(Reason::Unresolved) } else { Ok(addresses.collect()) }
}

/// Some addresses are other spellings of another, and must be judged as that one.
fn really_reached(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_ends_where_its_network_and_its_range_do() {
        let cases = [
            (
                "10.1.0.0/16:80-89",
                ["10.1.0.0:80", "10.1.255.255:89"],
                ["10.2.0.0:80", "10.1.0.1:90"],
            ),
            ("10.1.0.0/16", ["10.1.0.1:1", "[::ffff:10.1.0.1]:2"], ["10.0.255.255:1", "[::1]:1"]),
            ("[fd00::]/8:22", ["[fd00::1]:22", "[fdff::]:22"], ["[fe00::]:22", "[fd00::1]:23"]),
            ("[fd00::/8]:*", ["[fd00::1]:1", "[fd01::]:65535"], ["[fc00::]:22", "10.0.0.1:22"]),
            ("*:443", ["10.0.0.1:443", "[fd00::1]:443"], ["10.0.0.1:442", "[fd00::1]:444"]),
        ];
        for (text, inside, outside) in cases {
            let pattern = Pattern::of_targets(text).unwrap();
            let permits = |address: &str| pattern.permits(address.parse().unwrap(), Transport::Tcp);
            assert_eq!(
                (inside.map(permits), outside.map(permits)),
                ([true; 2], [false; 2]),
                "{text}"
            );
        }
    }
}
