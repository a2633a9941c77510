//! An application's own datagram carrier, as a table of callbacks.

use std::ffi::{c_int, c_void};
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use super::address::mocket_address_t;
use super::connection::mocket_t;
use super::server::mocket_server_t;
use crate::ffi::arguments::{Context, millis};
use crate::ffi::error::{Failure, MOCKET_ERROR_UNSUPPORTED, Outcome, guard};
use crate::ffi::handle::{self, call_back};
use crate::ffi::sized::{self, Growable};
use crate::{Carrier, Mocket, ServerMocket};

/// Carries datagrams in place of UDP: over a serial radio, a tunnel or a proxy. It may lose, repeat
/// and reorder them, but must keep their boundaries. Addresses are only labels, so a point-to-point
/// carrier can make them up, as long as it reports the peer under the address given to connect.
///
/// A callback gives 0 or more on success, or a negated errno. One thread receives while others
/// send. The last three may be NULL.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_carrier_t {
    /// sizeof(mocket_carrier_t)
    pub size: u32,
    /// Must be 0.
    pub reserved: u32,
    /// Takes a local address, where port 0 means any. Called once, before any traffic.
    pub bind:
        Option<unsafe extern "C" fn(context: *mut c_void, local: *const mocket_address_t) -> c_int>,
    /// Tells the address that bind took.
    pub local_address:
        Option<unsafe extern "C" fn(context: *mut c_void, local: *mut mocket_address_t) -> c_int>,
    /// Sends one datagram. It may block while the line is busy. A failure counts as a loss.
    pub send_to: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            datagram: *const c_void,
            length: usize,
            to: *const mocket_address_t,
        ) -> c_int,
    >,
    /// Waits up to timeout_ms (above 0) for one datagram, and gives its length and sender, or 0 if
    /// none came. -EPIPE says that the carrier is gone for good, and ends its connections; after
    /// any other failure the call is repeated.
    pub receive: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            buffer: *mut c_void,
            capacity: usize,
            timeout_ms: i64,
            from: *mut mocket_address_t,
        ) -> c_int,
    >,
    /// For a listener: puts in *instance the context of a new, unbound carrier with these same
    /// callbacks, for one connection. Without it, or if it leaves *instance NULL, the connection
    /// shares the listener's carrier.
    pub new_instance:
        Option<unsafe extern "C" fn(context: *mut c_void, instance: *mut *mut c_void) -> c_int>,
    /// Called at most once, when traffic is over and no other callback is running.
    pub close: Option<unsafe extern "C" fn(context: *mut c_void)>,
    /// The last call for each context, even one that was never bound: free it here.
    pub release: Option<unsafe extern "C" fn(context: *mut c_void)>,
}

// SAFETY: integers and optional pointers only, without padding, and the size comes first.
unsafe impl Growable for mocket_carrier_t {
    const FIRST_SIZE: usize = 8 + 7 * size_of::<usize>();
}

struct CallbackCarrier {
    table: mocket_carrier_t,
    context: Context,
}

impl CallbackCarrier {
    /// # Safety
    /// As for [`sized::read`]; the callbacks do what the header says.
    unsafe fn adopt(carrier: *const mocket_carrier_t, context: *mut c_void) -> Outcome<Box<Self>> {
        // SAFETY: the caller's promise.
        let table = unsafe { sized::read(carrier, "carrier") }?;
        if table.reserved != 0 {
            return Err(Failure::new(MOCKET_ERROR_UNSUPPORTED, "carrier->reserved is not 0"));
        }
        let missing = [
            ("bind", table.bind.is_none()),
            ("local_address", table.local_address.is_none()),
            ("send_to", table.send_to.is_none()),
            ("receive", table.receive.is_none()),
        ];
        if let Some((name, _)) = missing.iter().find(|(_, is_missing)| *is_missing) {
            return Err(Failure::invalid(&format!("carrier->{name} is null")));
        }
        Ok(Box::new(Self { table, context: Context::new(context) }))
    }

