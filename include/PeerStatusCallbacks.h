// The callbacks that tell of a silent peer and of its return. They run on one of the connection's
// threads, may call anything, and must not throw.
#ifndef MOCKETS_PEER_STATUS_CALLBACKS_H
#define MOCKETS_PEER_STATUS_CALLBACKS_H

/// Called again and again while the peer is silent. Returning true ends the connection.
typedef bool (*PeerUnreachableWarningCallbackFnPtr)(void *argument, unsigned long silentMs);

/// Called once when a silent peer is heard again. The result is ignored.
typedef bool (*PeerReachableCallbackFnPtr)(void *argument, unsigned long silentMs);

#endif
