"""The structs and callback types of mockets.h, under their C names."""

from __future__ import annotations

from ctypes import (
    CFUNCTYPE,
    POINTER,
    Structure,
    c_char,
    c_char_p,
    c_double,
    c_int,
    c_int32,
    c_int64,
    c_size_t,
    c_uint8,
    c_uint16,
    c_uint32,
    c_uint64,
    c_void_p,
    sizeof,
)
from typing import Any


class Sized(Structure):
    """A struct that starts with its own size."""

    def __init__(self, *fields: Any) -> None:
        super().__init__(sizeof(self), *fields)


class iovec(Structure):
    _fields_ = (("iov_base", c_void_p), ("iov_len", c_size_t))


class mocket_address_t(Structure):
    _fields_ = (
        ("family", c_uint16),
        ("port", c_uint16),
        ("scope_id", c_uint32),
        ("bytes", c_uint8 * 16),
    )


class mocket_backlog_t(Structure):
    _fields_ = (("messages", c_uint64), ("bytes", c_uint64))


class mocket_send_options_t(Sized):
    _fields_ = (
        ("size", c_uint32),
        ("tag", c_uint16),
        ("flow", c_uint8),
        ("priority", c_uint8),
        ("enqueue_timeout_ms", c_int64),
        ("retry_timeout_ms", c_int64),
        ("time_to_live_ms", c_int64),
        ("flags", c_uint64),
    )


class mocket_progress_t(Sized):
    _fields_ = (
        ("size", c_uint32),
        ("length", c_uint32),
        ("sent", c_uint32),
        ("acknowledged", c_uint32),
    )


class mocket_message_info_t(Sized):
    _fields_ = (
        ("size", c_uint32),
        ("length", c_uint32),
        ("tag", c_uint16),
        ("flow", c_uint8),
        ("reserved", c_uint8),
    )


class mocket_event_t(Sized):
    _fields_ = (
        ("size", c_uint32),
        ("kind", c_int32),
        ("id", c_int64),
        ("silence_ms", c_int64),
        ("fate", c_int32),
        ("close_reason", c_int32),
        ("tag", c_uint16),
        ("reserved", c_uint16 * 3),
    )


class mocket_health_t(Sized):
    _fields_ = (
        ("size", c_uint32),
        ("state", c_int32),
        ("close_reason", c_int32),
        ("path_mtu", c_uint16),
        ("classic", c_uint8),
        ("reserved", c_uint8),
        ("silence_ms", c_int64),
        ("round_trip_ms", c_double),
        ("loss", c_double),
        ("rate", c_int64),
        ("backlog", mocket_backlog_t),
        ("peer", mocket_address_t),
        ("limited_by", c_int32),
        ("peer_radio_silence", c_int32),
    )


class mocket_path_t(Sized):
    _fields_ = (
        ("size", c_uint32),
        ("state", c_int32),
        ("id", c_uint32),
        ("path_mtu", c_uint16),
        ("is_standby", c_uint8),
        ("reserved", c_uint8),
        ("silence_ms", c_int64),
        ("round_trip_ms", c_double),
        ("loss", c_double),
        ("rate", c_int64),
        ("wire_bytes_sent", c_uint64),
        ("wire_bytes_received", c_uint64),
        ("peer", mocket_address_t),
        ("interface_name", c_char * 16),
    )


class mocket_message_counts_t(Structure):
    _fields_ = (
        ("sent", c_uint64 * 4),
        ("received", c_uint64 * 4),
        ("cancelled_packets", c_uint64),
    )


class mocket_stats_t(Sized):
    _fields_ = (
        ("size", c_uint32),
        ("highest_tag", c_uint32),
        ("sent_bytes", c_uint64),
        ("sent_packets", c_uint64),
        ("retransmitted_packets", c_uint64),
        ("lost_packets", c_uint64),
        ("repair_packets", c_uint64),
        ("received_bytes", c_uint64),
        ("received_packets", c_uint64),
        ("repaired_packets", c_uint64),
        ("duplicate_packets", c_uint64),
        ("no_room_packets", c_uint64),
        ("incomplete_packets", c_uint64),
        ("wire_bytes_sent", c_uint64),
        ("wire_bytes_received", c_uint64),
        ("unsent", mocket_backlog_t),
        ("unacknowledged_sequenced", mocket_backlog_t),
        ("unacknowledged_unsequenced", mocket_backlog_t),
        ("messages", mocket_message_counts_t),
    )


_address = POINTER(mocket_address_t)


class mocket_carrier_t(Sized):
    _fields_ = (
        ("size", c_uint32),
        ("reserved", c_uint32),
        ("bind", CFUNCTYPE(c_int, c_void_p, _address)),
        ("local_address", CFUNCTYPE(c_int, c_void_p, _address)),
        ("send_to", CFUNCTYPE(c_int, c_void_p, c_void_p, c_size_t, _address)),
        ("receive", CFUNCTYPE(c_int, c_void_p, c_void_p, c_size_t, c_int64, _address)),
        ("new_instance", CFUNCTYPE(c_int, c_void_p, POINTER(c_void_p))),
        ("close", CFUNCTYPE(None, c_void_p)),
        ("release", CFUNCTYPE(None, c_void_p)),
    )


mocket_log_callback_t = CFUNCTYPE(None, c_void_p, c_int, c_char_p)
mocket_unreachable_callback_t = CFUNCTYPE(c_int, c_void_p, c_int64)
mocket_reachable_callback_t = CFUNCTYPE(None, c_void_p, c_int64)
