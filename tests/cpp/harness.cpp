// Runs every test, or those whose names contain the first argument.
#include "harness.h"

#include <chrono>
#include <fstream>
#include <thread>
#include <vector>

namespace {

const std::chrono::seconds GUARD(120);

struct Test {
    const char *name;
    void (*body)();
    bool alone;
};

std::vector<Test> &tests() {
    static std::vector<Test> all;
    return all;
}

void runTogether(const std::vector<Test> &batch) {
    std::vector<std::future<void>> running;
    for (const Test &test : batch) running.push_back(inBackground(test.body));
    const auto deadline = std::chrono::steady_clock::now() + GUARD;
    bool stuck = false;
    for (size_t i = 0; i < batch.size(); i++) {
        if (running[i].wait_until(deadline) == std::future_status::ready) continue;
        fprintf(stderr, "%s never finished\n", batch[i].name);
        stuck = true;
    }
    if (stuck) _exit(1);
}

sockaddr_in loopback(uint16 port) {
    sockaddr_in address = sockaddr_in();
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = inet_addr(LOOPBACK);
    address.sin_port = htons(port);
    return address;
}

}  // namespace

bool addTest(const char *name, void (*body)(), bool alone) {
    tests().push_back(Test{name, body, alone});
    return true;
}

void fail(const char *file, int line, const std::string &what) {
    fprintf(stderr, "%s:%d: failed: %s\n  last error: %s\n", file, line, what.c_str(),
            mocket_last_error());
    _exit(1);
}

void checkEqual(long long actual, long long expected, const char *file, int line,
                const char *what) {
    checkEqual(std::to_string(actual), std::to_string(expected), file, line, what);
}

void checkEqual(const std::string &actual, const std::string &expected, const char *file, int line,
                const char *what) {
    if (actual == expected) return;
    fail(file, line, what + (" is " + actual.substr(0, 200)) + ", not " + expected.substr(0, 200));
}

void pauseFor(int milliseconds) {
    std::this_thread::sleep_for(std::chrono::milliseconds(milliseconds));
}

Pair::Pair(const std::string &clientKeys, const std::string &serverKeys) {
    const TemporaryFile clientFile(clientKeys), serverFile(serverKeys);
    ServerMocket listener(serverFile.path());
    const int port = listener.listen(0, LOOPBACK);
    CHECK(port > 0);
    listeningPort = static_cast<uint16>(port);
    client.reset(new Mocket(clientFile.path()));
    CHECK_EQ(client->connect(LOOPBACK, listeningPort), 0);
    server.reset(listener.accept());
    CHECK(server);
}

Pair::~Pair() {
    if (client) client->applicationAbort();
    if (server) server->applicationAbort();
}

Socket::Socket() : _descriptor(socket(AF_INET, SOCK_DGRAM, 0)) {
    sockaddr_in address = loopback(0);
    socklen_t size = sizeof address;
    CHECK_EQ(bind(_descriptor, reinterpret_cast<sockaddr *>(&address), size), 0);
    CHECK_EQ(getsockname(_descriptor, reinterpret_cast<sockaddr *>(&address), &size), 0);
    _port = ntohs(address.sin_port);
}

Socket::~Socket() { close(_descriptor); }

void Socket::sendTo(uint16 port, const std::string &datagram) {
    sockaddr_in address = loopback(port);
    CHECK_EQ(sendto(_descriptor, datagram.data(), datagram.size(), 0,
                    reinterpret_cast<sockaddr *>(&address), sizeof address),
             datagram.size());
}

std::string Socket::receive(uint16 *from) {
    std::string datagram(65536, 0);
    sockaddr_in address;
    socklen_t size = sizeof address;
    const ssize_t count = recvfrom(_descriptor, &datagram[0], datagram.size(), 0,
                                   reinterpret_cast<sockaddr *>(&address), &size);
    CHECK(count >= 0);
    if (from) *from = ntohs(address.sin_port);
    return datagram.substr(0, count);
}

TemporaryFile::TemporaryFile(const std::string &text)
    : _path(std::string(getenv("TMPDIR") ? getenv("TMPDIR") : "/tmp") + "/mockets-XXXXXX") {
    CHECK_EQ(close(mkstemp(&_path[0])), 0);
    write(text);
}

TemporaryFile::~TemporaryFile() { unlink(path()); }

void TemporaryFile::write(const std::string &text) { CHECK(std::ofstream(_path) << text); }

std::string pattern(size_t size, unsigned seed) {
    std::string bytes(size, 0);
    for (size_t i = 0; i < size; i++) bytes[i] = static_cast<char>(i * 7 + i / 251 + seed);
    return bytes;
}

int sendText(Mocket &mocket, const std::string &text, uint16 tag, uint32 enqueueTimeout) {
    return mocket.send(true, true, text.data(), text.size(), tag, 5, enqueueTimeout, 0);
}

std::string receiveText(Mocket &mocket) {
    void *message = nullptr;
    const int size = mocket.receive(&message);
    CHECK(size > 0);
    const std::string text(static_cast<char *>(message), size);
    free(message);
    return text;
}

std::string option(Mocket &mocket, const char *key) {
    char value[128];
    CHECK(mocket_get(mocket.handle(), key, value, sizeof value) >= 0);
    return value;
}

void mute(Mocket &mocket, bool muted) {
    CHECK_EQ(mocket.setOption("SimulatedLoss", muted ? "100" : "0"), 0);
}

int fillQueue(Mocket &mocket, const std::string &message) {
    int count = 0, result;
    while ((result = sendText(mocket, message, 0, 100)) == 0) count++;
    CHECK_EQ(result, -3);
    return count;
}

int main(int argc, char **argv) {
    std::vector<Test> together;
    int count = 0;
    for (const Test &test : tests()) {
        if (argc > 1 && !strstr(test.name, argv[1])) continue;
        test.alone ? runTogether({test}) : together.push_back(test);
        count++;
    }
    runTogether(together);
    printf("%d C++ tests passed\n", count);
    return count == 0;
}
