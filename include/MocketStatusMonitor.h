// MocketStatusMonitor: receives status datagrams on loopback, prints them as CSV and relays them.
#ifndef MOCKETS_MOCKET_STATUS_MONITOR_H
#define MOCKETS_MOCKET_STATUS_MONITOR_H

#include <errno.h>
#include <fcntl.h>
#include <poll.h>

#include <atomic>
#include <chrono>
#include <map>
#include <string>
#include <vector>

#include "MocketStatus.h"
#include "mockets-detail/monitor_thread.h"
#include "mockets-detail/status_text.h"

/// Receives one line of CSV, with its newline. The result is ignored.
typedef int (*MessageHandlerCallbackFnPtr)(void *argument, const char *line);

/// Call the init methods, then run() or start(); end it with requestTerminationAndWait().
class MocketStatusMonitor : public mockets_detail::MonitorThread {
public:
    MocketStatusMonitor() {}
    MocketStatusMonitor(const MocketStatusMonitor &) = delete;
    MocketStatusMonitor &operator=(const MocketStatusMonitor &) = delete;

    ~MocketStatusMonitor() override {
        requestTerminationAndWait();
        replaceSocket(_socket, -1);
        replaceSocket(_relaySocket, -1);
    }

    /// Listens on 127.0.0.1. Returns 0, or -1 if the port cannot be had.
    int initReceiveSocket(uint16 port) {
        sockaddr_in address = sockaddr_in();
        parseAddress("127.0.0.1", port, address);
        replaceSocket(_socket, openSocket());
        if (::bind(_socket, reinterpret_cast<sockaddr *>(&address), sizeof address) == 0) return 0;
        replaceSocket(_socket, -1);
        return -1;
    }

    /// Prints to `file`, or to stdout if it is null. Returns 0.
    int initFileOutput(FILE *file = nullptr) {
        _file = file ? file : stdout;
        return 0;
    }

    /// Hands each line to `handler`. Returns 0.
    int initHandler(MessageHandlerCallbackFnPtr handler, void *argument) {
        _handler = handler;
        _handlerArgument = argument;
        return 0;
    }

    /// Forwards each notice as 1024 bytes: its type, then its fields as text with spaces between.
    /// Returns 0, -1 if `ip` is not an IPv4 address, or -2 if there is no socket to be had.
    int initRelaying(const char *ip, uint16 port) {
        if (!ip || !parseAddress(ip, port, _relayAddress)) return -1;
        replaceSocket(_relaySocket, openSocket());
        return _relaySocket < 0 ? -2 : 0;
    }

    /// The least time between two relayed statistics of one connection; 10000 at first.
    void setStatsIntervalMillisec(int64 interval) { _relayInterval = interval; }
    int64 getStatsIntervalMillisec() { return _relayInterval; }

    /// Blocks until termination is requested, or until the socket fails (result code -1).
    void run() override {
        started();
        _startTime = now();
        print(
            "Time, DTime, Component, PID, Identifier, Event, LIP, LPort, RIP, RPort, LCTime, "
            "BSent, PSent, Retrans, BRcvd, PRcvd, Discard1, Discard2, Discard3, RTT, PDS, PQS, "
            "RSDS, RSQS, RUDS, RUQS, MsgType, RSMSent, RUMSent, USMSent, UUMSent, RSMRcvd, "
            "RUMRcvd, USMRcvd, UUMRcvd, PCanceled");
        std::vector<char> datagram(65536);
        while (!terminationRequested()) {
            // ManageableThread asks for termination through a flag alone, so the wait is bounded.
            pollfd readable = {_socket, POLLIN, 0};
            ::poll(&readable, 1, 200);
            const ssize_t size = ::recv(_socket, datagram.data(), datagram.size(), MSG_DONTWAIT);
            if (size >= 0) {
                report(datagram.data(), static_cast<size_t>(size));
            } else if (errno != EAGAIN && errno != EINTR) {
                setTerminatingResultCode(-1);
                break;
            }
        }
        terminating();
    }

private:
    struct Relayed {
        int64 time;          ///< when statistics were last forwarded
        std::string latest;  ///< the newest, forwarded or not
    };

