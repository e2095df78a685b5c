#include <ftw.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "backend/lease.h"
#include "net_scratch.h"
#include "server/admission.h"
#include "server/allowance.h"
#include "server/metrics.h"

static int remove_nested(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts;
    (void)kind;
    return place->level > 0 ? remove(path) : 0;
}

static void remove_groups(void)
{
    ck_assert_int_eq(nftw(".", remove_nested, 4, FTW_DEPTH | FTW_PHYS), 0);
}

static size_t quota_for(const char *membership)
{
    net_scratch_write("membership", membership);
    return allowance_of_processors("membership", ".");
}

START_TEST(the_tightest_version_2_quota_above_counts_rounded_up)
{
    ck_assert(mkdir("pod", 0700) == 0 && mkdir("pod/box", 0700) == 0);
    net_scratch_write("pod/box/cpu.max", "max 100000\n");
    ck_assert_uint_eq(quota_for("0::/pod/box\n"), SIZE_MAX);
    net_scratch_write("pod/cpu.max", "250000 100000\n");
    ck_assert_uint_eq(quota_for("0::/pod/box\n"), 3);
    net_scratch_write("pod/box/cpu.max", "10000 100000\n");
    ck_assert_uint_eq(quota_for("0::/pod/box\n"), 1);
    ck_assert_uint_eq(quota_for("0::/\n"), SIZE_MAX);
    net_scratch_write("cpu.max", "100000 50000\n");
    ck_assert_uint_eq(quota_for("0::/\n"), 2);
}
END_TEST

START_TEST(a_version_1_quota_is_found_under_the_hosts_path)
{
    const char *membership = "5:memory:/docker/a\n4:cpu,cpuacct:/docker/a\n0::/\n";
    ck_assert_int_eq(mkdir("cpu,cpuacct", 0700), 0);
    net_scratch_write("cpu,cpuacct/cpu.cfs_period_us", "100000\n");
    net_scratch_write("cpu,cpuacct/cpu.cfs_quota_us", "-1\n");
    ck_assert_uint_eq(quota_for(membership), SIZE_MAX);
    net_scratch_write("cpu,cpuacct/cpu.cfs_quota_us", "200000\n");
    ck_assert_uint_eq(quota_for(membership), 2);
}
END_TEST

START_TEST(odd_cgroup_files_mean_no_quota)
{
    ck_assert_uint_eq(allowance_of_processors("absent", "."), SIZE_MAX);
    net_scratch_write("cpu.max", "100000 0\n");
    ck_assert_uint_eq(quota_for("\nnoise\n1:cpu\n0::\n0::/\n"), SIZE_MAX);
}
END_TEST

START_TEST(clients_leases_and_a_link_per_worker_and_node_fit_together)
{
    log_configure(LOG_ERROR, LOG_TEXT, 0);
    for (int64_t descriptors = 128; descriptors <= 1 << 20; descriptors *= 2) {
        for (size_t nodes = 1; nodes <= 1000; nodes *= 3) {
            struct budget budget = {descriptors, 4};
            struct config config = {.limits = {.clients = 20000, .leases = 4096}};
            budget_fit_leases(&budget, &config);
            int64_t clients = budget_clients(&budget, &config, nodes);
            int64_t links = (int64_t)(lease_most_idle(&config) + nodes * budget.workers);
            ck_assert(clients == 1 || clients + config.limits.leases + links < descriptors);
            ck_assert(clients >= (nodes < 5 ? 20 : 1));
            ck_assert(descriptors < 65536 || (clients == 20000 && config.limits.leases == 4096));
        }
    }
}
END_TEST

/* A netlink socket's peer is neither loopback nor Unix, so it stands in for a remote client. */
START_TEST(protected_mode_refuses_remote_peers_while_there_is_no_password)
{
    char password[] = "secret";
    struct config config = {.proxy.protected_mode = true};
    struct status status = {0};
    struct workers workers = {.fleet.client_limit = 1};
    struct admission admission = {
        .settings = &(struct settings){.config = &config}, .status = &status, .workers = &workers};
    int remote = socket(AF_NETLINK, SOCK_RAW, 0);
    ck_assert_int_ge(remote, 0);
    int local[2];
    ck_assert_int_eq(socketpair(AF_UNIX, SOCK_STREAM, 0, local), 0);
    log_configure(LOG_ERROR, LOG_TEXT, 0);

    const char *error = admission_objection(&admission, remote);
    ck_assert(error != NULL && slice_starts_with(slice_of(error), "-DENIED "));
    ASSERT_CONTAINS(error, "protected_mode = no");
    ck_assert_ptr_null(admission_objection(&admission, local[0]));
    config.proxy.password = password;
    ck_assert_ptr_null(admission_objection(&admission, remote));
    config.proxy.password = NULL;
    config.proxy.protected_mode = false;
    ck_assert_ptr_null(admission_objection(&admission, remote));
    ck_assert_uint_eq(status.rejected_as_remote, 1);
    close(remote);
    close(local[0]);
    close(local[1]);
}
END_TEST

START_TEST(a_label_cannot_break_out_of_its_quotes)
{
    struct slot_map *map = slot_map_new(1);
    (void)snprintf(map->nodes[0].name, sizeof(map->nodes[0].name), "a\"}\\\n\xff:1");
    struct census *census = census_new(map);
    struct buffer text = {0};
    command_setup();
    metrics_write(census, &(struct status){0}, &(struct fleet){0}, &text);
    ASSERT_CONTAINS(buffer_string(&text),
                    "\nslotwise_node_up{node=\"a\\\"}\\\\\\\\x0a\\\\xff:1\"} 1\n");
    buffer_free(&text);
    census_free(census);
    slot_map_release(map);
}
END_TEST

Suite *unit_suite(void)
{
    const TTest *const tests[] = {
        the_tightest_version_2_quota_above_counts_rounded_up,
        a_version_1_quota_is_found_under_the_hosts_path,
        odd_cgroup_files_mean_no_quota,
        clients_leases_and_a_link_per_worker_and_node_fit_together,
        protected_mode_refuses_remote_peers_while_there_is_no_password,
        a_label_cannot_break_out_of_its_quotes,
    };
    return net_scratch_suite("server", tests, ARRAY_LENGTH(tests), NULL, remove_groups);
}
