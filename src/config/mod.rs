//! The keys and files that change settings.

mod file;
mod format;
mod key_directory;
mod key_file;
mod keys;
mod mentions;
mod security;
#[cfg(test)]
mod security_tests;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use crate::net::dtls;
use crate::settings::Settings;
use crate::{Error, ErrorKind, Result, environment, logging};
use file::Line;
use keys::Key;
use security::Keyring;

/// A file of junk must not give an error as long as itself.
const MOST_FAULTS_SHOWN: usize = 5;

/// Everything that keys can set: the protocol's settings, and what only the endpoint reads.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub settings: Settings,
    pub log_transmitted: bool,
    pub log_received: bool,
    /// A listener serves its connections on its own port.
    pub share_listener_port: bool,
    /// The most connections that wait for `accept`.
    pub listen_backlog: usize,
    /// The most bytes that those connections hold together.
    pub listen_backlog_bytes: usize,
    /// Use neither GSO nor GRO.
    pub disable_offload: bool,
    /// How long a stream holds small writes back.
    pub stream_buffering: Duration,
    /// Where status datagrams go.
    pub status_address: Option<SocketAddr>,
    /// The local address that status datagrams name, in place of the socket's.
    pub reported_address: Option<Ipv4Addr>,
    /// Revoking a key also ends the connections that it opened.
    pub end_revoked_connections: bool,
    pub dtls: bool,
    pub dtls_files: dtls::Files,
    /// Where `settings.keys` come from.
    keyring: Keyring,

    /// Read by the C++ `getEstimatedBandwidth`; the estimate itself is always made.
    report_bandwidth: bool,
    // Both mechanisms are always on, so these two are only checked and kept.
    congestion_control: Option<&'static str>,
    fast_retransmit: bool,

    /// Why `MOCKETS_CONFIG` could not be applied.
    environment_fault: Option<Error>,
    /// Security keys whose last value could not be read.
    security_faults: BTreeMap<&'static str, Error>,
    /// Security keys that `MOCKETS_CONFIG` turned on, and that nothing later may change.
    pinned: BTreeSet<&'static str>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            log_transmitted: false,
            log_received: false,
            share_listener_port: false,
            listen_backlog: 256,
            listen_backlog_bytes: 128 << 20,
            disable_offload: false,
            stream_buffering: Duration::from_millis(100),
            status_address: None,
            reported_address: None,
            end_revoked_connections: false,
            dtls: false,
            dtls_files: dtls::Files::default(),
            keyring: Keyring::default(),
            report_bandwidth: false,
            congestion_control: None,
            fast_retransmit: false,
            environment_fault: None,
            security_faults: BTreeMap::new(),
            pinned: BTreeSet::new(),
        }
    }
}

/// What an unknown key in a file means.
#[derive(Clone, Copy, PartialEq)]
enum UnknownKeys {
    Warn,
    Refuse,
}

impl Config {
    /// The defaults, changed by the file that `MOCKETS_CONFIG` names. A fault is kept for
    /// [`Self::check`].
    pub fn from_environment() -> Self {
        logging::start();
        environment::variable("MOCKETS_CONFIG")
            .map_or_else(Self::default, |path| Self::from_operators_file(path.as_ref()))
    }

    fn from_operators_file(path: &Path) -> Self {
        let defaults = Self::default();
        let mut config = defaults.clone();
        if let Err(fault) = config.apply_file(path, UnknownKeys::Refuse) {
            let fault = Error::new(fault.kind(), format!("MOCKETS_CONFIG: {fault}"));
            log::error!("{fault}");
            config.environment_fault = Some(fault);
        }
        config.pinned = keys::ALL
            .iter()
            .filter(|key| key.is_security && (key.show)(&config) != (key.show)(&defaults))
            .map(|key| key.name)
            .collect();
        config.pin_keys();
        config
    }

