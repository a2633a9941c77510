// A small test harness, and the connections and sockets that the tests share.
#ifndef MOCKETS_TESTS_HARNESS_H
#define MOCKETS_TESTS_HARNESS_H

#include <atomic>
#include <functional>
#include <future>
#include <string>

#include "ServerMocket.h"

/// Tests run side by side, each on a thread of its own, unless they observe the whole process.
#define TEST(name) DEFINE_TEST(name, false)
#define TEST_ALONE(name) DEFINE_TEST(name, true)
#define DEFINE_TEST(name, alone) \
    static void name(); \
    static const bool name##_added = addTest(#name, name, alone); \
    static void name()

#define CHECK(condition) ((condition) ? void() : fail(__FILE__, __LINE__, #condition))
#define CHECK_EQ(actual, expected) checkEqual(actual, expected, __FILE__, __LINE__, #actual)

/// Waits for a condition. The harness ends a run that takes too long, and names what was running.
#define AWAIT(condition) \
    while (!(condition)) pauseFor(5)

bool addTest(const char *name, void (*body)(), bool alone);
[[noreturn]] void fail(const char *file, int line, const std::string &what);
void checkEqual(long long actual, long long expected, const char *file, int line, const char *what);
void checkEqual(const std::string &actual, const std::string &expected, const char *file, int line,
                const char *what);
void pauseFor(int milliseconds);

constexpr const char *LOOPBACK = "127.0.0.1";

/// A connection on loopback, with a configuration file's text for each end.
struct Pair {
    explicit Pair(const std::string &clientKeys = "", const std::string &serverKeys = "");
    /// Aborts both ends, so that no test waits for what it left undelivered.
    ~Pair();

    uint16 listeningPort;
    std::unique_ptr<Mocket> client, server;
};

/// A UDP socket on a free loopback port. Left unread, it is a peer that never answers.
class Socket {
public:
    Socket();
    ~Socket();
    uint16 port() const { return _port; }
    void sendTo(uint16 port, const std::string &datagram);
    std::string receive(uint16 *from = nullptr);

private:
    int _descriptor;
    uint16 _port;
};

class TemporaryFile {
public:
    explicit TemporaryFile(const std::string &text);
    ~TemporaryFile();
    void write(const std::string &text);
    const char *path() const { return _path.c_str(); }

private:
    std::string _path;
};

/// Bytes that differ with their position and with `seed`.
std::string pattern(size_t size, unsigned seed = 0);

int sendText(Mocket &mocket, const std::string &text, uint16 tag = 0, uint32 enqueueTimeout = 0);
std::string receiveText(Mocket &mocket);
std::string option(Mocket &mocket, const char *key);

/// Makes an end lose all that it sends, or nothing.
void mute(Mocket &mocket, bool muted = true);

/// Sends until the queue is full, and returns the number of messages that it took.
int fillQueue(Mocket &mocket, const std::string &message);

template <typename Body>
auto inBackground(Body body) -> std::future<decltype(body())> {
    return std::async(std::launch::async, body);
}

#endif
