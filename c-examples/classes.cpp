// The C++ classes: a unit sends its position and a report to a hub, and waits for a receipt.
//
//   c++ classes.cpp $(pkg-config --cflags --libs mockets)
#include <iostream>
#include <memory>
#include <string>
#include <thread>

#include "Mocket.h"
#include "ServerMocket.h"

enum Tag : uint16 { POSITION = 1, REPORT };

static void require(bool ok, const char *what) {
    if (ok) return;
    std::cerr << what << ": " << mocket_last_error() << '\n';
    exit(1);
}

static bool giveUpAfterAMinute(void *, unsigned long silentMs) { return silentMs > 60000; }

static void runHub(ServerMocket &listener) {
    const std::unique_ptr<Mocket> unit(listener.accept());
    require(unit != nullptr, "accept");
    unit->registerPeerUnreachableWarningCallback(giveUpAfterAMinute, nullptr);
    char message[256];
    for (int size; (size = unit->receive(message, sizeof message)) > 0;) {
        std::cout << "hub got: " + std::string(message, size) + '\n';
    }
}

// What the old API cannot do is in the C API, through handle().
static bool sendAndConfirm(Mocket &hub, const std::string &report) {
    mocket_send_options_t options = MOCKET_SEND_OPTIONS_INIT;
    options.tag = REPORT;
    options.time_to_live_ms = 30000;
    options.flags = MOCKET_SEND_RECEIPT;
    require(mocket_send(hub.handle(), report.data(), report.size(), &options) > 0, "send");

    mocket_event_t event = {};
    event.size = sizeof event;
    while (mocket_next_event(hub.handle(), -1, &event) == MOCKET_OK) {
        if (event.kind == MOCKET_EVENT_RECEIPT) return event.fate == MOCKET_FATE_ACKNOWLEDGED;
    }
    return false;
}

static void runUnit(uint16 port) {
    Mocket hub;
    hub.registerPeerUnreachableWarningCallback(giveUpAfterAMinute, nullptr);
    require(hub.connect("127.0.0.1", port) == 0, "connect");

    // Each position replaces the one before, if that has not been delivered yet.
    MessageSender sender = hub.getSender(/* reliable */ true, /* sequenced */ true);
    for (int north = 0; north < 3; north++) {
        const std::string position = "position " + std::to_string(north) + " km north";
        require(sender.replace(position.data(), position.size(), POSITION, POSITION) == 0,
                "replace");
    }
    require(sendAndConfirm(hub, "bridge is clear"), "the report was not confirmed");
    std::cout << "report confirmed; " + std::to_string(hub.getStatistics()->getSentByteCount()) +
                     " bytes sent\n";
}  // The destructor delivers what is still queued, and closes.

int main() {
    ServerMocket listener;
    const int port = listener.listen(0, "127.0.0.1");
    require(port > 0, "listen");
    std::thread hub(runHub, std::ref(listener));
    runUnit(static_cast<uint16>(port));
    hub.join();
}
