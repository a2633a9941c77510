//! How a listener works out the configuration of each new connection.

use std::path::PathBuf;

use crate::config::Config;
use crate::{Error, ErrorKind, Result};

/// One thing that the application did to a listener's configuration.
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

#[derive(Clone)]
pub struct Recipe {
    /// The outcome when the steps were first taken.
    pub config: Config,
    /// From the first file on, since nothing before it can change.
    steps: Vec<Step>,
}

impl Recipe {
    pub fn new() -> Self {
        Self { config: Config::from_environment(), steps: Vec::new() }
    }

    pub fn add(&mut self, mut step: Step) -> Result<()> {
        let outcome = step.apply(&mut self.config);
        if let (Step::Set { key, value }, Ok(())) = (&mut step, &outcome) {
            // A path has been made absolute.
            *value = self.config.get(key)?;
        }
        if matches!(step, Step::Read(_)) || (outcome.is_ok() && !self.steps.is_empty()) {
            self.steps.retain(|older| !step.supersedes(older));
            self.steps.push(step);
        }
        outcome
    }

    /// Takes the steps again, on top of their first outcome: a file that has gone missing must
    /// not take its security settings with it.
    pub fn follow(mut self) -> Result<Config> {
        self.config.stop_loading_keys();
        let listeners = self.config.clone();
        for step in &self.steps {
            // Faults are logged, and those that matter to security fail the check.
            _ = step.apply(&mut self.config);
        }
        self.config.keep_security_of(&listeners).map_err(|_| {
            Error::new(ErrorKind::Security, "the listener's file now has other security settings")
        })?;
        self.config.check().map(|()| self.config)
    }
}
