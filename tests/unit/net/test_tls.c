#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "base/memory.h"
#include "net/tls_session.h"
#include "net_certificate.h"
#include "net_peer.h"
#include "net_scratch.h"

#define HOSTS "DNS:node.test,IP:127.0.0.1,IP:::1"

static struct tls_options client_options;
static struct tls_options server_options;
static struct net_peer client;
static struct net_peer server;

static void set_up(void)
{
    net_certificate_write((struct net_certificate){.name = "ca"});
    net_certificate_write((struct net_certificate){.name = "stranger", .hosts = HOSTS});
    net_certificate_write((struct net_certificate){.name = "good", .issuer = "ca", .hosts = HOSTS});
    client_options = (struct tls_options){.verify = true, .ca_file = "ca.crt"};
    server_options = (struct tls_options){
        .server = true, .ca_file = "ca.crt", .cert_file = "good.crt", .key_file = "good.key"};
}

static void tear_down(void)
{
    net_peer_free(&client);
    net_peer_free(&server);
    ck_assert_uint_eq(ERR_peek_error(), 0);
}

/* NULL options give a plain stream. A session must outlive its context. */
static void open_end(struct net_peer *peer, const struct tls_options *options, int descriptor,
                     const char *host)
{
    struct tls_session *session = NULL;
    if (options != NULL) {
        struct buffer error = {0};
        struct tls_context *context = tls_context_new(options, &error);
        ck_assert_msg(context != NULL, "%s", buffer_string(&error));
        tls_context_release(tls_context_hold(context));
        session = tls_session_new(context, descriptor, host);
        tls_context_release(context);
        ck_assert_ptr_nonnull(session);
    }
    net_peer_free(peer);
    net_peer_open(peer, net_loop, descriptor, session);
}

static void open_ends(const struct tls_options *for_client, const struct tls_options *for_server,
                      const char *host)
{
    int ends[2];
    net_socket_pair(ends);
    open_end(&client, for_client, ends[0], host);
    open_end(&server, for_server, ends[1], NULL);
}

static void exchange(void)
{
    net_peer_send(&client, SLICE("ping"));
    net_peer_expect(&server, SLICE("ping"));
    net_peer_send(&server, SLICE("pong"));
    net_peer_expect(&client, SLICE("pong"));
}

static void establish(const char *host)
{
    open_ends(&client_options, &server_options, host);
    exchange();
}

static void expect_error(const struct net_peer *peer, const char *phrase)
{
    NET_WAIT(net_loop, peer->error[0] != '\0' || peer->ended);
    ASSERT_CONTAINS(peer->error, phrase);
}

static void expect_refusal(const char *host, const char *client_says)
{
    open_ends(&client_options, &server_options, host);
    net_peer_send(&client, SLICE("secret"));
    expect_error(&client, client_says);
    ck_assert_uint_eq(server.received.length, 0);
}

static void expect_bad_options(struct tls_options options, const char *phrase)
{
    struct buffer error = {0};
    ck_assert_ptr_null(tls_context_new(&options, &error));
    ASSERT_CONTAINS(buffer_string(&error), phrase);
    buffer_free(&error);
}

static const char *name_sent(void)
{
    return SSL_get_servername(server.transport.tls->ssl, TLSEXT_NAMETYPE_host_name);
}

START_TEST(a_name_is_sent_and_an_ip_address_is_not)
{
    establish("node.test.");
    ck_assert_pstr_eq(name_sent(), "node.test");
    establish("127.0.0.1");
    ck_assert_pstr_eq(name_sent(), NULL);
    establish("::1");
    ck_assert_pstr_eq(name_sent(), NULL);
    client_options.server_name = "node.test";
    establish("127.0.0.9");
    ck_assert_pstr_eq(name_sent(), "node.test");
}
END_TEST

START_TEST(large_streams_cross_in_parts_of_any_size)
{
    const size_t part_sizes[] = {0, 7, 1000, TRANSPORT_TLS_RECORD, 40000};
    struct slice bytes = net_pattern(1000003);
    for (size_t i = 0; i < ARRAY_LENGTH(part_sizes); i++) {
        open_ends(&client_options, &server_options, "node.test");
        client.part_size = server.part_size = part_sizes[i];
        server.read_size = part_sizes[i] * 100 / 3;
        net_peer_send(&client, bytes);
        net_peer_send(&server, bytes);
        net_peer_expect(&server, bytes);
        net_peer_expect(&client, bytes);
        ck_assert_uint_eq(client.writables, client.short_writes);
    }
}
END_TEST

