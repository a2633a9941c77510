//! All that is asked of OpenSSL.

use std::ffi::{c_uint, c_void};
use std::io::{self, Read, Write};
use std::mem;
use std::path::{Path, PathBuf};

use foreign_types::ForeignType;
use openssl::error::ErrorStack;
use openssl::pkey::PKey;
use openssl::ssl::{
    self, ErrorCode, Ssl, SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions,
    SslSessionCacheMode, SslStream, SslVerifyMode, SslVersion,
};
use openssl::x509::{X509, X509VerifyResult};

use super::record::Record;
use super::{Files, Side, linkage};
use crate::net::read_small_file;
use crate::{Error, ErrorKind, Result};

/// The last two ciphers lack forward secrecy, but an old listener takes nothing better.
const CIPHERS: &str = "ECDHE+AESGCM:ECDHE+CHACHA20:AES256-GCM-SHA384:AES128-GCM-SHA256";

/// The most plaintext in a record (RFC 5246, section 6.2.1).
const LONGEST_PLAINTEXT: usize = 1 << 14;

unsafe extern "C" {
    fn DTLS_set_timer_cb(ssl: *mut c_void, next: extern "C" fn(*mut c_void, c_uint) -> c_uint);
}

/// OpenSSL's own retries back off too fast to get through heavy loss, so sessions make their own.
extern "C" fn longest_timeout(_: *mut c_void, _: c_uint) -> c_uint {
    c_uint::MAX
}

/// One side's certificate, key and authorities.
#[derive(Clone)]
pub struct Context {
    context: SslContext,
    side: Side,
    verifies: bool,
}

impl Context {
    pub fn load(side: Side, files: &Files) -> Result<Self> {
        linkage::check()?;
        let prefix = if side == Side::Client { "client" } else { "server" };
        let or_default = |path: &Option<PathBuf>, kind: &str| {
            path.clone().unwrap_or_else(|| format!("{prefix}-{kind}.pem").into())
        };
        let mut builder = builder().map_err(|cause| failure("cannot set up DTLS", &cause))?;
        use_file("certificate", &or_default(&files.certificate, "cert"), |pem| {
            let mut chain = certificates(pem)?.into_iter();
            chain.next().map_or(Ok(()), |own| builder.set_certificate(&own))?;
            chain.try_for_each(|issuer| builder.add_extra_chain_cert(issuer))
        })?;
        use_file("private key", &or_default(&files.private_key, "key"), |pem| {
            // With no passphrase at all, OpenSSL would ask for one on the terminal.
            let key = PKey::private_key_from_pem_passphrase(pem, b"")?;
            builder.set_private_key(&key)?;
            builder.check_private_key()
        })?;
        if let Some(path) = &files.authorities {
            use_file("CA file", path, |pem| {
                let store = builder.cert_store_mut();
                certificates(pem)?.into_iter().try_for_each(|authority| store.add_cert(authority))
            })?;
            builder.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
        }
        Ok(Self { context: builder.build(), side, verifies: files.authorities.is_some() })
    }

    /// `mtu` bounds the records of the handshake.
    pub(super) fn start(&self, mtu: usize) -> Result<Engine> {
        let start = || {
            let mut ssl = Ssl::new(&self.context)?;
            ssl.set_mtu(mtu as u32)?;
            match self.side {
                Side::Client => ssl.set_connect_state(),
                Side::Server => ssl.set_accept_state(),
            }
            // SAFETY: `ssl` is a live DTLS connection, and the callback touches nothing.
            unsafe { DTLS_set_timer_cb(ssl.as_ptr().cast(), longest_timeout) };
            SslStream::new(ssl, Pipe::default())
        };
        let stream = start().map_err(|cause| failure("cannot start DTLS", &cause))?;
        Ok(Engine { stream, verifies: self.verifies })
    }
}

fn builder() -> std::result::Result<SslContextBuilder, ErrorStack> {
    let mut builder = SslContext::builder(SslMethod::dtls())?;
    builder.set_min_proto_version(Some(SslVersion::DTLS1_2))?;
    builder.set_max_proto_version(Some(SslVersion::DTLS1_2))?;
    builder.set_cipher_list(CIPHERS)?;
    builder.set_options(
        SslOptions::CIPHER_SERVER_PREFERENCE
            | SslOptions::NO_QUERY_MTU
            | SslOptions::NO_RENEGOTIATION
            | SslOptions::NO_TICKET,
    );
    builder.set_session_cache_mode(SslSessionCacheMode::OFF);
    builder.set_mode(SslMode::RELEASE_BUFFERS);
    Ok(builder)
}

