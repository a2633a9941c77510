// Mockets, through the classic C++ API, so that any library with that API can be measured. Lanes
// and compression are left out if it has none.
// WORKLOAD_CONFIG names a configuration file for the constructors.
#include "../channel.h"

#include "Mocket.h"
#include "ServerMocket.h"

#include <cstdlib>

namespace {

const bool RELIABLE = true, SEQUENCED = true;
const uint16_t NO_TAG = 0, UPDATE_TAG = 7;
const uint8_t NORMAL_PRIORITY = 5, URGENT_PRIORITY = 250;
const uint32_t NO_TIMEOUT = 0;

void check(int result, const char *call) {
    if (result < 0) fail(std::string(call) + " gave " + std::to_string(result));
}

#ifdef MOCKET_EVENT_LANE_OPENED
class LaneChannel : public Channel {
public:
    ~LaneChannel() override { mocket_lane_free(lane); }

    void send(const char *bytes, size_t size) override {
        if (mocket_lane_send(lane, bytes, size, nullptr) < 0) fail(mocket_last_error());
    }

    int receive(char *buffer, size_t size, int timeout_ms) override {
        int length = mocket_lane_receive(lane, buffer, size, timeout_ms, 0, nullptr);
        if (length >= 0) return length;
        return length == MOCKET_ERROR_TIMED_OUT ? TIMED_OUT : CLOSED;
    }

    mocket_lane_t *lane = nullptr;
};
#endif

class MocketChannel : public Channel {
public:
    explicit MocketChannel(Mocket *connected) : mocket(connected) {}

    void send(const char *bytes, size_t size) override {
        check(mocket->send(RELIABLE, SEQUENCED, bytes, size, NO_TAG, NORMAL_PRIORITY, NO_TIMEOUT, NO_TIMEOUT), "send");
    }

    int receive(char *buffer, size_t size, int timeout_ms) override {
        int length = mocket->receive(buffer, size, timeout_ms);
        return length < 0 ? static_cast<int>(CLOSED) : length;
    }

    void send_urgent(const char *bytes, size_t size) override {
        check(mocket->send(RELIABLE, !SEQUENCED, bytes, size, NO_TAG, URGENT_PRIORITY, NO_TIMEOUT, NO_TIMEOUT), "send");
    }

    void replace(const char *bytes, size_t size) override {
        check(mocket->replace(RELIABLE, SEQUENCED, bytes, size, UPDATE_TAG, UPDATE_TAG, NORMAL_PRIORITY, NO_TIMEOUT,
                              NO_TIMEOUT),
              "replace");
    }

    void send_unreliable(const char *bytes, size_t size) override {
        check(mocket->send(!RELIABLE, SEQUENCED, bytes, size, NO_TAG, NORMAL_PRIORITY, NO_TIMEOUT, NO_TIMEOUT), "send");
    }

#ifdef MOCKET_EVENT_LANE_OPENED
    void start_compressing() override { check(mocket_set(mocket->handle(), "Compression", "true"), "set"); }

    std::unique_ptr<Channel> open_lane(const char *label) override {
        LaneChannel *opened = new LaneChannel;
        if (mocket_open_lane(mocket->handle(), label, NORMAL_PRIORITY, -1, &opened->lane) < 0) fail(mocket_last_error());
        return std::unique_ptr<Channel>(opened);
    }

    std::unique_ptr<Channel> accept_lane(std::string &label) override {
        LaneChannel *accepted = new LaneChannel;
        if (mocket_accept_lane(mocket->handle(), -1, &accepted->lane) < 0) fail(mocket_last_error());
        char text[256];
        check(mocket_lane_label(accepted->lane, text, sizeof text), "label");
        label = text;
        return std::unique_ptr<Channel>(accepted);
    }
#endif

private:
    std::unique_ptr<Mocket> mocket;
};

Mocket *accept_next(const Endpoint &endpoint, const char *config) {
    static ServerMocket *listener = nullptr;
    if (!listener) {
        listener = new ServerMocket(config);
        check(listener->listen(endpoint.port, endpoint.host), "listen");
    }
    Mocket *mocket = listener->accept();
    require(mocket != nullptr, "accept failed");
    return mocket;
}

Mocket *connect_to(const Endpoint &endpoint, const char *config) {
    Mocket *mocket = new Mocket(config);
    check(mocket->connect(endpoint.host, endpoint.port), "connect");
    return mocket;
}

}  // namespace

std::unique_ptr<Channel> open_channel(const Endpoint &endpoint) {
    const char *config = std::getenv("WORKLOAD_CONFIG");
    return std::unique_ptr<Channel>(new MocketChannel((endpoint.is_server ? accept_next : connect_to)(endpoint, config)));
}
