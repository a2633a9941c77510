//! Pre-shared keys as files. No error here repeats what a file holds.

use std::fs;
use std::path::Path;

use super::file;
use crate::settings::PreSharedKey;
use crate::{Error, ErrorKind, Result};

const DIGITS: usize = 64;
/// A listener tries each in turn on every handshake.
pub const MOST_KEYS: usize = 1024;

/// The key is named after the file, without its extension.
pub fn read(path: &Path) -> Result<PreSharedKey> {
    let text = file::read(path).map_err(|fault| refusal(fault.to_string()))?;
    let bytes = decode(&text).map_err(|problem| {
        refusal(format!("{} must hold {DIGITS} hex digits, but {problem}", path.display()))
    })?;
    let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    Ok(PreSharedKey { name, bytes })
}

/// What each visible `*.key` file gives, in the order of their names.
pub fn read_directory(directory: &Path) -> Result<Vec<Result<PreSharedKey>>> {
    let entries = fs::read_dir(directory)
        .map_err(|cause| refusal(format!("cannot read {}: {cause}", directory.display())))?;
    let mut paths: Vec<_> = (entries.flatten())
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("key")))
        .take(MOST_KEYS + 1)
        .collect();
    if paths.len() > MOST_KEYS {
        return Err(refusal(format!("{} has more than {MOST_KEYS} keys", directory.display())));
    }
    paths.sort();
    Ok(paths.iter().map(|path| read(path)).collect())
}

/// Whether this may be a key, or half of one, put where it does not belong.
pub fn resembles_key(text: &str) -> bool {
    let mut runs = text.split(|it: char| !it.is_ascii_hexdigit() && !is_separator(it));
    runs.any(|run| run.chars().filter(char::is_ascii_hexdigit).count() >= DIGITS / 2)
}

fn is_separator(character: char) -> bool {
    character.is_whitespace() || matches!(character, ':' | '-' | ',' | '"' | '\'')
}

fn decode(text: &str) -> std::result::Result<[u8; DIGITS / 2], String> {
    let mut digits = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        for word in file::without_comment(line).split(is_separator) {
            let word = word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word);
            for character in word.chars() {
                let digit = character.to_digit(16);
                digits.push(digit.ok_or_else(|| format!("line {number} has other text"))? as u8);
            }
        }
    }
    if digits.len() != DIGITS {
        return Err(format!("it has {}", digits.len()));
    }
    Ok(std::array::from_fn(|index| digits[2 * index] << 4 | digits[2 * index + 1]))
}

fn refusal(message: String) -> Error {
    Error::new(ErrorKind::Security, message)
}
