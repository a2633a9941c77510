// Mocket: one end of a connection, with the methods and results of IHMC's class.
//
// Times are in milliseconds, and a time-out of 0 waits for ever. Any call may overlap any other.
// After a failure, mocket_last_error() names the cause. docs/migrating.md lists what differs.
#ifndef MOCKETS_MOCKET_H
#define MOCKETS_MOCKET_H

#include <type_traits>

#include "CommInterface.h"
#include "MessageSender.h"
#include "MocketStats.h"
#include "PeerStatusCallbacks.h"
#include "mockets-detail/constants.h"
#include "mockets-detail/mobility.h"

class Mocket : public mockets_detail::Constants {
public:
    /// Faults in the file are logged, and its other lines apply. With `comm`, datagrams go through
    /// it in place of UDP. For DTLS, null paths mean client-cert.pem and client-key.pem.
    Mocket(const char *configFile = nullptr, CommInterface *comm = nullptr, bool deleteComm = false,
           bool dtls = false, const char *certificate = nullptr, const char *privateKey = nullptr)
        : _handle(
              comm ? mockets_detail::Carrier::open(mocket_new_with_carrier, comm, deleteComm, false)
                   : mocket_new()),
          _stats(_handle) {
        if (dtls) setFlag("DTLS", true);
        if (certificate) setOption("DTLSCertificateFile", certificate);
        if (privateKey) setOption("DTLSPrivateKeyFile", privateKey);
        if (configFile) readConfigFile(configFile);
    }

    /// Closes, and blocks until what is queued has been delivered or the linger time has passed.
    ~Mocket() { mocket_free(_handle); }

    Mocket(const Mocket &) = delete;
    Mocket &operator=(const Mocket &) = delete;

    /// The connection in the C API, for what has no method here: receipts, times to live, events,
    /// health, tags of received messages, closing with a deadline. This object still owns it.
    mocket_t *handle() const { return _handle; }

    // ---- Connecting and closing

    /// Chooses the local end before connecting. Returns 0 or -1.
    int bind(const char *address, uint16 port) {
        return mockets_detail::orMinusOne(mocket_bind(_handle, address, port));
    }

    /// Blocks for at most `timeoutMs`, or ConnectTimeout. After a failure it can be tried again.
    /// Returns 0; -1 not a fresh connection; -2 null host; -3 unknown host; -4 no socket; -8 no
    /// answer (-13 in the two-way handshake); -11 no answer to the cookie; -100 a security setting
    /// cannot be met; -200 aborted.
    int connect(const char *host, uint16 port) { return connect(host, port, int64(0)); }

    int connect(const char *host, uint16 port, int64 timeoutMs) {
        const bool twoWay = getFlag("UseTwoWayHandshake");
        const int code = mocket_connect(_handle, host, port, mockets_detail::toTimeout(timeoutMs));
        return mockets_detail::connectResult(code, twoWay);
    }

    /// The same for a time-out of any other integer type.
    template <typename Integer,
              typename = typename std::enable_if<std::is_integral<Integer>::value>::type>
    int connect(const char *host, uint16 port, Integer timeoutMs) {
        return connect(host, port, static_cast<int64>(timeoutMs));
    }

    /// With `exchangeKeys`, reEstablishConn works with an old peer too. False leaves that to the
    /// key ExchangeKeys.
    int connect(const char *host, uint16 port, bool exchangeKeys, int64 timeoutMs = 0) {
        if (exchangeKeys) setFlag("ExchangeKeys", true);
        return connect(host, port, timeoutMs);
    }

    /// Starts connecting. Always returns 0; finishConnect gives the outcome.
    int connectAsync(const char *host, uint16 port) {
        _asyncStart = mocket_connect_async(_handle, host, port);
        return 0;
    }

    /// Never blocks. Returns 1 once connected, 0 until then, or one of connect's errors.
    int finishConnect() {
        int code = _asyncStart;
        if (code == MOCKET_OK) code = mocket_finish_connect(_handle, 0);
        if (code == MOCKET_OK) return 1;
        if (code == MOCKET_ERROR_TIMED_OUT) return 0;
        return mockets_detail::connectResult(code, getFlag("UseTwoWayHandshake"));
    }

