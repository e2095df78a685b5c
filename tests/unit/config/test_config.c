#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "config/setting.h"
#include "config_fixture.h"

START_TEST(a_seed_is_all_that_is_needed)
{
    const struct config *config = config_fixture_load(NULL, "a");
    ck_assert_int_eq(config_fixture_action(), CONFIG_RUN);
    ck_assert_uint_eq(config->cluster.seeds.items[0].port, 6379);
    ck_assert_str_eq(config->proxy.listen.items[0].host, "127.0.0.1");
    ck_assert_uint_eq(config->admin.listen.count, 0);
    ck_assert_int_eq(config->proxy.threads, 0);
    ck_assert_int_eq(config->proxy.unix_socket_mode, 0660);
    ck_assert_int_eq(config->proxy.batch_delay, 200);
    ck_assert_int_eq(config->limits.memory, 0);
    ck_assert(config->proxy.protected_mode && config->cluster.tls_verify);
    ck_assert(!config->proxy.allow_admin_commands && config->proxy.password == NULL);
    ck_assert_int_eq(config->log.level, LOG_INFO);
}
END_TEST

START_TEST(help_version_and_health_check_need_no_seed)
{
    config_fixture_load(NULL, "--health-check");
    ck_assert_int_eq(config_fixture_action(), CONFIG_HEALTH_CHECK);
    setenv("SLOTWISE_LOG_LEVEL", "wrong", 1);
    ck_assert_int_eq(config_fixture_load("wrong", "--set proxy.threads=2 -h")->proxy.threads, 0);
    ck_assert_int_eq(config_fixture_action(), CONFIG_HELP);
    config_fixture_load(NULL, "--version");
    ck_assert_int_eq(config_fixture_action(), CONFIG_VERSION);
}
END_TEST

START_TEST(flags_beat_the_environment_which_beats_the_file)
{
    const char *ini = "[limits]\nclients=1\nleases=1\npipeline=1\n[proxy]\npassword=p\nlisten=1 2";
    setenv("SLOTWISE_LIMITS_CLIENTS", "2", 1);
    setenv("SLOTWISE_LIMITS_LEASES", "2", 1);
    setenv("SLOTWISE_PROXY_PASSWORD", "", 1);
    setenv("SLOTWISE_CLUSTER_SEEDS", "rediss://u:p@x:1", 1);
    const struct config *config =
        config_fixture_load(ini, "a --set=limits.clients=3 --listen 3 --set proxy.listen=4 -- b");
    ck_assert_int_eq(config->limits.clients, 3);
    ck_assert_int_eq(config->limits.leases, 2);
    ck_assert_int_eq(config->limits.pipeline, 1);
    ck_assert_str_eq(config->proxy.password, "p");
    ck_assert_ptr_nonnull(strstr(config_fixture_print(), "listen = 127.0.0.1:3, 127.0.0.1:4\n"));
    ck_assert_ptr_nonnull(strstr(config_fixture_print(), "seeds = a:6379, b:6379\n"));
    ck_assert(config->cluster.password == NULL && !config->cluster.tls);
}
END_TEST

START_TEST(the_environment_may_name_the_file)
{
    config_fixture_write("b.ini", SLICE("[cluster]\nseeds = b"));
    setenv("SLOTWISE_CONFIG", "b.ini", 1);
    ck_assert_str_eq(config_fixture_load(NULL, "")->cluster.seeds.items[0].host, "b");
    ck_assert_str_eq(config_fixture_load("", "a")->path, "a.ini");
}
END_TEST

START_TEST(variables_from_kubernetes_are_ignored_but_slips_are_not)
{
    setenv("SLOTWISE_PORT", "tcp://10.0.0.1:6379", 1);
    setenv("SLOTWISE_SERVICE_HOST", "10.0.0.1", 1);
    setenv("SLOTWISE_PROXY_PORT", "tcp://10.0.0.1:6379", 1);
    setenv("SLOTWISE_PROXY_PORT_6379_TCP_PROTO", "tcp", 1);
    setenv("SLOTWISE_ADMIN_SERVICE_HOST", "10.0.0.1", 1);
    setenv("SLOTWISE_CLUSTER_EU_SERVICE_PORT", "6379", 1);
    setenv("SLOTWISE_CLUSTER_EU_SERVICE_PORT_REDIS", "6379", 1);
    ck_assert_uint_eq(config_fixture_load(NULL, "a")->proxy.listen.items[0].port, 6379);
    setenv("SLOTWISE_PROXY_PORT", "6380", 1);
    config_fixture_refuses(
        NULL, "a", "SLOTWISE_PROXY_PORT: unknown key \"PORT\" in [proxy]; did you mean listen");
}
END_TEST

