//! The environment variables that tune an unchanged program.

use std::ffi::OsString;

/// A variable's value, unless it is empty or the program has more privilege than whoever set it.
pub fn variable(name: &str) -> Option<OsString> {
    std::env::var_os(name)
        .filter(|value| !value.is_empty() && !secure_execution::requires_secure_execution())
}