/// A file's certificates. OpenSSL reports a file with none only when it is asked for a single one.
fn certificates(pem: &[u8]) -> std::result::Result<Vec<X509>, ErrorStack> {
    let all = X509::stack_from_pem(pem)?;
    if all.is_empty() { X509::from_pem(pem).map(|one| vec![one]) } else { Ok(all) }
}

fn use_file(
    what: &str,
    path: &Path,
    apply: impl FnOnce(&[u8]) -> std::result::Result<(), ErrorStack>,
) -> Result<()> {
    let context = format!("cannot use {} as the DTLS {what}", path.display());
    let pem = read_small_file(path)
        .map_err(|cause| Error::new(ErrorKind::Security, format!("{context}: {cause}")))?;
    apply(&pem).map_err(|cause| failure(&context, &cause))
}

fn failure(context: &str, cause: &ErrorStack) -> Error {
    let reason = cause.errors().iter().find_map(|error| error.reason()).unwrap_or("unknown cause");
    Error::new(ErrorKind::Security, format!("{context}: {reason}"))
}

fn fatal(cause: &ssl::Error) -> Error {
    const CONTEXT: &str = "the DTLS session has failed";
    match cause.ssl_error() {
        Some(stack) => failure(CONTEXT, stack),
        None => Error::new(ErrorKind::Security, format!("{CONTEXT}: {cause}")),
    }
}

pub struct Engine {
    stream: SslStream<Pipe>,
    verifies: bool,
}

impl Engine {
    /// Gives the records to send, and whether the handshake is complete.
    pub fn shake_hands(&mut self, datagram: &[u8]) -> (Vec<u8>, Result<bool>) {
        self.prepare(datagram);
        let outcome = match self.stream.do_handshake() {
            Ok(()) => Ok(true),
            Err(cause) if cause.code() == ErrorCode::WANT_READ => Ok(false),
            Err(cause) => Err(self.explain(&cause)),
        };
        (mem::take(&mut self.stream.get_mut().output), outcome)
    }

    /// An error is fatal to the session.
    pub fn seal(&mut self, packet: &[u8]) -> Result<&[u8]> {
        self.prepare(&[]);
        self.stream.ssl_write(packet).map_err(|cause| fatal(&cause))?;
        Ok(&self.stream.get_ref().output)
    }

    /// `None` for a record that is forged or repeated. An error is fatal to the session.
    pub fn open(&mut self, record: &[u8]) -> Result<Option<Vec<u8>>> {
        self.prepare(record);
        let mut packet = vec![0; record.len()];
        match self.stream.ssl_read(&mut packet) {
            Ok(length) => packet.truncate(length),
            Err(cause) if cause.code() == ErrorCode::WANT_READ => return Ok(None),
            Err(cause) => return Err(fatal(&cause)),
        }
        Ok(Some(packet))
    }

    /// Whether the cipher could have made a record of this length. Many versions of OpenSSL end
    /// the session over one that it could not, where RFC 6347, section 4.1.2.7, has it dropped.
    pub fn is_plausible(&self, record: Record<'_>) -> bool {
        let cipher = self.stream.ssl().current_cipher();
        // Both have a tag of 16 bytes, and AES-GCM also sends 8 bytes of its nonce.
        let overhead = if cipher.is_some_and(|it| it.name().contains("CHACHA")) { 16 } else { 24 };
        let lengths = overhead + 1..=overhead + LONGEST_PLAINTEXT;
        !record.is_encrypted() || lengths.contains(&record.body().len())
    }

    fn prepare(&mut self, input: &[u8]) {
        // Errors that the application left in this thread's queue would pass for ours.
        ErrorStack::get();
        let pipe = self.stream.get_mut();
        input.clone_into(&mut pipe.input);
        pipe.output.clear();
    }

    fn explain(&self, cause: &ssl::Error) -> Error {
        let verdict = self.stream.ssl().verify_result();
        let message = match cause.ssl_error() {
            _ if self.verifies && verdict != X509VerifyResult::OK => {
                format!("the peer's DTLS certificate is not trusted: {verdict}")
            }
            Some(stack) => return failure("the DTLS handshake failed", stack),
            None => format!("the DTLS handshake failed: {cause}"),
        };
        Error::new(ErrorKind::Security, message)
    }
}

/// Stands in for a socket: one datagram in, and any records out.
#[derive(Default)]
struct Pipe {
    input: Vec<u8>,
    output: Vec<u8>,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.input.as_slice().read(buffer)?;
        self.input.clear();
        if length == 0 { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(length) }
    }
}

impl Write for Pipe {
    fn write(&mut self, records: &[u8]) -> io::Result<usize> {
        self.output.write(records)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