static const char *const readings[][2] = {
    {"cluster.timeout=2", "timeout = 2s"},
    {"cluster.timeout=.25", "timeout = 250ms"},
    {"cluster.timeout=1.5min", "timeout = 90s"},
    {"proxy.batch_delay=0", "batch_delay = 0"},
    {"limits.input=1.5G", "input = 1536mb"},
    {"limits.input=4097", "input = 4097b"},
    {"limits.input=2Mi", "input = 2mb"},
    {"proxy.unix_socket_mode=0600", "unix_socket_mode = 600"},
    {"proxy.threads=08", "threads = 8"},
    {"proxy.protected_mode=Off", "protected_mode = no"},
    {"Cluster.Read-From=REPLICA_PREFERRED", "read_from = replica-preferred"},
    {"cluster.tls_server_name=\"a;\" --set cluster.tls=1", "tls_server_name = \"\"\"a;\"\"\""},
    {"proxy.listen=*:1,[::1]:2,unix:/s", "listen = 0.0.0.0:1, [::1]:2, unix:/s"},
    {"cluster.zones=10.0.0.0/9->a,fd00::/8->b,h->c,:1->d",
     "zones = 10.0.0.0/9 -> a, fd00::/8 -> b, h:* -> c, *:1 -> d"},
    {"cluster.zones=h->#a", "zones = h:* -> \"#a\""},
    {"keys.tag=#a{*},b{*},;c*->c", "tag = \"#a{*}\", b{*}, \";c* -> c\""},
    {"cache.keys=;*", "keys = \";*\""},
    {"cache.keys=\"'a\",b'", "keys = \"'a\", b'"},
    {"cluster.remap=a:1->b:2,a->b", "remap = a:1 -> b:2, a:* -> b:*"},
    {"cluster.remap=:1->:2,*->[::1],3->b:*", "remap = *:1 -> *:2, *:* -> [::1]:*, *:3 -> b:*"},
    {"cluster.seeds=redis://u:hunter2@[::1]:1/0", "seeds = a:6379, [::1]:1"},
    {"proxy.password=hunter2", "password = ********"},
    {"proxy.password_file=secret", "password_file = secret"},
};

START_TEST(a_value_prints_in_a_form_that_loads_back)
{
    config_fixture_write("secret", SLICE("hunter2"));
    struct buffer text = {0};
    buffer_format(&text, "a --cluster eu --set %s", readings[_i][0]);
    config_fixture_load("[cluster eu]", buffer_string(&text));
    char *printed = memory_copy_string(config_fixture_print());
    text.length = 0;
    buffer_format(&text, "\n%s\n", readings[_i][1]);
    ck_assert_ptr_nonnull(strstr(printed, buffer_string(&text)));
    ck_assert_ptr_null(strstr(printed, "hunter2"));
    config_fixture_load(printed, "--check-config --cluster eu");
    ck_assert_str_eq(config_fixture_print(), printed);
    memory_free(printed);
    buffer_free(&text);
}
END_TEST