START_TEST(a_peer_that_asks_for_small_records_gets_every_byte)
{
    open_ends(&client_options, &server_options, "node.test");
    SSL_set_tlsext_max_fragment_length(client.transport.tls->ssl, TLSEXT_max_fragment_length_512);
    exchange();
    server.part_size = 100;
    net_peer_send(&server, net_pattern(300000));
    net_peer_expect(&client, net_pattern(300000));
}
END_TEST

START_TEST(a_short_write_may_go_on_from_another_buffer)
{
    establish("node.test");
    struct slice bytes = net_pattern(500000);
    char *first = memory_copy(bytes.data, bytes.length);
    net_peer_send(&client, (struct slice){first, bytes.length});
    ck_assert_uint_gt(client.unsent.length, 0);
    client.unsent = slice_after(bytes, bytes.length - client.unsent.length);
    memory_free(first);
    net_peer_expect(&server, bytes);
}
END_TEST

START_TEST(small_parts_share_one_record)
{
    establish("node.test");
    client.part_size = 10;
    net_peer_send(&client, net_pattern(1000));
    unsigned char wire[4000];
    ssize_t count = recv(server.transport.descriptor, wire, sizeof wire, MSG_PEEK);
    ck_assert_int_eq(count, 5 + wire[3] * 256 + wire[4]);
    net_peer_expect(&server, net_pattern(1000));
}
END_TEST

START_TEST(one_read_takes_every_record_that_fits)
{
    establish("node.test");
    unsigned reads = server.reads;
    net_peer_send(&client, SLICE("one"));
    net_peer_send(&client, SLICE("two"));
    net_peer_send(&client, SLICE("three"));
    net_peer_expect(&server, SLICE("onetwothree"));
    ck_assert_uint_eq(server.reads, reads + 1);
}
END_TEST

START_TEST(bytes_inside_the_library_are_announced_but_not_while_reading_is_off)
{
    establish("node.test");
    server.read_size = 1;
    server.pause_after_read = true;
    net_peer_send(&client, SLICE("ab"));
    net_peer_send(&client, SLICE("cd"));
    net_peer_expect(&server, SLICE("a"));
    net_run_for(net_loop, 10 * MILLISECOND);
    ck_assert_uint_eq(server.received.length, 0);
    server.pause_after_read = false;
    transport_set_reading(&server.transport, true);
    net_peer_expect(&server, SLICE("bcd"));
}
END_TEST

START_TEST(half_a_record_does_not_spin_the_loop)
{
    establish("node.test");
    net_peer_send(&client, SLICE("whole"));
    ck_assert_int_eq(send(client.transport.descriptor, "\x17\x03\x03\x01", 4, 0), 4);
    unsigned reads = server.reads;
    net_peer_expect(&server, SLICE("whole"));
    net_run_for(net_loop, 20 * MILLISECOND);
    ck_assert_uint_le(server.reads, reads + 2);
}
END_TEST

START_TEST(a_write_finishes_the_handshake_while_reading_is_off)
{
    open_ends(&client_options, &server_options, "node.test");
    transport_set_reading(&client.transport, false);
    transport_set_reading(&server.transport, false);
    net_peer_send(&server, SLICE("pong"));
    net_peer_send(&client, SLICE("ping"));
    NET_WAIT(net_loop, client.unsent.length + server.unsent.length == 0);
    ck_assert_uint_eq(client.reads + server.reads, 0);
    transport_set_reading(&server.transport, true);
    net_peer_expect(&server, SLICE("ping"));
}
END_TEST

