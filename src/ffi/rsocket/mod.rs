//! `rsocket.h`: MRP behind descriptors, with results in the manner of the socket calls.

use std::collections::BTreeMap;
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::AtomicI32;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use libc::{sockaddr, socklen_t};
use rand::RngExt;
use rustix::fd::IntoRawFd;

use self::address::{read_address, write_address};
use super::arguments::{self, array_start};
use super::error::{Failure, Outcome, Returned, guard};
use crate::mrp::{self, MOST_ACK_COPIES, Socket};
use crate::net::{self, UdpSocket, fork};
use crate::sync::lock;

mod address;

const SOCK_MRP: c_int = 15;

const SIMULATED_LOSS: c_int = 1;
const SUPPRESS_DUPLICATES_MS: c_int = 2;
const ACK_COPIES: c_int = 3;
const LIST_ACKS: c_int = 4;
const CLOSE_TIMEOUT_MS: c_int = 5;

/// The header's `tot_transm`.
#[unsafe(export_name = "mocket_mrp_transmissions")]
static DATA_FRAMES: AtomicI32 = AtomicI32::new(0);

/// The open sockets, by the application's descriptor. That descriptor is a duplicate, so a stray
/// `close` cannot leave our threads reading a number that has since been given to another file.
type Sockets = BTreeMap<c_int, Arc<Socket>>;

fn with_sockets<T>(action: impl FnOnce(&mut Sockets) -> T) -> T {
    static SOCKETS: Mutex<Sockets> = Mutex::new(Sockets::new());
    let _no_fork = fork::hold_off();
    action(&mut lock(&SOCKETS))
}

/// A result that fails with -1 and `errno`.
#[repr(transparent)]
pub struct Posix<T>(T);

impl<T: From<i8>> Returned for Posix<T> {
    /// A positive code is an `errno`; a negative one comes from the shared checks of arguments.
    fn failed(code: c_int) -> Self {
        let number = match code {
            1.. => code,
            super::error::MOCKET_ERROR_INVALID_ARGUMENT => libc::EINVAL,
            super::error::MOCKET_ERROR_WRONG_STATE => libc::EBADF,
            super::error::MOCKET_ERROR_SYSTEM => libc::ENOBUFS,
            _ => libc::EIO,
        };
        net::set_errno(number);
        Self((-1).into())
    }
}

impl From<mrp::Failure> for Failure {
    fn from(failure: mrp::Failure) -> Self {
        let number = match &failure {
            mrp::Failure::TooLong(_) => libc::EMSGSIZE,
            mrp::Failure::TableFull(_) | mrp::Failure::NothingToRead => libc::EAGAIN,
            mrp::Failure::Unacknowledged(_) => libc::ETIMEDOUT,
            mrp::Failure::Closed => libc::EBADF,
            mrp::Failure::System(cause) => cause.raw_os_error().unwrap_or(libc::EIO),
        };
        Self::new(number, &failure.to_string())
    }
}

fn system(cause: std::io::Error) -> Failure {
    mrp::Failure::System(cause).into()
}

fn not_mrp(fd: c_int) -> Failure {
    Failure::new(libc::EBADF, &format!("descriptor {fd} is not an open MRP socket"))
}

fn find(fd: c_int) -> Outcome<Arc<Socket>> {
    let socket = with_sockets(|sockets| sockets.get(&fd).cloned()).ok_or_else(|| not_mrp(fd))?;
    socket.process.check()?;
    Ok(socket)
}

