// Uses IHMC's NOMADSUtil when it is on the include path, and stands in for it otherwise.
// Define MOCKETS_USE_NOMADSUTIL as 0 or 1 to decide it yourself.
#ifndef MOCKETS_DETAIL_NOMADS_H
#define MOCKETS_DETAIL_NOMADS_H

#if !defined(MOCKETS_USE_NOMADSUTIL) && defined(__has_include)
#if __has_include("NLFLib.h")
#define MOCKETS_USE_NOMADSUTIL 1
#endif
#endif
#ifndef MOCKETS_USE_NOMADSUTIL
#define MOCKETS_USE_NOMADSUTIL 0
#endif

// Legacy programs count on getting all of these through the Mockets headers. The socket headers
// come first because EndianHelper.h removes their htons macros, which would break it.
#include <arpa/inet.h>
#include <assert.h>
#include <math.h>
#include <netinet/in.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <memory>

#if MOCKETS_USE_NOMADSUTIL
#include "ConditionVariable.h"
#include "DArray.h"
#include "DArray2.h"
#include "EndianHelper.h"
#include "FTypes.h"
#include "InetAddr.h"
#include "LList.h"
#include "Mutex.h"
#include "NLFLib.h"
#include "OSThread.h"
#include "ObjectDefroster.h"
#include "ObjectFreezer.h"
#include "Reader.h"
#include "StrClass.h"
#include "Thread.h"
#include "Writer.h"
#else
#include "standalone.h"
#endif

#endif