START_TEST(a_read_finishes_a_handshake_too_large_for_the_socket)
{
    struct buffer hosts = {0};
    for (int i = 0; i < 1500; i++)
        buffer_format(&hosts, "DNS:alias-%d.test,", i);
    buffer_format(&hosts, HOSTS);
    net_certificate_write(
        (struct net_certificate){.name = "good", .issuer = "ca", .hosts = buffer_string(&hosts)});
    buffer_free(&hosts);
    open_ends(&client_options, &server_options, "node.test");
    int size = 1;
    setsockopt(server.transport.descriptor, SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
    exchange();
    ck_assert_ptr_nonnull(server.transport.write_event);
    ck_assert_uint_eq(server.writables, 0);
}
END_TEST

START_TEST(the_stream_ends_alike_with_or_without_notice)
{
    for (int notice = 0; notice < 2; notice++) {
        establish("node.test");
        net_peer_send(&client, SLICE("last"));
        if (notice)
            tls_session_finish(client.transport.tls);
        else
            shutdown(client.transport.descriptor, SHUT_WR);
        net_peer_expect(&server, SLICE("last"));
        NET_WAIT(net_loop, server.ended || server.error[0] != '\0');
        ck_assert_str_eq(server.error, "");
        net_peer_finish_writing(&client);
        net_peer_send(&server, SLICE("reply"));
        net_peer_expect(&client, SLICE("reply"));
    }
}
END_TEST

START_TEST(a_port_probe_is_no_error)
{
    open_ends(NULL, &server_options, NULL);
    transport_close(&client.transport, false);
    NET_WAIT(net_loop, server.ended || server.error[0] != '\0');
    ck_assert_str_eq(server.error, "");
}
END_TEST

START_TEST(writing_to_a_closed_peer_fails_without_a_signal)
{
    establish("node.test");
    transport_close(&server.transport, true);
    net_peer_send(&client, SLICE("anyone?"));
    ck_assert_str_eq(client.error, "connection closed by peer");
}
END_TEST

START_TEST(bytes_before_a_corrupt_record_arrive_and_then_the_failure)
{
    establish("node.test");
    net_peer_send(&client, SLICE("sound"));
    const char forged[37] = "\x17\x03\x03\x00\x20";
    ck_assert_int_eq(send(client.transport.descriptor, forged, sizeof forged, 0), sizeof forged);
    net_peer_expect(&server, SLICE("sound"));
    expect_error(&server, "TLS: ");
}
END_TEST

START_TEST(an_unknown_ca_is_refused_unless_verifying_is_off)
{
    client_options.ca_file = "stranger.crt";
    expect_refusal("node.test", "unknown CA; set tls_ca_file");
    expect_error(&server, "does not trust the CA that signed tls_cert_file");
    client_options.verify = false;
    establish("elsewhere.test");
}
END_TEST

START_TEST(the_systems_roots_serve_when_no_ca_file_is_set)
{
    client_options.ca_file = NULL;
    expect_refusal("node.test", "unknown CA");
    setenv("SSL_CERT_FILE", "ca.crt", 1);
    establish("node.test");
}
END_TEST

START_TEST(another_name_or_address_is_refused)
{
    expect_refusal("other.test", "hostname mismatch): set tls_server_name");
    expect_refusal("127.0.0.2", "IP address mismatch): set tls_server_name");
}
END_TEST

START_TEST(an_expired_certificate_is_refused)
{
    net_certificate_write((struct net_certificate){
        .name = "good", .issuer = "ca", .hosts = HOSTS, .expired_days_ago = 1});
    expect_refusal("node.test", "has expired): renew it");
}
END_TEST

START_TEST(a_required_client_certificate_must_come_from_the_ca)
{
    server_options.verify = true;
    expect_refusal("node.test", "requires a client certificate; set tls_cert_file");
    expect_error(&server, "the client sent none");
    client_options.cert_file = "stranger.crt";
    client_options.key_file = "stranger.key";
    expect_refusal("node.test", "does not trust the CA");
    expect_error(&server, "unknown CA");
    client_options.cert_file = "good.crt";
    client_options.key_file = "good.key";
    establish("node.test");
}
END_TEST

START_TEST(a_refusal_is_named_even_when_a_write_meets_it_first)
{
    server_options.verify = true;
    open_ends(&client_options, &server_options, "node.test");
    transport_set_reading(&client.transport, false);
    net_peer_send(&client, SLICE("first"));
    expect_error(&server, "the client sent none");
    net_peer_send(&client, SLICE("second"));
    expect_error(&client, "requires a client certificate");
}
END_TEST

START_TEST(a_peer_that_does_not_speak_tls_is_named)
{
    open_ends(NULL, &server_options, NULL);
    net_peer_send(&client, SLICE("*1\r\n$4\r\nPING\r\n"));
    expect_error(&server, "does not speak TLS; turn TLS on in the client");

    open_ends(&client_options, NULL, "node.test");
    net_peer_send(&client, SLICE("secret"));
    net_peer_send(&server, SLICE("-ERR unknown command\r\n"));
    expect_error(&client, "does not speak TLS; use its TLS port");

    open_ends(&client_options, NULL, "node.test");
    net_peer_send(&client, SLICE("secret"));
    net_peer_finish_writing(&server);
    expect_error(&client, "hung up during the handshake");
}
END_TEST

START_TEST(tls_1_2_is_the_oldest_version)
{
    open_ends(&client_options, &server_options, "node.test");
    SSL_set_max_proto_version(client.transport.tls->ssl, TLS1_2_VERSION);
    exchange();

    open_ends(&client_options, &server_options, "node.test");
    SSL *old = client.transport.tls->ssl;
    SSL_set_security_level(old, 0);
    SSL_set_min_proto_version(old, TLS1_1_VERSION);
    SSL_set_max_proto_version(old, TLS1_1_VERSION);
    net_peer_send(&client, SLICE("ping"));
    expect_error(&server, "no version from TLS 1.2 up");
}
END_TEST

START_TEST(unusable_files_are_named_with_their_setting)
{
    net_certificate_write(
        (struct net_certificate){.name = "locked", .issuer = "ca", .password = "sesame"});
    net_scratch_write("junk", "not PEM\n");
    const struct {
        struct tls_options options;
        const char *phrase;
    } cases[] = {
        {{.ca_file = "absent"}, "cannot read tls_ca_file absent: no such file"},
        {{.ca_file = "junk"}, "tls_ca_file junk holds no usable certificate"},
        {{.cert_file = "absent"}, "cannot read tls_cert_file absent"},
        {{.cert_file = "good.key"}, "tls_cert_file good.key holds no usable certificate"},
        {{.cert_file = "good.crt"}, "set tls_key_file"},
        {{.key_file = "good.key"}, "without tls_cert_file"},
        {{.cert_file = "good.crt", .key_file = "absent"}, "cannot read tls_key_file absent"},
        {{.cert_file = "good.crt", .key_file = "junk"}, "junk holds no usable private key"},
        {{.cert_file = "good.crt", .key_file = "ca.key"}, "ca.key does not match"},
        {{.cert_file = "locked.crt", .key_file = "locked.key"}, "locked.key is encrypted"},
        {{.server = true}, "needs tls_cert_file"},
        {{.server = true, .verify = true, .cert_file = "good.crt", .key_file = "good.key"},
         "needs tls_ca_file"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++)
        expect_bad_options(cases[i].options, cases[i].phrase);
}
END_TEST

Suite *unit_suite(void)
{
    const TTest *const tests[] = {
        a_name_is_sent_and_an_ip_address_is_not,
        large_streams_cross_in_parts_of_any_size,
        a_peer_that_asks_for_small_records_gets_every_byte,
        a_short_write_may_go_on_from_another_buffer,
        small_parts_share_one_record,
        one_read_takes_every_record_that_fits,
        bytes_inside_the_library_are_announced_but_not_while_reading_is_off,
        half_a_record_does_not_spin_the_loop,
        a_write_finishes_the_handshake_while_reading_is_off,
        a_read_finishes_a_handshake_too_large_for_the_socket,
        the_stream_ends_alike_with_or_without_notice,
        a_port_probe_is_no_error,
        writing_to_a_closed_peer_fails_without_a_signal,
        bytes_before_a_corrupt_record_arrive_and_then_the_failure,
        an_unknown_ca_is_refused_unless_verifying_is_off,
        the_systems_roots_serve_when_no_ca_file_is_set,
        another_name_or_address_is_refused,
        an_expired_certificate_is_refused,
        a_required_client_certificate_must_come_from_the_ca,
        a_refusal_is_named_even_when_a_write_meets_it_first,
        a_peer_that_does_not_speak_tls_is_named,
        tls_1_2_is_the_oldest_version,
        unusable_files_are_named_with_their_setting,
    };
    return net_scratch_suite("tls", tests, ARRAY_LENGTH(tests), set_up, tear_down);
}