static const char *const mistakes[][2] = {
    {"", "no seeds"},
    {"--check-config", "no seeds"},
    {"--confg a.ini", "unknown flag \"--confg\"; did you mean --config?"},
    {"--password=hunter2", "unknown flag \"--password\""},
    {"-ahunter2", "unknown flag \"-a\""},
    {"a --listen", "--listen: expected ADDRESS"},
    {"--config --check-config", "--config: expected FILE"},
    {"--check-config=yes", "expected no value"},
    {"-c a -c b", "--config: give it once"},
    {"slotwise.ini", "a file needs --config"},
    {"--set proxy.password:hunter2", "expected SECTION.KEY=VALUE"},
    {"--set threads=1", "did you mean threads in [proxy]?"},
    {"--set prxy.threads=1", "did you mean [proxy]?"},
    {"--set proxy.threads=0", "expected auto or a whole number from 1 to 256, not \"0\""},
    {"--set proxy.batch_delay=50", "from 0 to 1ms"},
    {"--set proxy.unix_socket_mode=680", "an octal mode"},
    {"--set cluster.timeout=-1", "expected a duration"},
    {"--set cluster.timeout=1,5s", "expected a duration"},
    {"--set cluster.timeout=", "expected a duration"},
    {"--set limits.clients=20.000", "a whole number"},
    {"--set limits.clients=18446744073709551617", "a whole number"},
    {"--set limits.memory=17179869185gb", "or a size"},
    {"--set cluster.tls=maybe", "yes or no"},
    {"--set cluster.username=a\nb", "control character"},
    {"--set cluster.zones=a:1", "a rule is NODES -> ZONE"},
    {"--set cluster.zones=10.0.0.0/33->a", "a network is written as"},
    {"--set cluster.zones=host/8->a", "a network is written as"},
    {"--set cluster.zones=h->\xc3\xa9", "plain ASCII"},
    {"--set proxy.zone=\xc3\xa9 a:1", "plain ASCII"},
    {"--set cluster.read_from=zone a:1", "needs proxy.zone"},
    {"--set cluster.remap=a:1", "a rule is FROM -> TO"},
    {"--set cluster.remap=a->unix:/s", "each side of a rule"},
    {"--set cluster.remap=7000:*->a", "each side of a rule"},
    {"a:1,7001", "\"7001\": a seed is HOST:PORT"},
    {"a:70000", "the port must be"},
    {"http://u:hunter2@a", "the scheme must be"},
    {"u:hunter2@a", "a login needs redis://"},
    {"redis://hunter2@a", "write the login as"},
    {"redis://u:hunter2", "item 1: the port must be"},
    {"redis://u:1,hunter2!,x@a", "percent-encode"},
    {"redis://:hunter2%@a", "write % itself as %25"},
    {"redis://:hunter2%00@a", "write % itself as %25"},
    {"redis://a/1", "only database 0"},
    {"redis://a?password=hunter2", "no ?options"},
    {"redis://a rediss://b", "mix redis:// and rediss://"},
    {"redis://:hunter2@a redis://:other@b", "differs from an earlier seed's"},
    {"redis://:hunter2@a --set cluster.password=x", "differs from the one in a seed's URL"},
    {"rediss://a --set cluster.tls=no", "a seed's URL asks for TLS"},
    {"a --set cluster.username=u", "needs cluster.password"},
    {"a --set proxy.password=********", "is the mask"},
    {"a --set proxy.password=hunter2 --set proxy.password_file=f", "keep just one"},
    {"a --set proxy.password_file=hunter2", "cannot use the file: No such file"},
    {"a --listen redis://:hunter2@a:1", "the scheme is not known"},
    {"a --listen localhost", "the port is missing"},
    {"a --listen=", "needs at least one address"},
    {"a --listen 1,127.0.0.1:1", "127.0.0.1:1 is listened on twice"},
    {"a --set admin.listen=6379", "admin.listen: 127.0.0.1:6379 is listened on twice"},
    {"a --set admin.listen=tls://a:1", "plain HTTP"},
    {"a --listen tls://a:1", "tls://a:1 needs a certificate"},
    {"a --set proxy.tls_cert_file=f", "needs proxy.tls_key_file"},
    {"a --set cluster.tls_key_file=f", "needs cluster.tls_cert_file"},
    {"a --set proxy.tls_require_client_cert=yes", "needs proxy.tls_ca_file"},
    {"a --set cluster.tls_ca_file=f", "no effect without cluster.tls"},
    {"rediss://a --set cluster.tls_ca_file=f", "cannot read f: No such file"},
};

START_TEST(a_mistake_is_explained_without_its_secret)
{
    config_fixture_refuses(NULL, mistakes[_i][0], mistakes[_i][1]);
}
END_TEST

