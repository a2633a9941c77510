//! `mockets keygen`

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use rand::TryRng;
use rand::rngs::SysRng;

use crate::failure::{Failure, Outcome};

const EXAMPLES: &str = "\
Examples:
  mockets keygen link.key
  mockets cat --listen 9000 --set PreSharedKeyFile=link.key
  mockets cat 192.0.2.7 9000 --set PreSharedKeyFile=link.key";

/// Write a new pre-shared key, which only its owner can read
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Options {
    /// The file to create. One that exists is never overwritten
    file: PathBuf,
}

pub fn run(Options { file: path }: &Options) -> Outcome {
    let mut key = [0; 32];
    SysRng.try_fill_bytes(&mut key).map_err(|cause| {
        Failure::new(format!("the system gives no random bytes: {cause}"), "try another machine")
    })?;
    let digits: String = key.iter().map(|byte| format!("{byte:02x}")).collect();

    let explain = |cause: io::Error| match cause.kind() {
        io::ErrorKind::AlreadyExists => Failure::new(
            format!("{} already exists", path.display()),
            "choose another name, or remove it first",
        ),
        _ => Failure::new(
            format!("cannot write {}: {cause}", path.display()),
            "choose another place",
        ),
    };
    let mut file =
        File::options().write(true).create_new(true).mode(0o600).open(path).map_err(explain)?;
    writeln!(file, "{digits}").and_then(|()| file.sync_all()).map_err(|cause| {
        // Half a key would be in the way of the next try.
        _ = fs::remove_file(path);
        explain(cause)
    })
}
