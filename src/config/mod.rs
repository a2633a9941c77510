//! The keys and files that change settings.

mod file;
mod format;
mod key_directory;
mod key_file;
mod keyring;
mod keys;
mod mentions;
#[cfg(test)]
mod security_tests;
#[cfg(test)]
mod tests;
mod tuning;
mod values;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Deref, DerefMut};
use std::path::Path;

use crate::{Error, ErrorKind, Result, environment, logging};
use file::Line;
use format::quote;
use keys::{KEY_DIRECTORY, KEY_FILE, Key};
use values::{Values, insecure};

/// A file of junk must not give an error as long as itself.
const MOST_FAULTS_SHOWN: usize = 5;

/// A handle's [`Values`], which it dereferences to, and the rules for changing them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    values: Values,
    /// Why `MOCKETS_CONFIG` could not be applied.
    environment_fault: Option<Error>,
    /// Security keys whose last value could not be read.
    security_faults: BTreeMap<&'static str, Error>,
    /// Security keys that `MOCKETS_CONFIG` turned on, and that nothing later may change.
    pinned: BTreeSet<&'static str>,
}

impl Deref for Config {
    type Target = Values;

    fn deref(&self) -> &Values {
        &self.values
    }
}

impl DerefMut for Config {
    fn deref_mut(&mut self) -> &mut Values {
        &mut self.values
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
        // The operator's pre-shared keys are the only ones.
        if config.keyring.is_in_use() {
            config.pinned.extend([KEY_FILE, KEY_DIRECTORY]);
        }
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

    pub fn check_client(&self) -> Result<()> {
        self.check()?;
        if self.keyring.is_in_use() && !self.keyring.has_own_key() {
            return Err(insecure("PreSharedKeyDirectory serves listeners; set PreSharedKeyFile"));
        }
        Ok(())
    }

    /// Gives a client its key.
    pub fn set_key(&mut self, bytes: &[u8; 32]) -> Result<()> {
        self.check_keys_unpinned()?;
        self.keyring.set(bytes);
        self.publish_keys()
    }

    /// Gives a listener another key, or a new one under a name that it knows.
    pub fn add_key(&mut self, name: &str, bytes: &[u8; 32]) -> Result<()> {
        self.check_keys_unpinned()?;
        self.keyring.add(name, bytes)?;
        self.publish_keys()
    }

    pub fn remove_key(&mut self, name: &str) -> Result<()> {
        self.keyring.remove(name)?;
        self.publish_keys()
    }

    fn check_keys_unpinned(&self) -> Result<()> {
        if self.pinned.contains(KEY_FILE) {
            return Err(insecure("the pre-shared keys stay as MOCKETS_CONFIG set them"));
        }
        Ok(())
    }

    fn apply_file(&mut self, path: &Path, unknown_keys: UnknownKeys) -> Result<()> {
        let text = file::read(path).map_err(|cause| {
            Error::new(ErrorKind::Config, format!("cannot read {}: {cause}", path.display()))
        })?;
        let directory = path.parent().unwrap_or(path);
        let mut faults: Vec<Error> = Vec::new();
        for line in file::lines(&text) {
            let location = format!("{}:{}: ", path.display(), line.number);
            if let Err(fault) = self.apply_line(&line, &location, directory, unknown_keys) {
                faults.push(fault);
            }
        }
        combine(faults)
    }

    fn apply_line(
        &mut self,
        line: &Line,
        location: &str,
        directory: &Path,
        unknown_keys: UnknownKeys,
    ) -> Result<()> {
        let named = mentions::security_key(line.content);
        let problem = match line.setting {
            _ if !line.is_text() => "the line is not text in UTF-8 or UTF-16".to_owned(),
            None => format!("expected Key=Value, found {}", quote(line.content)),
            Some((name, value)) => match keys::find(name) {
                Ok(key) => match self.apply(key, value, location, directory) {
                    // Two settings on one line, of which the second is about security.
                    Err(_) if named.is_some() && !key.is_security => {
                        format!("expected one setting, found {}", quote(line.content))
                    }
                    outcome => return outcome,
                },
                Err(unknown) if named.is_none() && unknown_keys == UnknownKeys::Warn => {
                    log::warn!("{location}{unknown}");
                    return Ok(());
                }
                Err(unknown) => unknown.to_string(),
            },
        };
        Err(match named {
            Some(key) => self.fault(key, format!("{location}{problem}")),
            None => Error::new(ErrorKind::Config, format!("{location}{problem}")),
        })
    }

    /// A relative path in `value` starts at `directory`.
    fn apply(&mut self, key: &Key, value: &str, location: &str, directory: &Path) -> Result<()> {
        let Key { name, parse, show, expected, .. } = key;
        let mut changed = self.values.clone();
        if parse(&mut changed, value).is_none() {
            let message = format!("{location}{name} must be {}, not {}", expected(), quote(value));
            return Err(self.fault(key, message));
        }
        changed.anchor_paths(directory);
        changed.tuning.apply_to(&mut changed.settings);
        if !self.pinned.contains(name) {
            let loaded = load_keys(&mut changed, name);
            loaded.map_err(|cause| self.fault(key, format!("{location}{name}: {cause}")))?;
            self.values = changed;
        } else if show(&changed) != show(self) {
            log::warn!("{location}{name} stays as MOCKETS_CONFIG set it");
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

/// Reads what the configuration key `name` has just been pointed at.
fn load_keys(values: &mut Values, name: &str) -> Result<()> {
    match name {
        _ if values.keyring.is_frozen => return Ok(()),
        KEY_FILE => values.keyring.load_file()?,
        KEY_DIRECTORY => values.keyring.load_directory()?,
        _ => return Ok(()),
    }
    values.publish_keys()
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
