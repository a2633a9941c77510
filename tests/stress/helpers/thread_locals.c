// Preloaded, this makes the C library take 9 MiB from every thread's stack.

_Thread_local char thread_locals[9 << 20];
