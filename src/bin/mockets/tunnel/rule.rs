//! The values of `-L`, `-R` and `-D`.

use std::net::SocketAddr;
use std::str::FromStr;

use mockets::SendOptions;

use super::address::{LOOPBACK, Target, Transport, fields, parse_local, parse_port};

/// `[ADDRESS:]PORT:HOST:HOSTPORT[/udp][,priority=N]`
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    pub listen: SocketAddr,
    pub target: Target,
    pub transport: Transport,
    pub priority: u8,
}

/// `[ADDRESS:]PORT[,priority=N]`
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SocksRule {
    pub listen: SocketAddr,
    pub priority: u8,
}

impl FromStr for Rule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (text, priority) = split_off_priority(text)?;
        let (text, transport) = Transport::split_off(text);
        match &fields(text)[..] {
            [listen @ .., host, port] if matches!(listen.len(), 1 | 2) => Ok(Self {
                listen: parse_listen(listen)?,
                target: Target::from_fields(host, port)?,
                transport: transport.unwrap_or(Transport::Tcp),
                priority,
            }),
            _ => Err("expected [ADDRESS:]PORT:HOST:HOSTPORT, as in 8001:[::1]:8000".to_owned()),
        }
    }
}

impl FromStr for SocksRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (text, priority) = split_off_priority(text)?;
        Ok(Self { listen: parse_listen(&fields(text))?, priority })
    }
}

fn parse_listen(fields: &[&str]) -> Result<SocketAddr, String> {
    match fields {
        [port] => Ok(SocketAddr::new(LOOPBACK, parse_port(port)?)),
        [address, port] => Ok(SocketAddr::new(parse_local(address)?, parse_port(port)?)),
        _ => Err("expected [ADDRESS:]PORT, as in 1080 or [::1]:1080".to_owned()),
    }
}

fn split_off_priority(text: &str) -> Result<(&str, u8), String> {
    let Some((rest, option)) = text.split_once(',') else {
        return Ok((text, SendOptions::new().priority));
    };
    let priority = option.strip_prefix("priority=").and_then(|number| number.parse().ok());
    let expected = || format!("expected priority=N with N from 0 to 255, not {option:?}");
    Ok((rest, priority.ok_or_else(expected)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(text: &str) -> String {
        let Rule { listen, target, transport, priority } = text.parse().unwrap();
        format!("{listen} {target} {transport} {priority}")
    }

    #[test]
    fn a_rule_reads_as_in_ssh() {
        assert_eq!(parts("8001:Web:80"), "127.0.0.1:8001 web:80 tcp 5");
        assert_eq!(parts("localhost:0:10.0.0.1:53/udp"), "127.0.0.1:0 10.0.0.1:53 udp 5");
        assert_eq!(parts("*:22:[::1]:22/tcp,priority=9"), "[::]:22 [::1]:22 tcp 9");
        assert_eq!(parts("[fd00::1]:22:hq:22,priority=0"), "[fd00::1]:22 hq:22 tcp 0");
    }

    #[test]
    fn a_doubtful_rule_is_not_guessed_at() {
        let doubtful = [
            "8001:80",
            ":8001:web:80",
            "8001::80",
            "8001:::1:80",
            "8001:web:0",
            "8001:10.1:80",
            "web:8001:web:80",
            "8001:web:80/sctp",
            "8001:web:80,9",
            "8001:a b:80",
        ];
        for text in doubtful {
            assert!(text.parse::<Rule>().is_err(), "{text}");
        }
    }
}
