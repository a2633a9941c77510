// Suspending, resuming and re-establishing.

#include "harness.h"

TEST(a_saved_state_resumes_on_another_handle) {
    struct pair pair = connect_pair();
    FAILS(mocket_saved_state(pair.client, NULL, 0), WRONG_STATE, "not suspended");
    FAILS(mocket_suspend(pair.client, 0, 0), INVALID_ARGUMENT, "no time to answer");
    send_text(pair.accepted, "unread", NULL);
    OK(mocket_flush(pair.accepted, PATIENCE_MS));
    OK(mocket_suspend(pair.client, -1, PATIENCE_MS));
    EQUAL(mocket_state(pair.client), MOCKET_STATE_SUSPENDED);
    await_event(pair.accepted, MOCKET_EVENT_PEER_SUSPENDED);
    FAILS(mocket_send(pair.accepted, "x", 1, NULL), SUSPENDED, "the peer has suspended");

    int64_t length = mocket_saved_state(pair.client, NULL, 0);
    CHECK(length > MOCKET_SAVED_HEADER_LENGTH);
    size_t size = (size_t)length;
    char *state = malloc(size);
    FAILS(mocket_saved_state(pair.client, state, size - 1), BUFFER_TOO_SMALL, "needs");
    FAILS(mocket_saved_state(pair.client, NULL, size), INVALID_ARGUMENT, "buffer");
    EQUAL(mocket_saved_state(pair.client, state, size), length);
    EQUAL(mocket_saved_length(state, MOCKET_SAVED_HEADER_LENGTH), length);
    FAILS(mocket_saved_length(state, MOCKET_SAVED_HEADER_LENGTH - 1), BAD_STATE, "cut short");
    mocket_free(pair.client);

    pair.client = mocket_new();
    FAILS(mocket_resume(pair.client, NULL, size, -1), INVALID_ARGUMENT, "state");
    state[size / 2] ^= 1;
    FAILS(mocket_resume(pair.client, state, size, -1), BAD_STATE, "altered");
    state[size / 2] ^= 1;
    OK(mocket_resume(pair.client, state, size, PATIENCE_MS));
    free(state);
    expect_text(pair.client, "unread");
    await_event(pair.accepted, MOCKET_EVENT_PEER_BACK);

    OK(mocket_reestablish(pair.accepted, PATIENCE_MS));
    send_text(pair.client, "after both moves", NULL);
    expect_text(pair.accepted, "after both moves");
    free_pair(pair);
}

TEST(the_calls_that_move_refuse_null) {
    FAILS(mocket_suspend(NULL, 0, 1), INVALID_ARGUMENT, "null");
    FAILS(mocket_saved_state(NULL, NULL, 0), INVALID_ARGUMENT, "null");
    FAILS(mocket_saved_length(NULL, MOCKET_SAVED_HEADER_LENGTH), INVALID_ARGUMENT, "null");
    FAILS(mocket_resume(NULL, "x", 1, 1), INVALID_ARGUMENT, "null");
    FAILS(mocket_reestablish(NULL, 1), INVALID_ARGUMENT, "null");
    FAILS(mocket_on_peer_suspended(NULL, NULL, NULL), INVALID_ARGUMENT, "null");
}
