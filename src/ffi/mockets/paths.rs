//! The paths of a connection that uses several interfaces.

use std::ffi::{c_char, c_int};

use super::address::mocket_address_t;
use super::connection::mocket_t;
use crate::ffi::arguments::{count, millis};
use crate::ffi::handle::with;
use crate::ffi::sized::{self, Growable};
use crate::{PathHealth, PathState};

/// Path: it answers, and carries data whenever that helps.
pub const MOCKET_PATH_ACTIVE: c_int = 0;
/// Path: it is a standby path, and rests while another works.
pub const MOCKET_PATH_STANDBY: c_int = 1;
/// Path: it does not answer. It is used again as soon as it does.
pub const MOCKET_PATH_DOWN: c_int = 2;

/// One path's condition.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mocket_path_t {
    /// sizeof(mocket_path_t)
    pub size: u32,
    /// A MOCKET_PATH_*.
    pub state: i32,
    /// As in its events. A later path may get the id of one that was closed.
    pub id: u32,
    /// The largest UDP payload that is known to get through, in bytes.
    pub path_mtu: u16,
    /// 1 if either end has marked it as a standby path; else 0.
    pub is_standby: u8,
    /// Unused.
    pub reserved: u8,
    /// Time since the last packet came by it.
    pub silence_ms: i64,
    /// The smoothed round trip, or -1 until one is measured.
    pub round_trip_ms: f64,
    /// The share of recently sent packets that were lost, from 0 to 1.
    pub loss: f64,
    /// Its estimated rate in bytes a second, or -1 until one is measured.
    pub rate: i64,
    /// All bytes sent under this id, IP and UDP headers included.
    pub wire_bytes_sent: u64,
    /// All bytes received under this id, likewise.
    pub wire_bytes_received: u64,
    /// The peer's address on this path.
    pub peer: mocket_address_t,
    /// The interface that it leaves by, or "" if the key Interfaces names none.
    pub interface_name: [c_char; 16],
}

// SAFETY: numbers only, without padding, and the size comes first.
unsafe impl Growable for mocket_path_t {
    const FIRST_SIZE: usize = 104;
}

impl From<&PathHealth> for mocket_path_t {
    fn from(path: &PathHealth) -> Self {
        let mut interface_name = [0; 16];
        let name = path.interface.iter().flat_map(|name| name.bytes());
        interface_name[..15].iter_mut().zip(name).for_each(|(to, byte)| *to = byte as c_char);
        Self {
            size: 0,
            state: match path.state {
                PathState::Active => MOCKET_PATH_ACTIVE,
                PathState::Standby => MOCKET_PATH_STANDBY,
                PathState::Down => MOCKET_PATH_DOWN,
            },
            id: path.id.into(),
            path_mtu: path.path_mtu,
            is_standby: path.is_standby.into(),
            reserved: 0,
            silence_ms: millis(path.silence),
            round_trip_ms: path.round_trip.map_or(-1.0, |time| time.as_secs_f64() * 1e3),
            loss: path.loss,
            rate: path.rate.map_or(-1, |rate| i64::try_from(rate).unwrap_or(i64::MAX)),
            wire_bytes_sent: path.wire_bytes_sent,
            wire_bytes_received: path.wire_bytes_received,
            peer: path.peer.into(),
            interface_name,
        }
    }
}

/// Gives the number of open paths, and reads the condition of as many as fit in the array. Set the
/// size of its first element only: `mocket_path_t paths[8] = {{.size = sizeof *paths}};`
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mocket_paths(
    connection: *const mocket_t,
    paths: *mut mocket_path_t,
    capacity: usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        with(connection, |connection| {
            let all = connection.paths();
            sized::write_array(paths, capacity, "paths", all.iter().map(Into::into))?;
            Ok(count(all.len()))
        })
    }
}
