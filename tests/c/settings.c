// Keys, files, the environment and the log.

#include <semaphore.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness.h"

static char file_name[] = "/tmp/mockets-test-XXXXXX";

static void remove_file(void) {
    unlink(file_name);
}

static const char *file_with(const char *text) {
    FILE *file = fdopen(mkstemp(file_name), "w");
    CHECK(file);
    atexit(remove_file);
    fputs(text, file);
    fclose(file);
    return file_name;
}

static void expect_value(mocket_t *connection, const char *key, const char *expected) {
    char value[32];
    EQUAL(mocket_get(connection, key, value, sizeof value), strlen(expected));
    EQUAL(strcmp(value, expected), 0);
}

TEST(keys_are_set_and_read_by_name) {
    mocket_t *connection = mocket_new();
    char small[4] = "abc";
    OK(mocket_set(connection, "mtu", "1000"));
    FAILS(mocket_set(connection, "MTU", "9000"), CONFIG, "from 128 to 2048");
    FAILS(mocket_set(connection, "Colour", "blue"), CONFIG, "Colour");
    expect_value(connection, "MTU", "1000");
    EQUAL(mocket_get(connection, "MTU", NULL, 0), 4);
    FAILS(mocket_get(connection, "MTU", small, sizeof small), BUFFER_TOO_SMALL, "needs 5");
    EQUAL(strcmp(small, "abc"), 0);
    mocket_free(connection);
}

TEST(accepted_connections_inherit_from_the_listener) {
    mocket_server_t *server = mocket_server_new();
    struct pair pair = {mocket_new(), NULL};
    char text[16];
    OK(mocket_server_read_config(server, file_with("MTU=700\n")));
    OK(mocket_server_set(server, "LingerTime", "123"));
    OK(mocket_server_set_identifier(server, "hub"));
    EQUAL(mocket_server_get(server, "MTU", text, sizeof text), 3);
    EQUAL(mocket_server_get_identifier(server, text, sizeof text), 3);
    OK(mocket_bind(pair.client, "127.0.0.1", 0));
    OK(mocket_connect(pair.client, "127.0.0.1", listen_on_loopback(server), PATIENCE_MS));
    OK(mocket_server_accept(server, 0, PATIENCE_MS, &pair.accepted));
    OK(mocket_server_close(server));

    expect_value(pair.accepted, "MTU", "700");
    expect_value(pair.accepted, "LingerTime", "123");
    EQUAL(mocket_get_identifier(pair.accepted, text, sizeof text), 3);
    EQUAL(strcmp(text, "hub"), 0);
    OK(mocket_set_identifier(pair.accepted, NULL));
    EQUAL(mocket_get_identifier(pair.accepted, text, sizeof text), 0);
    free_pair(pair);
    mocket_server_free(server);
}

TEST(the_environments_file_is_read_first) {
    setenv("MOCKETS_CONFIG", file_with("MTU=600\nLingerTime=5\n"), 1);
    mocket_t *connection = mocket_new();
    OK(mocket_set(connection, "LingerTime", "7"));
    expect_value(connection, "MTU", "600");
    expect_value(connection, "LingerTime", "7");
    mocket_free(connection);
}

TEST(a_typo_in_the_environments_file_stops_connect_and_listen) {
    mocket_server_t *healthy = mocket_server_new();
    setenv("MOCKETS_CONFIG", file_with("DTSL=true\n"), 1);
    mocket_t *client = mocket_new();
    mocket_server_t *server = mocket_server_new();
    FAILS(mocket_connect(client, "127.0.0.1", listen_on_loopback(healthy), -1), CONFIG, "DTSL");
    FAILS(mocket_server_listen(server, "127.0.0.1", 0), CONFIG, "MOCKETS_CONFIG");
    mocket_free(client);
    mocket_server_free(server);
    mocket_server_free(healthy);
}

TEST(an_unreadable_security_setting_never_means_plaintext) {
    mocket_server_t *server = mocket_server_new();
    FAILS(mocket_server_read_config(server, file_with("DTLS=ture\n")), SECURITY, ":1: DTLS");
    FAILS(mocket_server_listen(server, "127.0.0.1", 0), SECURITY, "ture");
    mocket_server_free(server);
}

static void keep_line(void *kept, int level, const char *line) {
    snprintf(kept, 256, "%d %s", level, line);
    EQUAL(mocket_set_log_callback(0, NULL, NULL), MOCKET_ERROR_WRONG_STATE);
}

TEST(an_unknown_key_in_a_file_is_a_logged_warning) {
    mocket_t *connection = mocket_new();
    const char *file = file_with("\nColour=blue\n");
    char kept[256] = "";
    FAILS(mocket_set_log_callback(6, keep_line, kept), INVALID_ARGUMENT, "MOCKET_LOG");
    OK(mocket_set_log_callback(MOCKET_LOG_ERROR, keep_line, kept));
    OK(mocket_read_config(connection, file));
    OK(mocket_set_log_callback(0, NULL, NULL));
    OK(mocket_read_config(connection, file));
    EQUAL(kept[0], 0);

    OK(mocket_set_log_callback(MOCKET_LOG_WARN, keep_line, kept));
    OK(mocket_read_config(connection, file));
    CHECK(kept[0] == '0' + MOCKET_LOG_WARN && strstr(kept, ":2: unknown key \"Colour\""));
    OK(mocket_set_log_callback(0, NULL, NULL));
    mocket_free(connection);
}

TEST(a_log_line_stays_one_line_whatever_it_quotes) {
    mocket_t *connection = mocket_new();
    char kept[256] = "";
    *strchr(file_name, '-') = '\n';
    OK(mocket_set_log_callback(MOCKET_LOG_WARN, keep_line, kept));
    OK(mocket_read_config(connection, file_with("Colour=blue\n")));
    OK(mocket_set_log_callback(0, NULL, NULL));
    CHECK(strstr(kept, "mockets\\ntest") && !strchr(kept, '\n'));
    mocket_free(connection);
}

static sem_t logging, may_return;

static void linger_in_log(void *context, int level, const char *line) {
    (void)context, (void)level, (void)line;
    sem_post(&logging);
    sem_wait(&may_return);
}

static void *log_a_warning(void *connection) {
    OK(mocket_read_config(connection, file_with("Colour=blue\n")));
    return NULL;
}

TEST(a_forked_child_does_not_wait_for_its_parents_log_callback) {
    mocket_t *connection = mocket_new();
    sem_init(&logging, 0, 0);
    sem_init(&may_return, 0, 0);
    OK(mocket_set_log_callback(MOCKET_LOG_WARN, linger_in_log, NULL));
    pthread_t thread;
    EQUAL(pthread_create(&thread, NULL, log_a_warning, connection), 0);
    sem_wait(&logging);
    pid_t child = fork();
    if (child == 0) {
        alarm(PATIENCE_MS / 1000);
        _exit(mocket_set_log_callback(0, NULL, NULL));
    }
    int status;
    EQUAL(waitpid(child, &status, 0), child);
    EQUAL(status, 0);
    sem_post(&may_return);
    pthread_join(thread, NULL);
    mocket_free(connection);
}