    /// True while messages can be sent, even if the peer is silent.
    bool isConnected() { return mocket_state(_handle) == MOCKET_STATE_CONNECTED; }

    /// Encrypts with a key of 32 bytes. Call it before connecting. Returns 0 or -1.
    int setPreSharedKey(const void *key, size_t size) {
        return mockets_detail::orMinusOne(mocket_set_key(_handle, key, size));
    }

    /// This side's name for the key that the peer proved; null if there is none, or it has no name.
    const char *getPreSharedKeyName() { return _keyName.read(_handle, mocket_key_name); }

    /// Whether a pre-shared key or DTLS protects the connection, or will once it is made.
    bool isEncrypted() const { return mocket_is_encrypted(_handle) == 1; }

    /// What is queued is still delivered. It blocks only until most of a large message has left,
    /// or the linger time has passed, and never in a callback. Returns 0, or -1 if already closing
    /// or suspended.
    int close() {
        const int state = mocket_state(_handle);
        if (state == MOCKET_STATE_SUSPENDED) return -1;
        const int result = state == MOCKET_STATE_CLOSING ? -1 : mocket_close(_handle);
        // The original's send waited for this, so programs exit soon after with no destructor.
        mocket_drain(_handle, mockets_detail::NO_TIMEOUT);
        return mockets_detail::orMinusOne(result);
    }

    /// Ends the connection at once and tells the peer nothing. Returns 0, or -1 the second time.
    int applicationAbort() { return mockets_detail::orMinusOne(mocket_abort(_handle)); }

    /// How long closing waits for undelivered data; 0, the default, is for ever. Returns 0.
    int setConnectionLingerTime(uint32 lingerMs) { return setNumber("LingerTime", lingerMs); }
    uint32 getConnectionLingerTime() { return getNumber("LingerTime"); }

    /// IPv4, in network byte order; 0 if there is none. mocket_peer_address also gives IPv6.
    uint32 getRemoteAddress() { return mockets_detail::toIPv4(end(mocket_peer_address)); }
    uint32 getLocalAddress() { return mockets_detail::toIPv4(end(mocket_local_address)); }

    /// A client sees the port that the server gave this connection, not the one it listens on.
    uint16 getRemotePort() { return end(mocket_peer_address).port; }
    uint16 getLocalPort() const { return end(mocket_local_address).port; }

    // ---- Sending

    /// Queues a message, whole or not at all. Higher priorities leave first. It waits for room for
    /// `enqueueTimeoutMs`, and lost data is sent again for `retryTimeoutMs`. Returns 0; -1 not
    /// connected; -2 null or too large; -3 no room in time, or closed while waiting for it.
    int send(bool reliable, bool sequenced, const void *data, uint32 size, uint16 tag,
             uint8 priority, uint32 enqueueTimeoutMs, uint32 retryTimeoutMs) {
        return getSender(reliable, sequenced)
            .send(data, size, tag, priority, enqueueTimeoutMs, retryTimeoutMs);
    }

    /// Sends one message from (pointer, size) pairs, ended by a null pointer.
    int gsend(bool reliable, bool sequenced, uint16 tag, uint8 priority, uint32 enqueueTimeoutMs,
              uint32 retryTimeoutMs, const void *data, uint32 size, ...) {
        va_list rest;
        va_start(rest, size);
        const int result = gsend(reliable, sequenced, tag, priority, enqueueTimeoutMs,
                                 retryTimeoutMs, data, size, rest, rest);
        va_end(rest);
        return result;
    }

    /// The same, with the further pairs in `rest`. The second list is not read.
    int gsend(bool reliable, bool sequenced, uint16 tag, uint8 priority, uint32 enqueueTimeoutMs,
              uint32 retryTimeoutMs, const void *data, uint32 size, va_list rest, va_list) {
        const mocket_send_options_t options =
            mockets_detail::toOptions(mockets_detail::toFlow(reliable, sequenced), tag, priority,
                                      enqueueTimeoutMs, retryTimeoutMs);
        return mockets_detail::gatherAndSend(_handle, options, data, size, rest);
    }

