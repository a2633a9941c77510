// Usage: unload LIBRARY
// Closes the library as a plug-in host would, while its threads run, and opens it again.

#undef NDEBUG

#include <assert.h>
#include <dlfcn.h>
#include <mockets.h>
#include <unistd.h>

#define CALL(name) (__extension__(__typeof__(name) *) dlsym(library, #name))

int main(int argc, char **argv) {
    assert(argc == 2);
    void *library = dlopen(argv[1], RTLD_NOW);
    assert(library);
    mocket_server_t *server = CALL(mocket_server_new)();
    mocket_t *client = CALL(mocket_new)(), *accepted;
    int port = CALL(mocket_server_listen)(server, "127.0.0.1", 0);
    assert(CALL(mocket_connect)(client, "127.0.0.1", port, -1) == MOCKET_OK);
    assert(CALL(mocket_server_accept)(server, 0, 30000, &accepted) == MOCKET_OK);
    assert(CALL(mocket_set)(client, "SimulatedDelay", "20") == MOCKET_OK);
    for (char round = 0; round < 5; round++) {
        char received;
        assert(CALL(mocket_send)(client, &round, 1, NULL) > 0);
        assert(dlclose(library) == 0);
        usleep(50000);
        library = dlopen(argv[1], RTLD_NOW);
        assert(CALL(mocket_receive)(accepted, &received, 1, 30000, 0, NULL) == 1);
        assert(received == round);
    }
    return dlclose(library);
}
