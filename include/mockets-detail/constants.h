// The constants of IHMC's Mocket class, with its values, for the programs that name them. Many
// settings here tune themselves instead; docs/configuration.md has the real defaults.
#ifndef MOCKETS_DETAIL_CONSTANTS_H
#define MOCKETS_DETAIL_CONSTANTS_H

#include "nomads.h"

namespace mockets_detail {

struct Constants {
    static const uint16 BANDWIDTH_LIMITATION_DEFAULT_INTERVAL = 100;
    static const uint16 BANDWIDTH_LIMITATION_THRESHOLD = 51200;
    static const uint32 DEFAULT_BANDWIDTH_LIMITATION_DEFAULT_INTERVAL = 1000;
    static const uint32 DEFAULT_BAND_EST_MAX_SAMPLES_NUMBER = 1005;
    static const uint64 DEFAULT_BAND_EST_SAMPLING_TIME = 500;
    static const uint32 DEFAULT_BAND_EST_TIME_INTERVAL = 1000;
    static const uint16 DEFAULT_CANCELLED_TSN_TRANSMIT_TIMEOUT = 1000;
    static const uint32 DEFAULT_CONNECT_TIMEOUT = 30000;
    static const uint32 DEFAULT_COOKIE_LIFESPAN = 60000;
    static const bool DEFAULT_CROSS_SEQUENCING_SETTING = true;
    static const uint32 DEFAULT_FLUSH_DATA_TIMEOUT = 15000;
    static const uint16 DEFAULT_INITIAL_ASSUMED_BANDWIDTH = 800;
    static const uint32 DEFAULT_INITIAL_ASSUMED_RTT = 100;
    static const uint16 DEFAULT_KEEP_ALIVE_TIMEOUT = 1000;
    static const uint32 DEFAULT_LINGER_TIME = 0;
    static const uint32 DEFAULT_MAXIMUM_RTO = 0;
    static const uint32 DEFAULT_MAXIMUM_RTT = 5000;
    static const uint32 DEFAULT_MAXIMUM_WINDOW_SIZE = 262144;
    static const uint32 DEFAULT_MAX_INTERVAL_BETWEEN_RTT_TIMESTAMPS = 15000;
    static const uint16 DEFAULT_MAX_SHUTDOWN_ATTEMPTS = 5;
    static const uint32 DEFAULT_MINIMUM_RTO = 10;
    static const uint32 DEFAULT_MINIMUM_RTT = 50;
    static const uint32 DEFAULT_MIN_RESUME_TIMEOUT = 10;
    static const uint32 DEFAULT_MIN_SUSPEND_TIMEOUT = 10;
    static const uint16 DEFAULT_MTU = 1450;
    static const uint16 DEFAULT_PASSWORD_LENGTH = 8;
    static const uint32 DEFAULT_PENDING_PACKET_QUEUE_SIZE = 32768;
    static const uint16 DEFAULT_PRE_EXCHANGE_KEYS_CONNECT_RECEIVE_TIMEOUT = 2000;
    static const int32 DEFAULT_RECEIVE_TIMEOUT = -1;
    static const uint32 DEFAULT_RESUME_TIMEOUT = 5000;
    static const uint16 DEFAULT_RTO_CONSTANT = 0;
    static const uint16 DEFAULT_RTO_FACTOR = 2;
    static const uint16 DEFAULT_SACK_TRANSMIT_TIMEOUT = 5;
    static const uint32 DEFAULT_SEND_NEW_SUSPEND_RESUME_MSG_TIMEOUT = 1000;
    static const uint16 DEFAULT_SHUTDOWN_TIMEOUT = 2000;
    static const uint16 DEFAULT_STATS_PORT = 1400;
    static const uint16 DEFAULT_STATS_UPDATE_INTERVAL = 5000;
    static const uint32 DEFAULT_SUSPEND_TIMEOUT = 5000;
    static const uint32 DEFAULT_TRANSMISSION_RATE_MODULATION_INITIAL_THRESHOLD = 5000;
    static const uint32 DEFAULT_TRANSMIT_RATE_LIMIT = 0;
    static const uint16 DEFAULT_UDP_BUFFER_SIZE = 65535;
    static const uint32 DEFAULT_UDP_RECEIVE_CONNECTION_TIMEOUT = 250;
    static const uint32 DEFAULT_UDP_RECEIVE_TIMEOUT = 1200;
    static const uint16 DEFAULT_UNRELIABLE_SEQUENCED_DELIVERY_TIMEOUT = 3000;
    static const uint16 MAXIMUM_MTU = 2048;
};

}  // namespace mockets_detail

#endif