    /// Runs one entry of the table; a missing one does nothing.
    fn run<F>(
        &self,
        entry: Option<F>,
        call: impl FnOnce(F, *mut c_void) -> c_int,
    ) -> io::Result<usize> {
        let result = entry.map_or(0, |entry| call_back(|| call(entry, self.context.get())));
        usize::try_from(result).map_err(|_| io::Error::from_raw_os_error(result.saturating_neg()))
    }

    fn notify(&self, entry: Option<unsafe extern "C" fn(*mut c_void)>) {
        if let Some(entry) = entry {
            // SAFETY: the promise made to `adopt`.
            call_back(|| unsafe { entry(self.context.get()) });
        }
    }
}

fn reported(address: mocket_address_t) -> io::Result<SocketAddr> {
    address
        .to_socket_address()
        .ok_or_else(|| io::Error::other("the carrier gave an address that is not IPv4 or IPv6"))
}

impl Carrier for CallbackCarrier {
    fn bind(&self, address: SocketAddr) -> io::Result<()> {
        // SAFETY: the promise made to `adopt`.
        self.run(self.table.bind, |bind, context| unsafe { bind(context, &address.into()) })?;
        Ok(())
    }

    fn local_address(&self) -> io::Result<SocketAddr> {
        let mut local = mocket_address_t::default();
        // SAFETY: the promise made to `adopt`.
        self.run(self.table.local_address, |tell, context| unsafe { tell(context, &mut local) })?;
        reported(local)
    }

    fn send_to(&self, datagram: &[u8], to: SocketAddr) -> io::Result<()> {
        // SAFETY: the promise made to `adopt`.
        self.run(self.table.send_to, |send_to, context| unsafe {
            send_to(context, datagram.as_ptr().cast(), datagram.len(), &to.into())
        })?;
        Ok(())
    }

    fn receive(&self, buffer: &mut [u8], timeout: Duration) -> io::Result<(usize, SocketAddr)> {
        let mut from = mocket_address_t::default();
        // To many socket calls a time-out of zero means for ever.
        let timeout_ms = millis(timeout).max(1);
        // SAFETY: the promise made to `adopt`.
        let length = self.run(self.table.receive, |receive, context| unsafe {
            receive(context, buffer.as_mut_ptr().cast(), buffer.len(), timeout_ms, &mut from)
        })?;
        match length {
            0 => Err(io::ErrorKind::TimedOut.into()),
            _ if length > buffer.len() => Err(io::Error::other("the carrier gave too many bytes")),
            _ => Ok((length, reported(from)?)),
        }
    }

    fn close(&self) {
        self.notify(self.table.close);
    }

    fn new_instance(&self) -> io::Result<Option<Box<dyn Carrier>>> {
        let mut instance: *mut c_void = std::ptr::null_mut();
        // SAFETY: the promise made to `adopt`.
        self.run(self.table.new_instance, |make, context| unsafe { make(context, &mut instance) })?;
        let carrier = || Box::new(Self { table: self.table, context: Context::new(instance) }) as _;
        Ok((!instance.is_null()).then(carrier))
    }
}

impl Drop for CallbackCarrier {
    fn drop(&mut self) {
        self.notify(self.table.release);
    }
}

/// As mocket_new, over a carrier. The table is copied. On success the library owns the context
/// until it calls release.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_new_with_carrier(
    carrier: *const mocket_carrier_t,
    context: *mut c_void,
) -> *mut mocket_t {
    guard(|| {
        // SAFETY: the header's contract.
        let carrier = unsafe { CallbackCarrier::adopt(carrier, context) }?;
        Ok(handle::new(Mocket::with_carrier(carrier)))
    })
}

/// As mocket_server_new, over a carrier. Otherwise as mocket_new_with_carrier.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_server_new_with_carrier(
    carrier: *const mocket_carrier_t,
    context: *mut c_void,
) -> *mut mocket_server_t {
    guard(|| {
        // SAFETY: the header's contract.
        let carrier = unsafe { CallbackCarrier::adopt(carrier, context) }?;
        Ok(handle::new(ServerMocket::with_carrier(carrier)))
    })
}
