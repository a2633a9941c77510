//! A listener's configuration. Its files may be edited while it listens, so it keeps the steps that
//! the application took, and can take them again.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::config::Config;
use crate::{Error, ErrorKind, Result};

/// One thing that the application did to the configuration.
#[derive(Clone)]
pub enum Step {
    Set { key: String, value: String },
    Read(PathBuf),
}

impl Step {
    fn apply(&self, config: &mut Config) -> Result<()> {
        match self {
            Self::Set { key, value } => config.set(key, value),
            Self::Read(path) => config.read_file(path),
        }
    }

    fn supersedes(&self, older: &Self) -> bool {
        match (self, older) {
            (Self::Set { key, .. }, Self::Set { key: older, .. }) => {
                key.eq_ignore_ascii_case(older)
            }
            (Self::Read(path), Self::Read(older)) => path == older,
            _ => false,
        }
    }
}

/// The configuration that answers a handshake and goes to its connection.
#[derive(Clone)]
pub struct Snapshot {
    pub config: Arc<Config>,
    /// Why no connection may be opened with it.
    pub fault: Option<Error>,
}

#[derive(Clone)]
pub struct ListenerConfig {
    /// The outcome when the steps were first taken.
    base: Arc<Config>,
    /// The steps before the first file are left out, since their outcome cannot change.
    steps: Vec<Step>,
}

impl ListenerConfig {
    pub fn from_environment() -> Self {
        Self { base: Arc::new(Config::from_environment()), steps: Vec::new() }
    }

    pub fn base(&self) -> &Config {
        &self.base
    }

    pub fn base_mut(&mut self) -> &mut Config {
        Arc::make_mut(&mut self.base)
    }

    pub fn add(&mut self, mut step: Step) -> Result<()> {
        let outcome = step.apply(self.base_mut());
        if let (Step::Set { key, value }, Ok(())) = (&mut step, &outcome) {
            // A path has been made absolute.
            *value = self.base.get(key)?;
        }
        if matches!(step, Step::Read(_)) || (outcome.is_ok() && !self.steps.is_empty()) {
            self.steps.retain(|older| !step.supersedes(older));
            self.steps.push(step);
        }
        outcome
    }

    /// Whether a handshake depends on files: configuration files, or a directory of keys.
    pub fn has_files(&self) -> bool {
        !self.steps.is_empty() || self.base.has_key_directory()
    }

    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.steps.iter().filter_map(|step| match step {
            Step::Read(path) => Some(path.as_path()),
            Step::Set { .. } => None,
        })
    }

    /// The configuration as it was first worked out. This reads no file.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot { config: Arc::clone(&self.base), fault: self.base.check().err() }
    }

    /// Takes the steps again, on top of their first outcome: a file that has gone missing must
    /// not take its security settings with it.
    pub fn reread(&self) -> Snapshot {
        let mut config = Config::clone(&self.base);
        config.stop_loading_keys();
        let before = config.clone();
        for step in &self.steps {
            // Faults are logged, and those that matter to security fail the check.
            _ = step.apply(&mut config);
        }
        let changed = "the listener's file now has other security settings";
        let kept = config.keep_security_of(&before);
        let fault = kept.map_err(|_| Error::new(ErrorKind::Security, changed)).and(config.check());
        Snapshot { config: Arc::new(config), fault: fault.err() }
    }
}
