// Status datagrams, read through MocketStatus.h's structs as an old monitor reads them, and
// MocketStatusMonitor.
#include <mutex>

#include "MocketStatusMonitor.h"
#include "harness.h"

namespace {

std::string reportTo(uint16 port) {
    return "StatusNotificationAddress=127.0.0.1:" + std::to_string(port) + "\n";
}

template <typename Value>
Value at(const std::string &datagram, size_t offset) {
    Value value;
    CHECK(offset + sizeof value <= datagram.size());
    memcpy(&value, &datagram[offset], sizeof value);
    return value;
}

/// Skips the periodic reports that a slow run gets, and returns the one before the disconnection.
std::string lastReport(Socket &monitor) {
    std::string report, datagram;
    while ((datagram = monitor.receive())[0] == MSNT_Stats) report = datagram;
    CHECK_EQ(datagram[0], MSNT_Disconnected);
    return report;
}

class RunningMonitor {
public:
    explicit RunningMonitor(uint16 relayPort) {
        do {
            port = Socket().port();
        } while (_monitor.initReceiveSocket(port) != 0);
        CHECK_EQ(_monitor.initHandler(collect, this), 0);
        CHECK_EQ(_monitor.initRelaying("not an address", relayPort), -1);
        CHECK_EQ(_monitor.initRelaying(LOOPBACK, relayPort), 0);
        CHECK_EQ(_monitor.start(), 0);
    }

    std::string text() {
        const std::lock_guard<std::mutex> lock(_mutex);
        return _text;
    }
    bool printed(const std::string &part) { return text().find(part) != std::string::npos; }

    uint16 port;

private:
    static int collect(void *self, const char *line) {
        const std::lock_guard<std::mutex> lock(static_cast<RunningMonitor *>(self)->_mutex);
        static_cast<RunningMonitor *>(self)->_text += line;
        return 0;
    }

    std::mutex _mutex;
    std::string _text;
    MocketStatusMonitor _monitor;
};

}  // namespace

TEST(status_datagrams_follow_a_connections_life) {
    Socket monitor;
    Pair pair(reportTo(monitor.port()) + "LocalAddress=127.0.0.9\n");
    const std::string connected = monitor.receive();
    CHECK_EQ(connected.size(), 20);
    CHECK_EQ(connected[0], MSNT_ConnectionEstablished);
    CHECK_EQ(at<uint32>(connected, 1), getpid());
    const EndPointsInfo ends = at<EndPointsInfo>(connected, 8);
    CHECK_EQ(ends.ui32LocalAddr, inet_addr("127.0.0.9"));
    CHECK_EQ(ends.ui16LocalPort, pair.client->getLocalPort());
    CHECK_EQ(ends.ui32RemoteAddr, inet_addr(LOOPBACK));
    CHECK_EQ(ends.ui16RemotePort, pair.client->getRemotePort());

    const std::string periodic = monitor.receive();
    CHECK_EQ(periodic[0], MSNT_Stats);
    CHECK_EQ(periodic.size(), 132);

    pair.client->setIdentifier("abc");
    sendText(*pair.client, "hello", 65535);
    pair.client.reset();
    const std::string report = lastReport(monitor);
    CHECK_EQ(report.size(), 132 + 3 + 39);
    CHECK_EQ(report.c_str() + 7, "abc");
    CHECK_EQ(at<StatisticsInfo>(report, 23).ui32SentBytes, 5);
    CHECK(llabs(at<StatisticsInfo>(report, 23).i64LastContactTime / 1000 - time(nullptr)) < 600);
    CHECK_EQ(report[95], MSF_OverallMessageStatistics);
    CHECK_EQ(report[134], MSF_PerTypeMessageStatistics);
    CHECK_EQ(at<MessageStatisticsInfo>(report, 135).ui16MsgType, 65535);
    CHECK_EQ(at<MessageStatisticsInfo>(report, 135).ui32SentReliableSequencedMsgs, 1);
    CHECK_EQ(report.back(), MSF_End);
}

TEST(accepted_aborted_and_failed_connections_are_reported) {
    Socket monitor, silent;
    Pair pair("", reportTo(monitor.port()));
    CHECK_EQ(monitor.receive()[0], MSNT_ConnectionReceived);
    pair.server->applicationAbort();
    CHECK_EQ(lastReport(monitor).size(), 132);

    Mocket mocket(TemporaryFile(reportTo(monitor.port())).path());
    CHECK_EQ(mocket.connect(LOOPBACK, silent.port(), 50), -8);
    const std::string failed = monitor.receive();
    CHECK_EQ(failed[0], MSNT_ConnectionFailed);
    CHECK_EQ(at<EndPointsInfo>(failed, 8).ui16RemotePort, silent.port());
}

TEST(reports_start_when_a_live_connection_is_given_an_address) {
    Socket monitor;
    Pair pair;
    CHECK_EQ(option(*pair.server, "StatusNotificationAddress"), "none");
    CHECK_EQ(pair.server->readConfigFile(TemporaryFile(reportTo(monitor.port())).path()), 0);
    AWAIT(monitor.receive()[0] == MSNT_Stats);
}

TEST(the_monitor_prints_and_relays_notices_and_ignores_junk) {
    Socket relay, stranger;
    RunningMonitor monitor(relay.port());
    const std::string cutShort = '\4' + std::string(60, 0);
    const std::string identifierPastTheEnd = "\2pid!\xff\xff" + std::string(20, 0);
    for (const std::string &junk :
         {std::string(), pattern(300, 9), cutShort, identifierPastTheEnd}) {
        stranger.sendTo(monitor.port, junk);
    }
    Pair pair(reportTo(monitor.port));
    const std::string local = std::to_string(pair.client->getLocalPort());
    const std::string remote = std::to_string(pair.client->getRemotePort());
    const std::string ends = "0.0.0.0 " + local + " 127.0.0.1 " + remote;
    std::string relayed = relay.receive();
    CHECK_EQ(relayed.size(), 1024);
    CHECK_EQ(relayed.c_str(), "\2" + ends);

    pair.client->setIdentifier("100%s,ok");
    sendText(*pair.client, "hello", 7);
    pair.client.reset();
    CHECK_EQ(lastReport(relay).find("\4" + ends + " "), 0);

    const std::string columns = ", 0.0.0.0, " + local + ", 127.0.0.1, " + remote;
    CHECK_EQ(monitor.text().find("Time, DTime, Component, PID"), 0);
    CHECK(
        monitor.printed(", Mockets, " + std::to_string(getpid()) + ", <unknown>, Conn" + columns));
    CHECK(monitor.printed(", 100%s ok, Stats" + columns));
    CHECK(monitor.printed(", , 7, 1, 0, 0, 0, 0, 0, 0, 0, 0\n"));
    CHECK(monitor.printed(", 100%s ok, Disconn" + columns + "\n"));
    CHECK(!monitor.printed(", 0.0.0.0, 0, "));
}

TEST(a_monitor_without_a_socket_ends_with_an_error) {
    Socket taken;
    MocketStatusMonitor monitor;
    CHECK_EQ(monitor.getStatsIntervalMillisec(), 10000);
    CHECK_EQ(monitor.initReceiveSocket(taken.port()), -1);
    monitor.run();
    CHECK_EQ(monitor.getTerminatingResultCode(), -1);
}
