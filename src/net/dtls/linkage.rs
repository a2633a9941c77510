//! Finds out whether the host program's own OpenSSL has displaced part of the system's.
//!
//! The loader binds each name to its first definition. An old OpenSSL in the host thus supplies
//! the functions that it has, the system's supplies the rest, and the mixture crashes.

use std::ffi::{c_ulong, c_void};
use std::mem;

use crate::net::sys;
use crate::{Error, ErrorKind, Result};

// Only the last is called. Of the others, only the address is taken.
unsafe extern "C" {
    fn SSL_CTX_new();
    fn OPENSSL_init_ssl();
    fn CRYPTO_malloc();
    fn OPENSSL_init_crypto();
    safe fn OpenSSL_version_num() -> c_ulong;
}

/// Call this before anything of OpenSSL's.
pub fn check() -> Result<()> {
    let Some(displaced) = displaced_function() else { return Ok(()) };
    let file = sys::file_of(displaced).unwrap_or_default();
    let message = format!(
        "DTLS cannot start, because {file} has another version of OpenSSL whose symbols replace \
         the system's; link that version statically, with -Wl,--exclude-libs,ALL"
    );
    Err(Error::new(ErrorKind::Security, message))
}

fn displaced_function() -> Option<*const c_void> {
    // For libssl and for libcrypto: a function of every version, and one that came with 1.1.
    let pairs = [
        (SSL_CTX_new as *const c_void, OPENSSL_init_ssl as *const c_void),
        (CRYPTO_malloc as *const c_void, OPENSSL_init_crypto as *const c_void),
    ];
    let mixed = pairs.into_iter().find(|&(old, new)| sys::file_of(old) != sys::file_of(new));
    mixed.map(|(old, _)| old).or_else(|| {
        // From 1.1 on the host's copy has both, and does harm only if its major version differs.
        let linked = sys::linked_symbol(c"OpenSSL_version_num")?;
        // SAFETY: this is the function's type in every version that has it.
        let linked = unsafe { mem::transmute::<*const c_void, extern "C" fn() -> c_ulong>(linked) };
        (linked() >> 28 != OpenSSL_version_num() >> 28).then_some(OpenSSL_version_num as _)
    })
}