/// Makes `call` without waiting, and again with a time-out if it would have had to wait: the
/// caller's, cut short by `MSG_DONTWAIT`, `O_NONBLOCK` or the socket's own time-out.
fn waiting<T>(
    socket: &Socket,
    (flags, timeout_ms): (c_int, i64),
    own_timeout: impl FnOnce(&socket2::Socket) -> std::io::Result<Option<Duration>>,
    call: impl Fn(Option<Duration>) -> Result<T, mrp::Failure>,
) -> Outcome<T> {
    let timeout = arguments::timeout(timeout_ms, "timeout_ms")?;
    let (at_once, udp) = (call(Some(Duration::ZERO)), socket.udp().socket());
    let would_wait =
        matches!(at_once, Err(mrp::Failure::TableFull(_) | mrp::Failure::NothingToRead));
    if !would_wait || flags & libc::MSG_DONTWAIT != 0 || udp.nonblocking().map_err(system)? {
        return Ok(at_once?);
    }
    Ok(call(timeout.into_iter().chain(own_timeout(udp).map_err(system)?).min())?)
}

#[unsafe(no_mangle)]
pub extern "C" fn mocket_mrp_socket(domain: c_int, kind: c_int, protocol: c_int) -> Posix<c_int> {
    guard(|| {
        if kind != SOCK_MRP {
            return Err(Failure::invalid("the socket type must be SOCK_MRP"));
        }
        if ![libc::AF_INET, libc::AF_INET6].contains(&domain) {
            return Err(Failure::new(libc::EAFNOSUPPORT, "the domain must be AF_INET or AF_INET6"));
        }
        if ![0, libc::IPPROTO_UDP].contains(&protocol) {
            return Err(Failure::new(libc::EPROTONOSUPPORT, "the protocol must be 0"));
        }
        let udp = UdpSocket::unbound(domain == libc::AF_INET6).map_err(system)?;
        let duplicate = udp.descriptor().try_clone_to_owned().map_err(system)?;
        let socket = Arc::new(Socket::open(udp, &DATA_FRAMES)?);
        let fd = duplicate.into_raw_fd();
        let orphan = with_sockets(|sockets| sockets.insert(fd, socket));
        // A socket that had this number was closed without `r_close`. One inherited through a
        // fork must not be dropped, since that would wait for threads that only the parent has.
        std::mem::forget(orphan.filter(|orphan| orphan.process.check().is_err()));
        Ok(Posix(fd))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_mrp_bind(
    fd: c_int,
    address: *const sockaddr,
    length: socklen_t,
) -> Posix<c_int> {
    guard(|| {
        // SAFETY: the header's contract.
        let (socket, address) = (find(fd)?, unsafe { read_address(address, length) }?);
        socket.udp().socket().bind(&address.into()).map_err(system)?;
        Ok(Posix(0))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_mrp_sendto(
    fd: c_int,
    message: *const c_void,
    size: usize,
    flags: c_int,
    to: *const sockaddr,
    to_length: socklen_t,
) -> Posix<isize> {
    // SAFETY: the same contract.
    unsafe { mocket_mrp_sendto_within(fd, message, size, flags, to, to_length, -1) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_mrp_sendto_within(
    fd: c_int,
    message: *const c_void,
    size: usize,
    flags: c_int,
    to: *const sockaddr,
    to_length: socklen_t,
    timeout_ms: i64,
) -> Posix<isize> {
    guard(|| {
        let socket = find(fd)?;
        // SAFETY: the header's contract.
        let (message, to) =
            unsafe { (arguments::bytes(message, size, "message")?, read_address(to, to_length)?) };
        let send = |timeout| socket.send(message, net::destination(to), timeout);
        waiting(&socket, (flags, timeout_ms), socket2::Socket::write_timeout, send)?;
        Ok(Posix(size as isize))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_mrp_recvfrom(
    fd: c_int,
    buffer: *mut c_void,
    capacity: usize,
    flags: c_int,
    from: *mut sockaddr,
    from_length: *mut socklen_t,
) -> Posix<isize> {
    // SAFETY: the same contract.
    unsafe { mocket_mrp_recvfrom_within(fd, buffer, capacity, flags, from, from_length, -1) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_mrp_recvfrom_within(
    fd: c_int,
    buffer: *mut c_void,
    capacity: usize,
    flags: c_int,
    from: *mut sockaddr,
    from_length: *mut socklen_t,
    timeout_ms: i64,
) -> Posix<isize> {
    guard(|| {
        let (socket, buffer) = (find(fd)?, array_start(buffer.cast::<u8>(), capacity, "buffer")?);
        if !from.is_null() {
            arguments::non_null(from_length, "from_length")?;
        }
        let receive = |timeout| socket.receive(flags & libc::MSG_PEEK != 0, timeout);
        let (source, message) =
            waiting(&socket, (flags, timeout_ms), socket2::Socket::read_timeout, receive)?;
        let copied = message.len().min(capacity);
        // SAFETY: the header's contract, with the pointers checked above.
        unsafe {
            ptr::copy_nonoverlapping(message.as_ptr(), buffer.as_ptr(), copied);
            if !from.is_null() {
                write_address(
                    source,
                    socket.udp().local_address().is_ipv6(),
                    from,
                    &mut *from_length,
                );
            }
        }
        Ok(Posix(if flags & libc::MSG_TRUNC != 0 { message.len() } else { copied } as isize))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn mocket_mrp_flush(fd: c_int, timeout_ms: i64) -> Posix<c_int> {
    guard(|| {
        find(fd)?.flush(arguments::timeout(timeout_ms, "timeout_ms")?)?;
        Ok(Posix(0))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn mocket_mrp_close(fd: c_int) -> Posix<c_int> {
    guard(|| {
        let socket = with_sockets(|sockets| sockets.remove(&fd)).ok_or_else(|| not_mrp(fd))?;
        // SAFETY: the application has given the descriptor up.
        unsafe { net::close_descriptor(fd) };
        if socket.process.check().is_ok() {
            socket.close()?;
        } else {
            // In a forked child, closing would also shut the parent's socket down.
            std::mem::forget(socket);
        }
        Ok(Posix(0))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn mocket_mrp_set_option(fd: c_int, option: c_int, value: f64) -> Posix<c_int> {
    guard(|| {
        let within = |name: &str, lowest: f64, highest: f64| {
            let range = || format!("{name} must be from {lowest} to {highest}, not {value}");
            (lowest..=highest)
                .contains(&value)
                .then_some(value)
                .ok_or_else(|| Failure::invalid(&range()))
        };
        let whole = |name, lowest, highest| match within(name, lowest, highest)? {
            value if value.fract() == 0.0 => Ok(value as i64),
            _ => Err(Failure::invalid(&format!("{name} must be a whole number, not {value}"))),
        };
        let longest = f64::from(i32::MAX);
        find(fd)?.configure(|settings| {
            let protocol = &mut settings.protocol;
            match option {
                SIMULATED_LOSS => settings.simulated_loss = within("the loss", 0.0, 1.0)?,
                SUPPRESS_DUPLICATES_MS => {
                    let millis = whole("the time to suppress duplicates", 0.0, longest)? as u64;
                    protocol.suppress_duplicates =
                        (millis > 0).then(|| Duration::from_millis(millis));
                }
                ACK_COPIES => {
                    let copies = whole("the number of copies", 0.0, MOST_ACK_COPIES.into())? as u8;
                    protocol.ack_copies = (copies > 0).then_some(copies);
                }
                LIST_ACKS => protocol.list_acks = whole("the switch", 0.0, 1.0)? == 1,
                CLOSE_TIMEOUT_MS => {
                    let name = "the close time-out";
                    settings.close_timeout = arguments::timeout(whole(name, -1.0, longest)?, name)?;
                }
                _ => {
                    return Err(Failure::new(
                        libc::ENOPROTOOPT,
                        &format!("no MRP option is {option}"),
                    ));
                }
            }
            Ok(Posix(0))
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn mocket_mrp_drop_message(probability: f32) -> c_int {
    guard(|| Ok(net::seeded_rng().is_ok_and(|mut rng| rng.random::<f32>() < probability).into()))
}
