#include "harness.h"

static const unsigned char KEY[MOCKET_KEY_SIZE] = {1, 2, 3};

TEST(a_listener_tells_which_key_a_client_proved) {
    mocket_server_t *server = mocket_server_new();
    struct pair pair = {mocket_new(), NULL};
    char name[16];
    OK(mocket_server_add_key(server, "alpha", KEY, sizeof KEY));
    OK(mocket_set_key(pair.client, KEY, sizeof KEY));
    OK(mocket_connect(pair.client, "127.0.0.1", listen_on_loopback(server), PATIENCE_MS));
    OK(mocket_server_accept(server, 0, PATIENCE_MS, &pair.accepted));
    EQUAL(mocket_is_encrypted(pair.accepted), 1);
    EQUAL(mocket_key_name(pair.accepted, name, sizeof name), 5);
    EQUAL(strcmp(name, "alpha"), 0);

    OK(mocket_server_remove_key(server, "alpha"));
    FAILS(mocket_server_remove_key(server, "alpha"), INVALID_ARGUMENT, "no key named");
    mocket_server_free(server);
    free_pair(pair);
}

TEST(a_key_must_be_whole_and_in_time) {
    struct pair pair = connect_pair();
    FAILS(mocket_set_key(pair.client, KEY, 16), INVALID_ARGUMENT, "32 bytes, not 16");
    FAILS(mocket_set_key(pair.client, NULL, sizeof KEY), INVALID_ARGUMENT, "key is null");
    FAILS(mocket_set_key(pair.client, KEY, sizeof KEY), SECURITY, "has begun");
    FAILS(mocket_key_name(pair.client, NULL, 0), WRONG_STATE, "no peer has proved");
    EQUAL(mocket_is_encrypted(pair.client), 0);
    free_pair(pair);
}
