//! The command line, and the settings that follow from it.

use std::path::Path;
use std::time::Duration;

use clap::ValueHint;
use mockets::{Mocket, ServerMocket};

use super::allow::Pattern;
use super::protocol::APPLICATION;
use super::rule::{Rule, SocksRule};
use crate::failure::{Failure, Outcome};
use crate::{connection, text};

const EXAMPLES: &str = "\
Examples:
  mockets keygen node.key
  mockets tunnel --listen 7000 --key node.key --allow 127.0.0.1:8000
  mockets tunnel hq 7000 --key node.key -L 8001:127.0.0.1:8000

  mockets tunnel --listen 7000 --key clients/ --allow 10.1.0.0/16:80-443 --allow-listen 2200-2299
  mockets tunnel hq 7000 --key alpha.key -D 1080 -R 2201:127.0.0.1:22,priority=9

A RULE is [ADDRESS:]PORT:HOST:HOSTPORT[/udp][,priority=N]. PORT opens on loopback, unless ADDRESS is
given. Higher priorities go first; the default is 5. An IPv6 address stands in brackets.";

/// Holds the largest datagram, and keeps a peer from making this end store a huge message.
const LARGEST_MESSAGE: (&str, &str) = ("MaximumMessageSize", "131072");

/// With shared history, the sizes of one connection's packets would tell of another's content.
const ISOLATED_COMPRESSION: (&str, &str) = ("IsolateLaneCompression", "true");

/// Forward TCP and UDP ports, or be a SOCKS proxy, over one connection that stays up
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    pub connection: connection::Options,
    /// The pre-shared key's file. A server also takes a directory of NAME.key files
    #[arg(short, long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    key: Option<String>,
    /// Run without a key, so that anyone on the link can read, alter and use the tunnel
    #[arg(long, conflicts_with = "key")]
    insecure: bool,
    /// Drop a UDP datagram that has waited this long for the link
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = text::parse_seconds)]
    pub stale: Duration,
    /// Log to standard output, one JSON object a line
    #[arg(long)]
    pub json: bool,

    /// Forward a port of this host to a target that the server reaches; may be repeated
    #[arg(short = 'L', long, value_name = "RULE", conflicts_with = "listen")]
    #[arg(help_heading = "Client")]
    pub local: Vec<Rule>,
    /// Forward a port of the server to a target that this host reaches; may be repeated
    #[arg(short = 'R', long, value_name = "RULE", conflicts_with = "listen")]
    #[arg(help_heading = "Client")]
    pub remote: Vec<Rule>,
    /// Be a SOCKS5 proxy whose connections leave from the server; may be repeated
    #[arg(short = 'D', long, value_name = "[ADDRESS:]PORT[,priority=N]")]
    #[arg(conflicts_with = "listen", help_heading = "Client")]
    pub socks: Vec<SocksRule>,

    /// Let clients reach this host, network or *, at a port, a range or *; may be repeated
    #[arg(long, value_name = "HOST[:PORTS][/tcp|/udp]", value_parser = Pattern::of_targets)]
    #[arg(conflicts_with = "host", help_heading = "Server")]
    pub allow: Vec<Pattern>,
    /// Let clients open these ports with -R, on loopback unless ADDRESS is given; may be repeated
    #[arg(long, value_name = "[ADDRESS:]PORTS[/tcp|/udp]", value_parser = Pattern::of_ports)]
    #[arg(conflicts_with = "host", help_heading = "Server")]
    pub allow_listen: Vec<Pattern>,
    /// The most clients at once. A new one takes the place of one that is silent
    #[arg(long, value_name = "COUNT", default_value = "1000")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    #[arg(conflicts_with = "host", help_heading = "Server")]
    pub max_clients: u16,
}

impl Options {
    pub fn check(&self) -> Outcome {
        let has_rules = self.local.len() + self.remote.len() + self.socks.len() > 0;
        if has_rules || self.connection.is_listener() {
            return Ok(());
        }
        Err(Failure::Usage("there is nothing to forward; give -L, -R or -D".to_owned()))
    }

    pub fn client(&self) -> Outcome<Mocket> {
        let mocket =
            self.connection.client(APPLICATION, &[LARGEST_MESSAGE, ISOLATED_COMPRESSION])?;
        if let Some(path) = &self.key {
            mocket.set("PreSharedKeyFile", path)?;
        }
        self.check_settings(|key| mocket.get(key))?;
        Ok(mocket)
    }

    pub fn server(&self) -> Outcome<ServerMocket> {
        let defaults = [
            LARGEST_MESSAGE,
            ISOLATED_COMPRESSION,
            ("ShareListenerPort", "true"),
            ("EndRevokedConnections", "true"),
        ];
        let server = self.connection.server(APPLICATION, &defaults)?;
        match &self.key {
            Some(path) if Path::new(path).is_dir() => server.set("PreSharedKeyDirectory", path)?,
            Some(path) => server.set("PreSharedKeyFile", path)?,
            None => {}
        }
        self.check_settings(|key| server.get(key))?;
        Ok(server)
    }

    /// It asks the handle, since a key may also come from a file or from `MOCKETS_CONFIG`. DTLS
    /// without authorities lets anybody in.
    fn check_settings(&self, get: impl Fn(&str) -> mockets::Result<String>) -> Outcome {
        if get("MaximumLanes")? == "0" || get("UseClassicFraming")? == "true" {
            let next_step = "leave out UseClassicFraming, and keep MaximumLanes above 0";
            return Err(Failure::new("a tunnel needs lanes", next_step));
        }
        let is_set = |key| get(key).is_ok_and(|value| value != "none");
        let proofs = ["PreSharedKeyFile", "PreSharedKeyDirectory", "DTLSCAFile"];
        if self.insecure || proofs.into_iter().any(is_set) {
            return Ok(());
        }
        let line = "a tunnel needs a key, or DTLS with a DTLSCAFile; make one with `mockets keygen` \
                    and give --key at both ends, or give --insecure";
        Err(Failure::Usage(line.to_owned()))
    }
}
