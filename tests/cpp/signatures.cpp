// The C++ API that programs may rely on for ever. Compiling this file is the test.

// Legacy headers declare the classes like this, and legacy programs have such variables.
class CommInterface;
class MessageSender;
class Mocket;
class MocketStats;
class ServerMocket;
class StreamMocket;
namespace NOMADSUtil {
class InetAddr;
class Reader;
}  // namespace NOMADSUtil
extern Mocket *mocket;

#include "MocketReader.h"
#include "MocketStatusMonitor.h"
#include "MocketWriter.h"
#include "MocketsCWrapper.h"
#include "ProxyCommInterface.h"
#include "StreamServerMocket.h"
#include "UDPCommInterface.h"

using namespace NOMADSUtil;
using namespace std;

typedef const char *str;
typedef const void *bytes;
typedef uint8 u8;
typedef uint16 u16;
typedef uint32 u32;

// Each block below names its Class.
#define METHOD(result, name, ...) \
    static_assert(sizeof(static_cast<result(Class::*) __VA_ARGS__>(&Class::name)) > 0, #name)
#define CONSTRUCTOR(...) static_assert(is_constructible<__VA_ARGS__>::value, #__VA_ARGS__)

namespace connection {
typedef Mocket Class;
CONSTRUCTOR(Class);
CONSTRUCTOR(Class, str, CommInterface *, bool, bool, str, str);
METHOD(mocket_t *, handle, () const);
METHOD(int, bind, (str, u16));
METHOD(int, connect, (str, u16));
METHOD(int, connect, (str, u16, int64));
METHOD(int, connect, (str, u16, bool, int64));
METHOD(int, suspend, (u32, u32));
METHOD(int, getState, (NOMADSUtil::Writer *));
METHOD(int, resumeAndRestoreState, (NOMADSUtil::Reader *, u32));
METHOD(int, reEstablishConn, (u32));
METHOD(int, registerSuspendReceivedWarningCallback, (PeerUnreachableWarningCallbackFnPtr, void *));
METHOD(void, debugStateCapture, ());
METHOD(int, connectAsync, (str, u16));
METHOD(int, finishConnect, ());
METHOD(bool, isConnected, ());
METHOD(int, setPreSharedKey, (bytes, size_t));
METHOD(str, getPreSharedKeyName, ());
METHOD(bool, isEncrypted, () const);
METHOD(int, close, ());
METHOD(int, applicationAbort, ());
METHOD(int, setConnectionLingerTime, (u32));
METHOD(u32, getConnectionLingerTime, ());
METHOD(u32, getRemoteAddress, ());
METHOD(u32, getLocalAddress, ());
METHOD(u16, getRemotePort, ());
METHOD(u16, getLocalPort, () const);
METHOD(void, setIdentifier, (str));
METHOD(str, getIdentifier, ());
METHOD(void, setLocalAddr, (str));
METHOD(int, send, (bool, bool, bytes, u32, u16, u8, u32, u32));
METHOD(int, gsend, (bool, bool, u16, u8, u32, u32, bytes, u32, ...));
METHOD(int, gsend, (bool, bool, u16, u8, u32, u32, bytes, u32, va_list, va_list));
METHOD(int, cancel, (bool, bool, u16));
METHOD(int, replace, (bool, bool, bytes, u32, u16, u16, u8, u32, u32));
METHOD(u32, getOutgoingBufferSize, ());
METHOD(MessageSender, getSender, (bool, bool));
METHOD(int, enableCrossSequencing, (bool));
METHOD(bool, isCrossSequencingEnabled, ());
METHOD(u16, getMTU, ());
METHOD(int, receive, (void *, u32, int64));
METHOD(int, receive, (void **, int64));
METHOD(int, sreceive, (int64, void *, u32, ...));
METHOD(int, getNextMessageSize, (int64));
METHOD(u32, getCumulativeSizeOfAvailableMessages, ());
METHOD(int, registerPeerUnreachableWarningCallback, (bool (*)(void *, unsigned long), void *));
METHOD(int, registerPeerReachableCallback, (bool (*)(void *, unsigned long), void *));
METHOD(void, setKeepAliveTimeout, (u16));
METHOD(void, disableKeepAlive, ());
METHOD(void, setInitialAssumedRTT, (u32));
METHOD(void, setMaximumRTO, (u32));
METHOD(void, setMinimumRTO, (u32));
METHOD(void, setRTOFactor, (float));
METHOD(void, setRTOConstant, (u16));
METHOD(void, disableRetransmitCountFactorInRTO, ());
METHOD(void, setMaximumWindowSize, (u32));
METHOD(void, setSAckTransmitTimeout, (u16));
METHOD(void, setSackTransmitTimeout, (u16));
METHOD(void, setConnectTimeout, (u32));
METHOD(void, setUDPReceiveConnectionTimeout, (u16));
METHOD(void, setUDPReceiveTimeout, (u16));
METHOD(void, useTwoWayHandshake, ());
METHOD(void, enableTransmitLogging, (bool));
METHOD(int, setOption, (str, str));
METHOD(int, readConfigFile, (str));
METHOD(int, setTransmitRateLimit, (u32));
METHOD(int, activateBandwidthEstimation, (u16));
METHOD(int, activateCongestionControl, ());
METHOD(void, resetTransmissionCounters, ());
METHOD(MocketStats *, getStatistics, ());
static_assert(Class::DEFAULT_STATS_PORT == 1400 && Class::MAXIMUM_MTU == 2048, "constants");
}  // namespace connection

namespace sender {
typedef MessageSender Class;
CONSTRUCTOR(Class, const Class &);
CONSTRUCTOR(Class::Params, u16, u8, u32, u32);
METHOD(int, send, (bytes, u32));
METHOD(int, send, (bytes, u32, u16, u8));
METHOD(int, send, (bytes, u32, Class::Params *));
METHOD(int, send, (bytes, u32, u16, u8, u32, u32));
METHOD(int, gsend, (bytes, u32, ...));
METHOD(int, cancel, (u16));
METHOD(int, replace, (bytes, u32, u16, u16));
METHOD(int, replace, (bytes, u32, u16, Class::Params *));
METHOD(int, replace, (bytes, u32, u16, u16, u8, u32, u32));
METHOD(void, setDefaultEnqueueTimeout, (u32));
METHOD(void, setDefaultRetryTimeout, (u32));
static_assert(Class::DEFAULT_PRIORITY == 5, "constants");
}  // namespace sender

namespace params {
typedef MessageSender::Params Class;
METHOD(u16, getTag, ());
METHOD(u8, getPriority, ());
METHOD(u32, getEnqueueTimeout, ());
METHOD(u32, getRetryTimeout, ());
}  // namespace params

namespace listener {
typedef ServerMocket Class;
CONSTRUCTOR(Class);
CONSTRUCTOR(Class, str, CommInterface *, bool, bool, str, str);
METHOD(mocket_server_t *, handle, () const);
METHOD(int, listen, (u16));
METHOD(int, listen, (u16, str));
METHOD(Mocket *, accept, (u16));
METHOD(Mocket *, tryAccept, ());
METHOD(int, addPreSharedKey, (str, bytes, size_t));
METHOD(int, removePreSharedKey, (str));
METHOD(int, close, ());
METHOD(void, setIdentifier, (str));
METHOD(str, getIdentifier, ());
METHOD(int, setOption, (str, str));
}  // namespace listener

// The C wrapper's source calls the other getters.
namespace statistics {
typedef MocketStats Class;
METHOD(int32, getEstimatedBandwidth, ());
METHOD(void, setEstimatedBandwidth, (int32));
METHOD(Class::MessageStats *, getOverallMessageStatistics, ());
METHOD(Class::MessageStats *, getMessageStatisticsForType, (u16));
static_assert(sizeof(Class::MessageStats) == 36, "layout");
static_assert(sizeof(EndPointsInfo) == 12 && sizeof(StatisticsInfo) == 72, "layout");
static_assert(sizeof(MessageStatisticsInfo) == 38, "layout");
static_assert(MSNT_ConnectionRestored == 6 && MSF_PerTypeMessageStatistics == 3, "constants");
}  // namespace statistics

namespace stream {
typedef StreamMocket Class;
CONSTRUCTOR(Class);
static_assert(is_convertible<Class *, Mocket *>::value, "base");
METHOD(int, send, (bytes, unsigned long));
METHOD(int, flush, ());
METHOD(int, receive, (void *, unsigned long, unsigned long));
METHOD(void, setDataBufferingTime, (u32));
METHOD(u32, getDataBufferingTime, ());
METHOD(u32, getBytesAvailable, ());
}  // namespace stream

namespace stream_listener {
typedef StreamServerMocket Class;
METHOD(mocket_server_t *, handle, () const);
METHOD(int, listen, (u16));
METHOD(int, listen, (u16, str));
METHOD(StreamMocket *, accept, ());
METHOD(int, close, ());
}  // namespace stream_listener

namespace reader {
typedef MocketReader Class;
CONSTRUCTOR(Class, StreamMocket *, bool);
CONSTRUCTOR(MocketWriter, StreamMocket *, bool);
METHOD(int, readBytes, (void *, unsigned long));
METHOD(void, setReadTimeout, (unsigned long));
METHOD(unsigned long, getReadTimeout, ());
}  // namespace reader

namespace monitor {
typedef MocketStatusMonitor Class;
CONSTRUCTOR(Class);
METHOD(int, initReceiveSocket, (u16));
METHOD(int, initFileOutput, (FILE *));
METHOD(int, initHandler, (int (*)(void *, str), void *));
METHOD(int, initRelaying, (str, u16));
METHOD(void, setStatsIntervalMillisec, (int64));
METHOD(int64, getStatsIntervalMillisec, ());
}  // namespace monitor

/// A new pure virtual, or a changed one, would break every application's interface.
struct OwnInterface : CommInterface {
    CommInterface *newInstance() override;
    int bind(u16) override;
    int bind(InetAddr *) override;
    InetAddr getLocalAddr() override;
    int getLocalPort() override;
    int close() override;
    int shutdown(bool, bool) override;
    int setReceiveTimeout(u32) override;
    int setReceiveBufferSize(u32) override;
    int sendTo(InetAddr *, bytes, int, str) override;
    int receive(void *, int, InetAddr *) override;
    int getLastError() override;
    int isRecoverableSocketError() override;
    void releaseInstance() override;
};
CONSTRUCTOR(OwnInterface);

#if MOCKETS_USE_NOMADSUTIL != defined(EXPECT_NOMADSUTIL)
#error NOMADSUtil was detected wrongly
#elif MOCKETS_USE_NOMADSUTIL
CONSTRUCTOR(UDPCommInterface, UDPDatagramSocket *, bool);
CONSTRUCTOR(ProxyCommInterface, str, u16);
#endif

static_assert(is_same<int8, char>::value && is_same<int64, long long>::value, "integer types");

/// No overload may make any of these ambiguous.
void callWithLooseTypes(Mocket &one, void *buffer) {
    Mocket withNull(NULL), withZero(0, 0);
    one.connect("host", 1, 5000);
    one.connect("host", 1, 5000u);
    one.connect("host", 1, int64_t(5000));
    one.receive(&buffer);
    one.receive(&buffer, 100);
    one.receive(&buffer, u32(100));
    one.receive(&buffer, int64_t(100));
    one.receive(buffer, sizeof(int));
    one.receive(buffer, u32(100), -1);
    one.getSender(true, true).replace(buffer, 1, 7, 7);
    one.getSender(true, true).gsend(buffer, 1, NULL);
}
