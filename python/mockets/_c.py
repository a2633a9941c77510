"""The functions of mockets.h that the package calls, without their prefix."""

from ctypes import (
    POINTER,
    c_char_p,
    c_int,
    c_int64,
    c_size_t,
    c_uint8,
    c_uint16,
    c_uint32,
    c_void_p,
)

from . import _structs as s
from ._library import declare

Handle = c_void_p

SEND_RECEIPT = 1
SEND_END_TIMES_OUT = 2
SEND_EVERY_PATH = 4
RECEIVE_TRUNCATE = 1
SAVED_HEADER_LENGTH = 24

version = declare("mocket_version", c_char_p)
set_log_callback = declare(
    "mocket_set_log_callback", c_int, c_int, s.mocket_log_callback_t, c_void_p
)
new = declare("mocket_new", Handle)
free = declare("mocket_free", None, Handle)
set = declare("mocket_set", c_int, Handle, c_char_p, c_char_p)
get = declare("mocket_get", c_int, Handle, c_char_p, c_char_p, c_size_t)
read_config = declare("mocket_read_config", c_int, Handle, c_char_p)
set_identifier = declare("mocket_set_identifier", c_int, Handle, c_char_p)
get_identifier = declare("mocket_get_identifier", c_int, Handle, c_char_p, c_size_t)
bind = declare("mocket_bind", c_int, Handle, c_char_p, c_uint16)
connect_async = declare("mocket_connect_async", c_int, Handle, c_char_p, c_uint16)
finish_connect = declare("mocket_finish_connect", c_int, Handle, c_int64)
state = declare("mocket_state", c_int, Handle)
local_address = declare("mocket_local_address", c_int, Handle, POINTER(s.mocket_address_t))
peer_address = declare("mocket_peer_address", c_int, Handle, POINTER(s.mocket_address_t))
close = declare("mocket_close", c_int, Handle)
close_within = declare("mocket_close_within", c_int, Handle, c_int64)
wait_closed = declare("mocket_wait_closed", c_int, Handle, c_int64, POINTER(s.mocket_backlog_t))
abort = declare("mocket_abort", c_int, Handle)
abort_and_tell_peer = declare("mocket_abort_and_tell_peer", c_int, Handle)
send = declare("mocket_send", c_int64, Handle, c_void_p, c_size_t, POINTER(s.mocket_send_options_t))
gsend = declare(
    "mocket_gsend", c_int64, Handle, POINTER(s.iovec), c_size_t, POINTER(s.mocket_send_options_t)
)
replace = declare(
    "mocket_replace",
    c_int64,
    Handle,
    c_uint16,
    c_void_p,
    c_size_t,
    POINTER(s.mocket_send_options_t),
)
cancel = declare("mocket_cancel", c_int, Handle, c_int, c_uint16)
send_room = declare("mocket_send_room", c_int, Handle)
progress = declare("mocket_progress", c_int, Handle, c_int64, POINTER(s.mocket_progress_t))
flush = declare("mocket_flush", c_int, Handle, c_int64)
receive = declare(
    "mocket_receive",
    c_int,
    Handle,
    c_void_p,
    c_size_t,
    c_int64,
    c_uint32,
    POINTER(s.mocket_message_info_t),
)
sreceive = declare(
    "mocket_sreceive",
    c_int,
    Handle,
    POINTER(s.iovec),
    c_size_t,
    c_int64,
    c_uint32,
    POINTER(s.mocket_message_info_t),
)
next_message_size = declare("mocket_next_message_size", c_int, Handle, c_int64)
available_bytes = declare("mocket_available_bytes", c_int64, Handle)
open_lane = declare("mocket_open_lane", c_int, Handle, c_char_p, c_uint8, c_int64, POINTER(Handle))
accept_lane = declare("mocket_accept_lane", c_int, Handle, c_int64, POINTER(Handle))
lane_free = declare("mocket_lane_free", None, Handle)
lane_id = declare("mocket_lane_id", c_int64, Handle)
lane_label = declare("mocket_lane_label", c_int, Handle, c_char_p, c_size_t)
lane_priority = declare("mocket_lane_priority", c_int, Handle)
lane_set_priority = declare("mocket_lane_set_priority", c_int, Handle, c_uint8)
lane_send = declare(
    "mocket_lane_send", c_int64, Handle, c_void_p, c_size_t, POINTER(s.mocket_send_options_t)
)
lane_replace = declare(
    "mocket_lane_replace",
    c_int64,
    Handle,
    c_uint16,
    c_void_p,
    c_size_t,
    POINTER(s.mocket_send_options_t),
)
lane_cancel = declare("mocket_lane_cancel", c_int, Handle, c_uint16)
lane_receive = declare(
    "mocket_lane_receive",
    c_int,
    Handle,
    c_void_p,
    c_size_t,
    c_int64,
    c_uint32,
    POINTER(s.mocket_message_info_t),
)
lane_next_message_size = declare("mocket_lane_next_message_size", c_int, Handle, c_int64)
lane_write = declare("mocket_lane_write", c_int64, Handle, c_void_p, c_size_t, c_int64)
lane_write_all = declare("mocket_lane_write_all", c_int, Handle, c_void_p, c_size_t, c_int64)
lane_read = declare("mocket_lane_read", c_int, Handle, c_void_p, c_size_t, c_int64)
lane_finish = declare("mocket_lane_finish", c_int, Handle)
lane_reset = declare("mocket_lane_reset", c_int, Handle, c_uint32)
lane_stop = declare("mocket_lane_stop", c_int, Handle, c_uint32)
event_fd = declare("mocket_event_fd", c_int, Handle)
next_event = declare("mocket_next_event", c_int, Handle, c_int64, POINTER(s.mocket_event_t))
on_peer_unreachable = declare(
    "mocket_on_peer_unreachable", c_int, Handle, s.mocket_unreachable_callback_t, c_void_p
)
on_peer_reachable = declare(
    "mocket_on_peer_reachable", c_int, Handle, s.mocket_reachable_callback_t, c_void_p
)
health = declare("mocket_health", c_int, Handle, POINTER(s.mocket_health_t))
paths = declare("mocket_paths", c_int, Handle, POINTER(s.mocket_path_t), c_size_t)
stats_get = declare("mocket_stats_get", c_int, Handle, POINTER(s.mocket_stats_t))
stats_for_tag = declare(
    "mocket_stats_for_tag", c_int, Handle, c_uint16, POINTER(s.mocket_message_counts_t)
)
reset_transmission_counters = declare("mocket_reset_transmission_counters", c_int, Handle)
suspend = declare("mocket_suspend", c_int, Handle, c_int64, c_int64)
saved_state = declare("mocket_saved_state", c_int64, Handle, c_void_p, c_size_t)
saved_length = declare("mocket_saved_length", c_int64, c_void_p, c_size_t)
resume = declare("mocket_resume", c_int, Handle, c_void_p, c_size_t, c_int64)
reestablish = declare("mocket_reestablish", c_int, Handle, c_int64)
on_peer_suspended = declare(
    "mocket_on_peer_suspended", c_int, Handle, s.mocket_unreachable_callback_t, c_void_p
)
server_new = declare("mocket_server_new", Handle)
server_free = declare("mocket_server_free", None, Handle)
server_set = declare("mocket_server_set", c_int, Handle, c_char_p, c_char_p)
server_get = declare("mocket_server_get", c_int, Handle, c_char_p, c_char_p, c_size_t)
server_read_config = declare("mocket_server_read_config", c_int, Handle, c_char_p)
server_set_identifier = declare("mocket_server_set_identifier", c_int, Handle, c_char_p)
server_get_identifier = declare("mocket_server_get_identifier", c_int, Handle, c_char_p, c_size_t)
server_listen = declare("mocket_server_listen", c_int, Handle, c_char_p, c_uint16)
server_accept = declare("mocket_server_accept", c_int, Handle, c_uint16, c_int64, POINTER(Handle))
server_event_fd = declare("mocket_server_event_fd", c_int, Handle)
server_close = declare("mocket_server_close", c_int, Handle)
new_with_carrier = declare("mocket_new_with_carrier", Handle, POINTER(s.mocket_carrier_t), c_void_p)
server_new_with_carrier = declare(
    "mocket_server_new_with_carrier", Handle, POINTER(s.mocket_carrier_t), c_void_p
)
stream_write = declare("mocket_stream_write", c_int64, Handle, c_void_p, c_size_t, c_int64)
stream_write_all = declare("mocket_stream_write_all", c_int, Handle, c_void_p, c_size_t, c_int64)
stream_flush = declare("mocket_stream_flush", c_int, Handle, c_int64)
stream_read = declare("mocket_stream_read", c_int, Handle, c_void_p, c_size_t, c_int64)
set_key = declare("mocket_set_key", c_int, Handle, c_void_p, c_size_t)
key_name = declare("mocket_key_name", c_int, Handle, c_char_p, c_size_t)
is_encrypted = declare("mocket_is_encrypted", c_int, Handle)
server_add_key = declare("mocket_server_add_key", c_int, Handle, c_char_p, c_void_p, c_size_t)
server_remove_key = declare("mocket_server_remove_key", c_int, Handle, c_char_p)