    /// Gives up this flow's unsent and unacknowledged messages with the tag. Returns the number of
    /// packets removed, or -1 before connecting.
    int cancel(bool reliable, bool sequenced, uint16 tag) {
        return getSender(reliable, sequenced).cancel(tag);
    }

    /// Cancels `oldTag`, then sends. The message takes the priority of an unsent one that it
    /// replaces, if that is higher. Returns 0; -1 before connecting; -3 if the send fails.
    int replace(bool reliable, bool sequenced, const void *data, uint32 size, uint16 oldTag,
                uint16 newTag, uint8 priority, uint32 enqueueTimeoutMs, uint32 retryTimeoutMs) {
        return getSender(reliable, sequenced)
            .replace(data, size, oldTag, newTag, priority, enqueueTimeoutMs, retryTimeoutMs);
    }

    MessageSender getSender(bool reliable, bool sequenced) {
        return MessageSender(_handle, mockets_detail::toFlow(reliable, sequenced));
    }

    /// A smaller message never waits. 0 unless connected.
    uint32 getOutgoingBufferSize() { return toSize(mocket_send_room(_handle)); }

    // ---- Receiving. Results: bytes; 0 on a time-out; -1 once closed and drained.

    /// What does not fit in the buffer is lost.
    int receive(void *buffer, uint32 size, int64 timeoutMs = 0) {
        return mockets_detail::receiveResult(mocket_receive(_handle, buffer, size,
                                                            mockets_detail::toTimeout(timeoutMs),
                                                            MOCKET_RECEIVE_TRUNCATE, nullptr));
    }

    /// Puts a buffer in `*message`, which the caller releases with free().
    int receive(void **message, int64 timeoutMs = 0) {
        return mockets_detail::receiveResult(
            mocket_receive_alloc(_handle, message, mockets_detail::toTimeout(timeoutMs), nullptr));
    }

    /// The same for a uint32 time-out, which would fit the first form just as well.
    template <typename Exact,
              typename = typename std::enable_if<std::is_same<Exact, uint32>::value>::type>
    int receive(void **message, Exact timeoutMs) {
        return receive(message, static_cast<int64>(timeoutMs));
    }

    /// Scatters a message over (pointer, size) pairs, ended by a null pointer. The excess is lost.
    int sreceive(int64 timeoutMs, void *buffer, uint32 size, ...) {
        va_list rest;
        va_start(rest, size);
        const mockets_detail::Pieces pieces(buffer, size, rest);
        va_end(rest);
        return mockets_detail::receiveResult(mocket_sreceive(_handle, pieces.data(), pieces.count(),
                                                             mockets_detail::toTimeout(timeoutMs),
                                                             MOCKET_RECEIVE_TRUNCATE, nullptr));
    }

    /// Waits for a message and leaves it unread.
    int getNextMessageSize(int64 timeoutMs = 0) {
        return mockets_detail::receiveResult(
            mocket_next_message_size(_handle, mockets_detail::toTimeout(timeoutMs)));
    }

    /// The bytes that can be received without waiting.
    uint32 getCumulativeSizeOfAvailableMessages() {
        return toSize(mocket_available_bytes(_handle));
    }

    // ---- Moving. docs/mobility.md has the rules. Here a time-out of 0 does not wait for ever.

    /// Delivers for up to `flushTimeoutMs`, then asks the peer to wait. Returns 0; -1 the peer
    /// suspended first, or DTLS is on; -2 not connected; -5 no answer, and the connection goes on.
    int suspend(uint32 flushTimeoutMs = DEFAULT_FLUSH_DATA_TIMEOUT,
                uint32 timeoutMs = DEFAULT_SUSPEND_TIMEOUT) {
        const int code =
            mocket_suspend(_handle, flushTimeoutMs, mockets_detail::toAnswerTimeout(timeoutMs));
        return mockets_detail::suspendResult(code, mocket_state(_handle));
    }

    /// Writes the state, which is secret. Returns 0; -1 not suspended; -2 the writer failed.
    int getState(NOMADSUtil::Writer *writer) { return mockets_detail::writeState(_handle, writer); }

