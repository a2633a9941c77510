//! The ways a value can be written. Each reads strictly, since a guess could be silently wrong.

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use super::key_file::resembles_key;
use crate::interface::InterfaceName;
use crate::protocol::MOST_PATHS;

pub trait Format {
    type Value;

    /// `None` if the text is malformed or out of range.
    fn parse(&self, text: &str) -> Option<Self::Value>;
    fn show(&self, value: &Self::Value) -> String;
    /// Completes "must be ...".
    fn expected(&self) -> String;
}

/// Someone's text, made short and safe for a terminal.
pub fn quote(text: &str) -> String {
    if resembles_key(text) {
        return "what may be a secret key".to_owned();
    }
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

fn is_any(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// A switch. The field says what "true" stores, for keys that disable something.
pub struct Boolean(pub bool);

impl Format for Boolean {
    type Value = bool;

    fn parse(&self, text: &str) -> Option<bool> {
        let on = is_any(text, &["true", "yes", "on", "1"]);
        (on || is_any(text, &["false", "no", "off", "0"])).then_some(on == self.0)
    }

    fn show(&self, value: &bool) -> String {
        (*value == self.0).to_string()
    }

    fn expected(&self) -> String {
        "true or false".to_owned()
    }
}

/// The name of a file or a directory.
pub struct FileName;

impl Format for FileName {
    type Value = PathBuf;

    /// A key in place of its file's name is refused here, since errors repeat file names.
    fn parse(&self, text: &str) -> Option<PathBuf> {
        let is_key = resembles_key(text) && !text.contains(['/', '.']);
        (!text.is_empty() && !is_key).then(|| text.into())
    }

    fn show(&self, value: &PathBuf) -> String {
        value.display().to_string()
    }

    fn expected(&self) -> String {
        "a path".to_owned()
    }
}

/// Names of interfaces, each with `:standby` or without.
pub struct InterfaceNames;

impl Format for InterfaceNames {
    type Value = Vec<InterfaceName>;

    fn parse(&self, text: &str) -> Option<Self::Value> {
        let mut all: Self::Value = Vec::new();
        for entry in text.split(',') {
            let (name, role) =
                entry.split_once(':').map_or((entry, None), |(name, role)| (name, Some(role)));
            let name = name.trim();
            // An absent interface is no error, so a quote or a wildcard in a name would go unnoticed.
            let is_odd = |it: char| !it.is_alphanumeric() && !"-_.+".contains(it);
            // The length is the limit of Linux and macOS.
            let is_sound = (1..16).contains(&name.len())
                && !name.contains(is_odd)
                && !is_any(name, &["any"])
                && role.is_none_or(|role| is_any(role.trim(), &["standby"]))
                && all.iter().all(|known| known.name != name)
                && all.len() < MOST_PATHS;
            all.push(
                is_sound
                    .then(|| InterfaceName { name: name.to_owned(), is_standby: role.is_some() })?,
            );
        }
        Some(all)
    }

    fn show(&self, value: &Self::Value) -> String {
        let show = |it: &InterfaceName| {
            format!("{}{}", it.name, if it.is_standby { ":standby" } else { "" })
        };
        value.iter().map(show).collect::<Vec<_>>().join(", ")
    }

    fn expected(&self) -> String {
        format!("up to {MOST_PATHS} different interfaces, such as \"radio0, sat0:standby\"")
    }
}

/// A number: how errors describe it, its minimum and its maximum.
pub struct Number<T>(pub &'static str, pub T, pub T);

impl<T: FromStr + Display + PartialOrd> Format for Number<T> {
    type Value = T;

    fn parse(&self, text: &str) -> Option<T> {
        text.parse().ok().filter(|value| (&self.1..=&self.2).contains(&value))
    }

    fn show(&self, value: &T) -> String {
        value.to_string()
    }

    fn expected(&self) -> String {
        format!("{} from {} to {}", self.0, self.1, self.2)
    }
}

/// A time, with its minimum.
pub struct Millis(pub u32);

impl Millis {
    fn number(&self) -> Number<u32> {
        Number("whole milliseconds", self.0, u32::MAX)
    }
}

impl Format for Millis {
    type Value = Duration;

    fn parse(&self, text: &str) -> Option<Duration> {
        self.number().parse(text).map(|millis| Duration::from_millis(millis.into()))
    }

    fn show(&self, value: &Duration) -> String {
        value.as_millis().to_string()
    }

    fn expected(&self) -> String {
        self.number().expected()
    }
}

/// Written in thousands, kept in bytes a second.
pub struct KilobytesPerSecond;

impl KilobytesPerSecond {
    const NUMBER: Number<u32> = Number("whole kilobytes a second", 1, u32::MAX / 1000);
}

impl Format for KilobytesPerSecond {
    type Value = u32;

    fn parse(&self, text: &str) -> Option<u32> {
        Self::NUMBER.parse(text).map(|kilobytes| kilobytes * 1000)
    }

    fn show(&self, value: &u32) -> String {
        (value / 1000).max(1).to_string()
    }

    fn expected(&self) -> String {
        Self::NUMBER.expected()
    }
}

/// Written from 0 to 100, kept as a share from 0 to 1.
pub struct Percent;

impl Percent {
    const NUMBER: Number<f64> = Number("a percentage", 0.0, 100.0);
}

impl Format for Percent {
    type Value = f64;

    fn parse(&self, text: &str) -> Option<f64> {
        let digits = text.strip_suffix('%').unwrap_or(text).trim_end();
        Self::NUMBER.parse(digits).map(|percent| percent / 100.0)
    }

    fn show(&self, share: &f64) -> String {
        // Single precision hides the rounding of the division.
        ((share * 100.0) as f32).to_string()
    }

    fn expected(&self) -> String {
        Self::NUMBER.expected()
    }
}

/// One of some words.
pub struct Choice(pub &'static [&'static str]);

impl Format for Choice {
    type Value = &'static str;

    fn parse(&self, text: &str) -> Option<&'static str> {
        self.0.iter().copied().find(|word| text.eq_ignore_ascii_case(word))
    }

    fn show(&self, value: &&'static str) -> String {
        (*value).to_owned()
    }

    fn expected(&self) -> String {
        self.0.join(" or ")
    }
}

pub struct Ipv4;

impl Format for Ipv4 {
    type Value = Ipv4Addr;

    fn parse(&self, text: &str) -> Option<Ipv4Addr> {
        text.parse().ok()
    }

    fn show(&self, value: &Ipv4Addr) -> String {
        value.to_string()
    }

    fn expected(&self) -> String {
        "an IPv4 address".to_owned()
    }
}

/// An address, with the port to use when none is written.
pub struct Destination(pub u16);

impl Format for Destination {
    type Value = SocketAddr;

    fn parse(&self, text: &str) -> Option<SocketAddr> {
        let without_port = text.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, self.0));
        without_port.or_else(|_| text.parse()).ok().filter(|address| address.port() != 0)
    }

    fn show(&self, value: &SocketAddr) -> String {
        value.to_string()
    }

    fn expected(&self) -> String {
        "an IP address with an optional port".to_owned()
    }
}

/// A value, or a word that stands for its absence.
pub struct Or<F>(pub &'static str, pub F);

impl<F: Format> Format for Or<F> {
    type Value = Option<F::Value>;

    fn parse(&self, text: &str) -> Option<Self::Value> {
        if text.eq_ignore_ascii_case(self.0) { Some(None) } else { self.1.parse(text).map(Some) }
    }

    fn show(&self, value: &Self::Value) -> String {
        value.as_ref().map_or_else(|| self.0.to_owned(), |value| self.1.show(value))
    }

    fn expected(&self) -> String {
        format!("{}, or {}", self.1.expected(), self.0)
    }
}

/// A format in which the first text stands for the second.
pub struct Alias<F>(pub &'static str, pub &'static str, pub F);

impl<F: Format> Format for Alias<F> {
    type Value = F::Value;

    fn parse(&self, text: &str) -> Option<F::Value> {
        self.2.parse(if text == self.0 { self.1 } else { text })
    }

    fn show(&self, value: &F::Value) -> String {
        self.2.show(value)
    }

    fn expected(&self) -> String {
        format!("{}, or {}", self.2.expected(), self.0)
    }
}
