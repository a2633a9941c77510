//! The frames by which two ends keep several paths.

use std::net::{IpAddr, SocketAddr};

use crate::wire::{Decoded, Malformed, Reader, Writer};

pub(super) const PATHS: u8 = 0x70;
pub(super) const ADDRESSES: u8 = 0x71;
pub(super) const ACK_REQUEST: u8 = 0x72;
pub(super) const RELAYED_ACK: u8 = 0x73;
pub(super) const RELAYED_REPAIR: u8 = 0x74;

pub const MOST_PATHS: usize = 8;
pub const MOST_ADDRESSES: usize = 16;

/// Below [`MOST_PATHS`]. A path that is closed leaves its id and its packet numbers to the next.
pub type PathId = usize;

pub(super) fn checked_path(path: u8) -> Decoded<PathId> {
    Some(path.into()).filter(|&path| path < MOST_PATHS).ok_or(Malformed("no such path"))
}

/// One side's end of a path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PathEnd {
    /// Only tells the side's interfaces apart. 0 if it names none.
    pub interface: u32,
    pub is_standby: bool,
}

impl PathEnd {
    fn decode(reader: &mut Reader) -> Decoded<Self> {
        let value = reader.varint()?;
        let interface = u32::try_from(value >> 1).map_err(|_| Malformed("no such interface"))?;
        Ok(Self { interface, is_standby: value & 1 == 1 })
    }

    fn encode(self, writer: &mut Writer) {
        writer.varint(u64::from(self.interface) << 1 | u64::from(self.is_standby));
    }
}

/// The paths that a side has or is proving, by id. A list replaces those of a lower sequence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PathList {
    pub sequence: u64,
    pub ends: [Option<PathEnd>; MOST_PATHS],
}

impl PathList {
    pub(super) fn decode(reader: &mut Reader) -> Decoded<Self> {
        let mut list = Self { sequence: reader.varint()?, ..Self::default() };
        let listed = reader.u8()?;
        for id in (0..MOST_PATHS).filter(|id| listed >> id & 1 == 1) {
            list.ends[id] = Some(PathEnd::decode(reader)?);
        }
        Ok(list)
    }

    pub(super) fn encode(&self, writer: &mut Writer) {
        writer.u8(PATHS);
        writer.varint(self.sequence);
        writer.u8(self.ends.iter().rev().fold(0, |bits, end| bits << 1 | u8::from(end.is_some())));
        self.ends.iter().flatten().for_each(|end| end.encode(writer));
    }
}

/// Where a server can be reached. A list replaces those of a lower sequence.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AddressList {
    pub sequence: u64,
    pub addresses: Vec<(PathEnd, SocketAddr)>,
}

impl AddressList {
    pub(super) fn decode(reader: &mut Reader) -> Decoded<Self> {
        let (sequence, count) = (reader.varint()?, usize::from(reader.u8()?));
        if count > MOST_ADDRESSES {
            return Err(Malformed("too many addresses"));
        }
        let entry = |_| {
            let end = PathEnd::decode(reader)?;
            let ip = match reader.u8()? {
                4 => IpAddr::from(reader.array::<4>()?),
                6 => IpAddr::from(reader.array::<16>()?),
                _ => return Err(Malformed("unknown address family")),
            };
            Ok((end, SocketAddr::new(ip, reader.u16()?)))
        };
        Ok(Self { sequence, addresses: (0..count).map(entry).collect::<Decoded<_>>()? })
    }

    pub(super) fn encode(&self, writer: &mut Writer) {
        writer.u8(ADDRESSES);
        writer.varint(self.sequence);
        writer.u8(self.addresses.len() as u8);
        for (end, address) in &self.addresses {
            end.encode(writer);
            match address.ip() {
                IpAddr::V4(ip) => writer.bytes(&[&[4][..], &ip.octets()].concat()),
                IpAddr::V6(ip) => writer.bytes(&[&[6][..], &ip.octets()].concat()),
            }
            writer.u16(address.port());
        }
    }
}
