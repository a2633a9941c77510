#include "harness.h"

TEST(a_listener_names_the_key_that_its_client_proved) {
    const std::string key = pattern(32);
    ServerMocket server;
    CHECK_EQ(server.addPreSharedKey("alpha", key.data(), key.size()), 0);
    const int port = server.listen(0, LOOPBACK);

    Mocket client;
    CHECK_EQ(client.setPreSharedKey(key.data(), 31), -1);
    CHECK_EQ(client.setPreSharedKey(key.data(), key.size()), 0);
    CHECK(client.isEncrypted() && !client.getPreSharedKeyName());
    CHECK_EQ(client.connect(LOOPBACK, static_cast<uint16>(port)), 0);

    const std::unique_ptr<Mocket> accepted(server.accept());
    CHECK(accepted->isEncrypted());
    CHECK_EQ(std::string(accepted->getPreSharedKeyName()), "alpha");
    CHECK_EQ(server.removePreSharedKey("alpha"), 0);
    CHECK_EQ(server.removePreSharedKey("alpha"), -1);
}

TEST(the_constructor_passes_its_certificate_paths_on) {
    Mocket mocket(nullptr, nullptr, false, true, "/a/cert.pem", "/a/key.pem");
    CHECK(mocket.isEncrypted());
    CHECK_EQ(option(mocket, "DTLSCertificateFile"), "/a/cert.pem");
    CHECK_EQ(option(mocket, "DTLSPrivateKeyFile"), "/a/key.pem");
}
