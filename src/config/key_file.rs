//! Pre-shared keys as files. No error here repeats what a file holds.

use std::io;
use std::path::Path;

use super::file;
use crate::settings::PreSharedKey;
use crate::{Error, ErrorKind, Result, net};

const DIGITS: usize = 64;

pub fn read(path: &Path) -> Result<PreSharedKey> {
    let text = file::read(path).map_err(|cause| unreadable(path, &cause))?;
    let bytes = decode(&text).map_err(|problem| {
        let message = format!("{} must hold {DIGITS} hex digits, but {problem}", path.display());
        Error::new(ErrorKind::Security, message)
    })?;
    Ok(PreSharedKey { name: key_name(path), bytes })
}

/// A key is named after its file, without the extension.
pub fn key_name(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

/// Of the kind `System` if the file itself may be fine.
pub fn unreadable(path: &Path, cause: &io::Error) -> Error {
    let kind = if net::is_shortage(cause) { ErrorKind::System } else { ErrorKind::Security };
    Error::new(kind, format!("cannot read {}: {cause}", path.display()))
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