START_TEST(a_seed_url_gives_the_login_and_tls)
{
    const struct config *config = config_fixture_load("[cluster]\ntls = no\npassword_file = none",
                                                      "REDISS://m%65:p%2Cw:/#@d@a:1/ b:2");
    ck_assert_str_eq(config->cluster.username, "me");
    ck_assert_str_eq(config->cluster.password, "p,w:/#@d");
    ck_assert_str_eq(config->cluster.seeds.items[0].host, "a");
    ck_assert(config->cluster.tls);
    config =
        config_fixture_load("[cluster]\nseeds = redis://u:old@a", "--set cluster.password=new");
    ck_assert_str_eq(config->cluster.password, "new");
}
END_TEST

START_TEST(a_secret_file_loses_only_its_line_end)
{
    const char *ini = "[cluster]\npassword = inherited\n[cluster eu]\npassword_file = secret";
    config_fixture_write("secret", SLICE("\xef\xbb\xbf \"a ;b\" \r\n\r\n"));
    ck_assert_str_eq(config_fixture_load(ini, "a --cluster eu")->cluster.password, " \"a ;b\" ");
    config_fixture_write("secret", SLICE("\n"));
    config_fixture_refuses(ini, "a --cluster eu",
                           "a.ini:4: cluster.password_file: cannot use the file: it is empty");
    config_fixture_write("secret", SLICE("hunter2\nmore\n"));
    config_fixture_refuses(ini, "a --cluster eu", "more than one line");
}
END_TEST

START_TEST(a_reload_keeps_and_names_what_needs_a_restart)
{
    struct config *running = config_hold(config_fixture_load(NULL, "a"));
    struct config *fresh = config_fixture_load(
        "[proxy]\nlisten = 1 2\nthreads = 3\nunix_socket_mode = 600\nio_uring = no\n"
        "[admin]\nlisten = 3\n[cluster eu]\ntimeout = 9",
        "a --cluster eu");
    struct buffer names = {0};
    config_keep_fixed(fresh, running, &names);
    ck_assert_str_eq(buffer_string(&names), "proxy.listen, proxy.threads, proxy.unix_socket_mode, "
                                            "proxy.io_uring, admin.listen, cluster.name");
    ck_assert(fresh->proxy.io_uring);
    ck_assert_uint_eq(fresh->proxy.listen.items[0].port, 6379);
    ck_assert_int_eq(fresh->cluster.timeout, 9 * SECOND);
    buffer_free(&names);
    config_keep_fixed(fresh, running, &names);
    ck_assert_uint_eq(names.length, 0);
    config_release(running);
}
END_TEST

START_TEST(help_names_every_setting)
{
    struct buffer help = {0};
    config_print_help(&help);
    for (size_t row = 0; row < setting_count; row++)
        ck_assert_ptr_nonnull(strstr(buffer_string(&help), setting_table[row].key));
    buffer_free(&help);
}
END_TEST

Suite *unit_suite(void)
{
    Suite *suite = suite_create("config");
    TCase *tests = config_fixture_case(suite);
    tcase_add_test(tests, a_seed_is_all_that_is_needed);
    tcase_add_test(tests, help_version_and_health_check_need_no_seed);
    tcase_add_test(tests, flags_beat_the_environment_which_beats_the_file);
    tcase_add_test(tests, the_environment_may_name_the_file);
    tcase_add_test(tests, variables_from_kubernetes_are_ignored_but_slips_are_not);
    tcase_add_loop_test(tests, a_value_prints_in_a_form_that_loads_back, 0, ARRAY_LENGTH(readings));
    tcase_add_loop_test(tests, a_mistake_is_explained_without_its_secret, 0,
                        ARRAY_LENGTH(mistakes));
    tcase_add_test(tests, a_seed_url_gives_the_login_and_tls);
    tcase_add_test(tests, a_secret_file_loses_only_its_line_end);
    tcase_add_test(tests, a_reload_keeps_and_names_what_needs_a_restart);
    tcase_add_test(tests, help_names_every_setting);
    return suite;
}