    /// Reads one state and goes on with it, in place of connecting. After a failure it can be tried
    /// again. Returns 0; -1 not a fresh connection, or a security setting cannot be met; -2 a bad
    /// state; -3 no socket; -10 no answer, or the state was resumed before.
    int resumeAndRestoreState(NOMADSUtil::Reader *reader,
                              uint32 timeoutMs = DEFAULT_RESUME_TIMEOUT) {
        const bool isFresh = mocket_state(_handle) == MOCKET_STATE_NEW;
        const std::vector<char> state = mockets_detail::readState(isFresh ? reader : nullptr);
        return mockets_detail::moveResult(mocket_resume(
            _handle, state.data(), state.size(), mockets_detail::toAnswerTimeout(timeoutMs)));
    }

    /// Moves to a new local port. Returns 0; -1 not connected, DTLS, or an old peer without
    /// exchanged keys; -3 no socket; -10 no answer, which ends the connection.
    int reEstablishConn(uint32 timeoutMs = DEFAULT_RESUME_TIMEOUT) {
        return mockets_detail::moveResult(
            mocket_reestablish(_handle, mockets_detail::toAnswerTimeout(timeoutMs)));
    }

    /// Takes the place of the unreachable warning while the peer is suspended. Returns 0.
    int registerSuspendReceivedWarningCallback(PeerUnreachableWarningCallbackFnPtr callback,
                                               void *argument) {
        _callbacks.suspended.set(callback, argument);
        return mockets_detail::orMinusOne(mocket_on_peer_suspended(
            _handle, callback ? mockets_detail::PeerCallbacks::onSuspended : nullptr, &_callbacks));
    }

    /// For tests: holds half of the reliable data back, so that it travels in the saved state.
    void debugStateCapture() { setFlag("DebugStateCapture", true); }

    // ---- Watching

    /// Called every UDPReceiveTimeout once the peer has been silent for twice KeepAliveTimeout.
    /// Null stops that. Returns 0.
    int registerPeerUnreachableWarningCallback(PeerUnreachableWarningCallbackFnPtr callback,
                                               void *argument) {
        _callbacks.unreachable.set(callback, argument);
        return mockets_detail::orMinusOne(mocket_on_peer_unreachable(
            _handle, callback ? mockets_detail::PeerCallbacks::onUnreachable : nullptr,
            &_callbacks));
    }

    /// Called once when the peer is heard again after such a warning. Returns 0.
    int registerPeerReachableCallback(PeerReachableCallbackFnPtr callback, void *argument) {
        _callbacks.reachable.set(callback, argument);
        return mockets_detail::orMinusOne(mocket_on_peer_reachable(
            _handle, mockets_detail::PeerCallbacks::onReachable, &_callbacks));
    }

    /// Never null. It belongs to this object.
    MocketStats *getStatistics() { return &_stats; }

    /// A name for status datagrams, in UTF-8. It is copied; null clears it.
    void setIdentifier(const char *identifier) { mocket_set_identifier(_handle, identifier); }
    const char *getIdentifier() { return _identifier.read(_handle, mocket_get_identifier); }

    /// Changes only the address that status datagrams name.
    void setLocalAddr(const char *address) {
        setOption("LocalAddress", address ? address : "auto");
    }

    void enableTransmitLogging(bool enable) { setFlag("EnableXMitLogging", enable); }

    // ---- Tuning, before or after connecting. docs/configuration.md describes each key. A value
    // out of its range changes nothing.

    /// Sets any configuration key. Returns 0 or -1.
    int setOption(const char *key, const char *value) {
        return mockets_detail::orMinusOne(mocket_set(_handle, key, value));
    }

    /// Returns 0, or -2 if the file or a line of it cannot be read; the other lines still apply.
    int readConfigFile(const char *path) { return mocket_read_config(_handle, path) < 0 ? -2 : 0; }

    uint16 getMTU() { return static_cast<uint16>(getNumber("MTU")); }
    static uint16 getMaximumMTU() { return MAXIMUM_MTU; }

