// Connections over a CommInterface. This file alone is compiled with the fake NOMADSUtil.
#include "ProxyCommInterface.h"
#include "UDPCommInterface.h"
#include "harness.h"

namespace {

struct Tally {
    std::atomic<int> made{0}, sent{0}, closed{0}, released{0}, deleted{0};
    std::atomic<bool> failing{false};
};

class Counting : public UDPCommInterface {
public:
    explicit Counting(Tally &tally)
        : UDPCommInterface(new NOMADSUtil::UDPDatagramSocket, true), _tally(tally) {
        _tally.made++;
    }
    ~Counting() override { _tally.deleted++; }

    CommInterface *newInstance() override { return new Counting(_tally); }
    int getLastError() override { return _tally.failing ? EPIPE : errno; }
    int close() override { return _tally.closed++, UDPCommInterface::close(); }

    void releaseInstance() override {
        _tally.released++;
        delete this;
    }

    int sendTo(NOMADSUtil::InetAddr *to, const void *data, int size, const char *hints) override {
        _tally.sent++;
        return _tally.failing ? -1 : UDPCommInterface::sendTo(to, data, size, hints);
    }

    int receive(void *buffer, int size, NOMADSUtil::InetAddr *from) override {
        return _tally.failing ? -1 : UDPCommInterface::receive(buffer, size, from);
    }

private:
    Tally &_tally;
};

void exchange(Mocket &one, Mocket &other) {
    CHECK_EQ(sendText(one, pattern(10000)), 0);
    CHECK_EQ(receiveText(other), pattern(10000));
    CHECK_EQ(sendText(other, "reply"), 0);
    CHECK_EQ(receiveText(one), "reply");
}

void serveTwoClients(ServerMocket &listener) {
    const int port = listener.listen(0, LOOPBACK);
    Mocket first, second;
    CHECK_EQ(first.connect(LOOPBACK, port), 0);
    const std::unique_ptr<Mocket> firstServer(listener.accept());
    CHECK_EQ(second.connect(LOOPBACK, port), 0);
    const std::unique_ptr<Mocket> secondServer(listener.accept());
    exchange(first, *firstServer);
    exchange(second, *secondServer);
}

}  // namespace

TEST(a_client_uses_its_interface_and_outlasts_its_errors) {
    Tally tally;
    Counting comm(tally);
    {
        ServerMocket listener;
        Mocket client(nullptr, &comm);
        CHECK_EQ(client.connect(LOOPBACK, listener.listen(0, LOOPBACK)), 0);
        const std::unique_ptr<Mocket> server(listener.accept());
        CHECK_EQ(client.getLocalPort(), comm.getLocalPort());
        tally.failing = true;
        pauseFor(300);
        tally.failing = false;
        exchange(client, *server);
    }
    CHECK(tally.sent >= 7);
    CHECK_EQ(tally.closed, 1);
    CHECK_EQ(tally.deleted + tally.released, 0);
}

TEST(an_interface_is_deleted_when_asked_even_if_never_used) {
    Tally tally;
    delete new Mocket(nullptr, new Counting(tally), true);
    delete new ServerMocket(nullptr, new Counting(tally), true);
    CHECK_EQ(tally.deleted, 2);
}

TEST(a_listener_takes_an_instance_for_each_connection_and_releases_it) {
    Tally tally;
    {
        ServerMocket listener(nullptr, new Counting(tally), true);
        serveTwoClients(listener);
        CHECK_EQ(tally.made, 3);
    }
    AWAIT(tally.deleted == 3);
    CHECK_EQ(tally.released, 2);
    CHECK_EQ(tally.closed, 3);
}

TEST(a_borrowed_interface_is_left_alone_once_its_listener_is_gone) {
    Tally tally;
    Counting comm(tally);
    {
        ServerMocket listener(nullptr, &comm);
        serveTwoClients(listener);
    }
    CHECK_EQ(tally.closed, 3);
}

TEST(a_listener_works_over_the_supplied_interfaces) {
    ServerMocket udp(nullptr, new UDPCommInterface(new NOMADSUtil::UDPDatagramSocket, true), true);
    serveTwoClients(udp);
    ServerMocket proxied(nullptr, new ProxyCommInterface(LOOPBACK, 1), true);
    serveTwoClients(proxied);
}

TEST(an_interface_that_cannot_bind_fails_the_listen_with_its_error) {
    Socket taken;
    Tally tally;
    ServerMocket listener(nullptr, new Counting(tally), true);
    CHECK_EQ(listener.listen(taken.port(), LOOPBACK), -2);
    CHECK(strstr(mocket_last_error(), strerror(EADDRINUSE)));
}
