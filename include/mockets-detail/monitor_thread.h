// The base class of MocketStatusMonitor: NOMADSUtil's ManageableThread, or its essentials.
#ifndef MOCKETS_DETAIL_MONITOR_THREAD_H
#define MOCKETS_DETAIL_MONITOR_THREAD_H

#include "nomads.h"

#if MOCKETS_USE_NOMADSUTIL
#include "ManageableThread.h"

namespace mockets_detail {
typedef NOMADSUtil::ManageableThread MonitorThread;
}
#else
#include <atomic>

namespace mockets_detail {

class MonitorThread {
public:
    virtual ~MonitorThread() {}
    virtual void run() = 0;

    /// Calls run() on a new thread. Returns 0, or -1 on failure.
    int start() {
        if (_joinable) return -1;
        _joinable = pthread_create(&_thread, nullptr, enter, this) == 0;
        return _joinable ? 0 : -1;
    }

    void requestTermination() { _stopping = true; }

    void requestTerminationAndWait() {
        requestTermination();
        if (_joinable) pthread_join(_thread, nullptr);
        _joinable = false;
    }

    bool isRunning() { return _started && !_terminated; }
    bool hasTerminated() { return _terminated; }
    int getTerminatingResultCode() { return _result; }

protected:
    void started() { _started = true; }
    bool terminationRequested() { return _stopping; }
    void setTerminatingResultCode(int result) { _result = result; }
    void terminating() { _terminated = true; }

private:
    static void *enter(void *self) {
        static_cast<MonitorThread *>(self)->run();
        return nullptr;
    }

    pthread_t _thread{};
    bool _joinable = false;
    std::atomic<bool> _started{false}, _stopping{false}, _terminated{false};
    std::atomic<int> _result{0};
};

}  // namespace mockets_detail
#endif

#endif