    /// Orders the two sequenced flows against each other, unless the peer is old. Returns 0.
    int enableCrossSequencing(bool enable) { return setFlag("CrossSequencing", enable); }
    bool isCrossSequencingEnabled() { return getFlag("CrossSequencing"); }

    /// 0 lifts the limit. Returns 0.
    int setTransmitRateLimit(uint32 bytesPerSecond) {
        return setNumber("TransmitRateLimit", bytesPerSecond);
    }

    /// Lets MocketStats tell the estimate, which is always made. Returns 0, or -1 before
    /// connecting.
    int activateBandwidthEstimation(uint16 /* initial */ = DEFAULT_INITIAL_ASSUMED_BANDWIDTH) {
        if (mocket_state(_handle) <= MOCKET_STATE_CONNECTING) return -1;
        return setFlag("UseBandwidthEstimation", true);
    }

    /// Rate control is always on. Returns 0.
    int activateCongestionControl() { return 0; }

    /// Forgets what was measured of the link.
    void resetTransmissionCounters() { mocket_reset_transmission_counters(_handle); }

    void useTwoWayHandshake() { setFlag("UseTwoWayHandshake", true); }
    void setConnectTimeout(uint32 ms) { setNumber("ConnectTimeout", ms); }
    void setUDPReceiveConnectionTimeout(uint16 ms) { setNumber("UDPReceiveConnectionTimeout", ms); }
    void setUDPReceiveTimeout(uint16 ms) { setNumber("UDPReceiveTimeout", ms); }
    void setKeepAliveTimeout(uint16 ms) { setNumber("KeepAliveTimeout", ms); }
    void disableKeepAlive() { setFlag("DisableKeepAlive", true); }
    void setMaximumWindowSize(uint32 bytes) { setNumber("MaximumWindowSize", bytes); }
    void setSAckTransmitTimeout(uint16 ms) { setNumber("SAckTransmitTimeout", ms); }
    void setSackTransmitTimeout(uint16 ms) { setSAckTransmitTimeout(ms); }
    void setInitialAssumedRTT(uint32 ms) { setNumber("InitialAssumedRTT", ms); }
    void setMinimumRTO(uint32 ms) { setNumber("MinimumRTO", ms); }
    void setMaximumRTO(uint32 ms) { setNumber("MaximumRTO", ms); }
    void setRTOConstant(uint16 ms) { setNumber("RTOConstant", ms); }
    void disableRetransmitCountFactorInRTO() { setFlag("DisableRetransmitCountFactorInRTO", true); }

    void setRTOFactor(float factor) {
        // In millionths, since the locale may not write a decimal point.
        setOption("RTOFactor", (std::to_string(llround(double(factor) * 1e6)) + "e-6").c_str());
    }

private:
    friend class ServerMocket;
    friend class StreamMocket;

    explicit Mocket(mockets_detail::Adopted accepted) : _handle(accepted.handle), _stats(_handle) {}

    int setNumber(const char *key, uint32 value) {
        return setOption(key, std::to_string(value).c_str());
    }

    uint32 getNumber(const char *key) const {
        const std::string value = mockets_detail::getOption(_handle, key);
        return static_cast<uint32>(strtoul(value.c_str(), nullptr, 10));
    }

    int setFlag(const char *key, bool on) { return setOption(key, on ? "true" : "false"); }
    bool getFlag(const char *key) const {
        return mockets_detail::getOption(_handle, key) == "true";
    }

    static uint32 toSize(int64_t size) {
        return size < 0 ? 0 : size > UINT32_MAX ? UINT32_MAX : static_cast<uint32>(size);
    }

    mocket_address_t end(int (*read)(const mocket_t *, mocket_address_t *)) const {
        mocket_address_t address = mocket_address_t();
        read(_handle, &address);
        return address;
    }

    mocket_t *const _handle;
    mockets_detail::PeerCallbacks _callbacks;
    mockets_detail::Identifier _identifier, _keyName;
    std::atomic<int> _asyncStart{MOCKET_OK};
    MocketStats _stats;  // Last, away from the bytes that an allocator overwrites on delete.
};

#endif