    /// Changes one key. A bad value changes nothing, but for a security key it is also kept for
    /// [`Self::check`] until a good one replaces it.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        self.apply(keys::find(key)?, value.trim(), "", Path::new(""))
    }

    /// A key's value, in a form that [`Self::set`] reads.
    pub fn get(&self, key: &str) -> Result<String> {
        Ok((keys::find(key)?.show)(self))
    }

    /// Applies a file's good lines, and returns the faults of the others.
    pub fn read_file(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.apply_file(path.as_ref(), UnknownKeys::Warn)
            .inspect_err(|fault| log::error!("{fault}"))
    }

    /// Fails if going on could leave traffic less protected than someone asked.
    pub fn check(&self) -> Result<()> {
        if let Some(fault) =
            self.environment_fault.iter().chain(self.security_faults.values()).next()
        {
            return Err(fault.clone());
        }
        self.check_security()
    }

    fn apply_file(&mut self, path: &Path, unknown_keys: UnknownKeys) -> Result<()> {
        let text = file::read(path).map_err(|cause| {
            Error::new(ErrorKind::Config, format!("cannot read {}: {cause}", path.display()))
        })?;
        let directory = path.parent().unwrap_or(path);
        let mut faults: Vec<Error> = Vec::new();
        for line in file::lines(&text) {
            let place = format!("{}:{}: ", path.display(), line.number);
            if let Err(fault) = self.apply_line(&line, &place, directory, unknown_keys) {
                faults.push(fault);
            }
        }
        combine(faults)
    }

    fn apply_line(
        &mut self,
        line: &Line,
        place: &str,
        directory: &Path,
        unknown_keys: UnknownKeys,
    ) -> Result<()> {
        let named = mentions::security_key(line.content);
        let problem = match line.setting {
            _ if !line.is_text() => "the line is not text in UTF-8 or UTF-16".to_owned(),
            None => format!("expected Key=Value, found {}", quote(line.content)),
            Some((name, value)) => match keys::find(name) {
                Ok(key) => match self.apply(key, value, place, directory) {
                    // Two settings on one line, of which the second is about security.
                    Err(_) if named.is_some() && !key.is_security => {
                        format!("expected one setting, found {}", quote(line.content))
                    }
                    outcome => return outcome,
                },
                Err(unknown) if named.is_none() && unknown_keys == UnknownKeys::Warn => {
                    log::warn!("{place}{unknown}");
                    return Ok(());
                }
                Err(unknown) => unknown.to_string(),
            },
        };
        Err(match named {
            Some(key) => self.fault(key, format!("{place}{problem}")),
            None => Error::new(ErrorKind::Config, format!("{place}{problem}")),
        })
    }

    /// A relative path in `value` starts at `directory`.
    fn apply(&mut self, key: &Key, value: &str, place: &str, directory: &Path) -> Result<()> {
        let Key { name, parse, show, expected, .. } = key;
        let mut changed = self.clone();
        if parse(&mut changed, value).is_none() {
            let message = format!("{place}{name} must be {}, not {}", expected(), quote(value));
            return Err(self.fault(key, message));
        }
        changed.anchor_paths(directory);
        if !self.pinned.contains(name) {
            let loaded = changed.load_keys(name);
            loaded.map_err(|cause| self.fault(key, format!("{place}{name}: {cause}")))?;
            *self = changed;
        } else if show(&changed) != show(self) {
            log::warn!("{place}{name} stays as MOCKETS_CONFIG set it");
        }
        self.security_faults.remove(name);
        Ok(())
    }

    fn fault(&mut self, key: &Key, message: String) -> Error {
        if !key.is_security {
            return Error::new(ErrorKind::Config, message);
        }
        let fault = Error::new(ErrorKind::Security, message);
        self.security_faults.insert(key.name, fault.clone());
        fault
    }
}

/// One error for a file, security faults first.
fn combine(mut faults: Vec<Error>) -> Result<()> {
    faults.sort_by_key(|fault| fault.kind() != ErrorKind::Security);
    let Some(first) = faults.first() else { return Ok(()) };
    let mut parts: Vec<String> =
        faults.iter().take(MOST_FAULTS_SHOWN).map(Error::to_string).collect();
    if faults.len() > parts.len() {
        parts.push(format!("and {} more", faults.len() - parts.len()));
    }
    Err(Error::new(first.kind(), parts.join("; ")))
}

/// Someone's text, made short and safe for a terminal.
fn quote(text: &str) -> String {
    if key_file::resembles_key(text) {
        return "what may be a secret key".to_owned();
    }
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