    enum { RELAY_DATAGRAM_SIZE = 1024, MOST_RELAYED_CONNECTIONS = 16384, TAG_LINE_INDENT = 24 };

    static int64 now() {
        using namespace std::chrono;
        return duration_cast<milliseconds>(system_clock::now().time_since_epoch()).count();
    }

    static bool parseAddress(const char *ip, uint16 port, sockaddr_in &address) {
        address.sin_family = AF_INET;
        address.sin_port = htons(port);
        return inet_pton(AF_INET, ip, &address.sin_addr) == 1;
    }

    static int openSocket() {
#ifdef SOCK_CLOEXEC
        return ::socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
#else
        const int opened = ::socket(AF_INET, SOCK_DGRAM, 0);
        if (opened >= 0) ::fcntl(opened, F_SETFD, FD_CLOEXEC);
        return opened;
#endif
    }

    static void replaceSocket(int &held, int replacement) {
        if (held >= 0) ::close(held);
        held = replacement;
    }

    void report(const char *datagram, size_t size) {
        using mockets_detail::join;
        static const char *const events[] = {"",      "ConnFailed", "Conn",        "ConnRcvd",
                                             "Stats", "Disconn",    "ConnRestored"};
        const int64 time = now();
        mockets_detail::StatusText notice;
        if (!notice.parse(datagram, size, time)) return;

        std::string line = join({std::to_string(time), std::to_string(time - _startTime), "Mockets",
                                 std::to_string(notice.processId),
                                 notice.identifier.empty() ? "<unknown>" : notice.identifier,
                                 events[notice.type], join(notice.endpoints, ", ")},
                                ", ");
        if (notice.type == MSNT_Stats) {
            line += ", " + join(notice.counters, ", ") + ", " + join(notice.counts[0], ", ");
        }
        print(line);
        for (size_t i = 1; i < notice.counts.size(); i++) {
            notice.counts[i].insert(notice.counts[i].begin(), TAG_LINE_INDENT, std::string());
            print(join(notice.counts[i], ", "));
        }
        if (_relaySocket >= 0) relay(notice, time);
    }

    void print(std::string line) {
        line += '\n';
        if (_file) {
            fputs(line.c_str(), _file);
            fflush(_file);
        }
        if (_handler) _handler(_handlerArgument, line.c_str());
    }

    void relay(const mockets_detail::StatusText &notice, int64 time) {
        const std::string connection = mockets_detail::join(notice.endpoints, " ");
        const auto known = _relayed.find(connection);
        if (notice.type != MSNT_Stats) {
            if (notice.type == MSNT_Disconnected && known != _relayed.end()) {
                forward(MSNT_Stats, known->second.latest);
                _relayed.erase(known);
            }
            forward(notice.type, connection);
            return;
        }
        const std::string text = connection + " " + mockets_detail::join(notice.counters, " ");
        if (known != _relayed.end() && time - known->second.time <= _relayInterval) {
            known->second.latest = text;
            return;
        }
        // A process that dies never reports its disconnections.
        if (_relayed.size() >= MOST_RELAYED_CONNECTIONS) _relayed.clear();
        _relayed[connection] = Relayed{time, text};
        forward(MSNT_Stats, text);
    }

    void forward(uint8 type, const std::string &text) {
        std::string datagram = static_cast<char>(type) + text;
        datagram.resize(RELAY_DATAGRAM_SIZE);
        ::sendto(_relaySocket, datagram.data(), datagram.size(), 0,
                 reinterpret_cast<sockaddr *>(&_relayAddress), sizeof _relayAddress);
    }

    int _socket = -1;
    int64 _startTime = 0;
    FILE *_file = nullptr;
    MessageHandlerCallbackFnPtr _handler = nullptr;
    void *_handlerArgument = nullptr;

    int _relaySocket = -1;
    sockaddr_in _relayAddress = sockaddr_in();
    std::atomic<int64> _relayInterval{10000};
    std::map<std::string, Relayed> _relayed;
};

#endif
