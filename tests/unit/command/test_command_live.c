/* Holds the table against a real server: SLOTWISE_TEST_SERVER, or else redis-server. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "command/description.h"
#include "requests.h"
#include "resp/write.h"
#include "unit.h"

static pid_t server_id;
static redisContext *server;
static redisReply *described; /* the reply to COMMAND */
static int version;           /* 700 for 7.0 */

static redisReply *ask(struct arguments arguments)
{
    struct buffer request = {0};
    void *reply = NULL;
    write_command(&request, arguments);
    redisAppendFormattedCommand(server, request.data, request.length);
    buffer_free(&request);
    ck_assert_int_eq(redisGetReply(server, &reply), REDIS_OK);
    return reply;
}

static void start_server(void)
{
    char directory[] = "/tmp/slotwise-command-XXXXXX";
    char socket_path[64];
    const char *program = getenv("SLOTWISE_TEST_SERVER");
    program = program != NULL ? program : "redis-server";
    ck_assert_ptr_nonnull(mkdtemp(directory));
    snprintf(socket_path, sizeof(socket_path), "%s/socket", directory);
    server_id = fork();
    ck_assert_int_ge(server_id, 0);
    if (server_id == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execlp(program, program, "--port", "0", "--unixsocket", socket_path, "--dir", directory,
               "--save", "", "--logfile", "/dev/null", (char *)NULL);
        _exit(EXIT_FAILURE);
    }
    while ((server = redisConnectUnix(socket_path))->err != 0) {
        redisFree(server);
        ck_assert_msg(waitpid(server_id, NULL, WNOHANG) == 0, "%s did not start", program);
        usleep(2000);
    }
    /* Now, since a test that fails is not torn down. */
    unlink(socket_path);
    rmdir(directory);
}

static void set_up(void)
{
    command_setup();
    start_server();
    described = ask(requests_split("COMMAND"));
    ck_assert_uint_gt(description_count(described), 200);
    redisReply *info = ask(requests_split("INFO server"));
    const char *field = strstr(info->str, "redis_version:");
    ck_assert_ptr_nonnull(field);
    char *rest = NULL;
    version = (int)strtol(field + strlen("redis_version:"), &rest, 10) * 100;
    version += (int)strtol(rest + 1, NULL, 10);
    freeReplyObject(info);
}

static void tear_down(void)
{
    freeReplyObject(described);
    redisFree(server);
    kill(server_id, SIGKILL);
    waitpid(server_id, NULL, 0);
    command_forget_learned();
}

static bool flagged(const redisReply *entry, const char *flag)
{
    return description_lists(entry->element[DESCRIPTION_FLAGS], flag);
}

static bool named_in(const struct command *row, const char *names)
{
    struct arguments words = requests_split(names);
    for (size_t i = 0; i < words.count; i++) {
        if (slice_is(words.items[i], row->name))
            return true;
    }
    return false;
}

/* The words of a command's name, in a buffer that the caller frees. */
static struct buffer spell(const char *prefix, const char *name)
{
    struct buffer text = {0};
    buffer_format(&text, "%s%s", prefix, name);
    char *bar = memchr(text.data, '|', text.length);
    if (bar != NULL)
        *bar = ' ';
    return text;
}

static const struct command *find(const char *prefix, const char *name)
{
    struct buffer text = spell(prefix, name);
    const struct command *row = command_find(requests_split(buffer_string(&text)));
    buffer_free(&text);
    return row;
}

typedef void row_check(const struct command *row, const redisReply *entry);

/* Checks each command that both sides know, and returns how many. Redis 6 does not describe
 * subcommands, and gives a container the flags and keys of them all. */
static size_t check_rows(const redisReply *entries, row_check *check)
{
    size_t checked = 0;
    for (size_t i = 0; i < description_count(entries); i++) {
        const redisReply *entry = entries->element[i];
        const char *name = entry->element[DESCRIPTION_NAME]->str;
        const struct command *row = find("", name);
        ck_assert_msg(row != NULL || version != 700, "%s has no row", name);
        if (row != NULL && (version >= 700 || !HAS(row, COMMAND_CONTAINER))) {
            check(row, entry);
            checked++;
        }
        checked += check_rows(description_element(entry, DESCRIPTION_SUBCOMMANDS), check);
    }
    return checked;
}

static void check_arity(const struct command *row, const redisReply *entry)
{
    struct command theirs = {.arity = (int)entry->element[DESCRIPTION_ARITY]->integer};
    if (version == 700 && !named_in(row, "zrank zrevrank command|getkeys command|getkeysandflags "
                                         "cluster|replicate script|debug"))
        CHECK_ROW(row->arity == theirs.arity);
    /* Redis 6 leaves the count of these to the commands themselves. */
    if (version < 700 && named_in(row, "pfdebug"))
        return;
    for (size_t count = 1; count < 12; count++)
        CHECK_ROW(command_arity_fits(row, count) || !command_arity_fits(&theirs, count));
}

START_TEST(the_table_accepts_every_argument_count_that_the_server_does)
{
    ck_assert_uint_gt(check_rows(described, check_arity), 190);
}

static void check_flags(const struct command *row, const redisReply *entry)
{
    bool writes = flagged(entry, "write") || named_in(row, "eval evalsha fcall");
    CHECK_ROW(HAS(row, COMMAND_WRITE) == writes);
    CHECK_ROW(HAS(row, COMMAND_READ_ONLY) || !flagged(entry, "readonly"));
    CHECK_ROW(row->keys == NULL || HAS(row, COMMAND_READ_ONLY) == flagged(entry, "readonly"));
    if (version < 700)
        return;
    CHECK_ROW(HAS(row, COMMAND_NO_AUTH) == flagged(entry, "no_auth"));
    /* What only later servers bar is learned from them. */
    CHECK_ROW(HAS(row, COMMAND_NO_MULTI) == flagged(entry, "no_multi") ||
              (version > 700 && !HAS(row, COMMAND_NO_MULTI)));
    CHECK_ROW(HAS(row, COMMAND_CONTAINER) ==
              (entry->element[DESCRIPTION_SUBCOMMANDS]->elements > 0));
    CHECK_ROW(row->route == ROUTE_WAIT ||
              (row->route == ROUTE_BLOCKING) == flagged(entry, "blocking"));
    CHECK_ROW(row->route != ROUTE_REFUSED || !flagged(entry, "admin") ||
              HAS(row, COMMAND_ADMIN | COMMAND_NEVER_SENT) ||
              named_in(row, "cluster|replicas cluster|slaves cluster|count-failure-reports"));
}

START_TEST(flags_agree_with_the_servers)
{
    ck_assert_uint_gt(check_rows(described, check_flags), 190);
}

static void check_getkeys(const char *prefix, const char *request)
{
    struct buffer text = {0};
    struct buffer expected = {0};
    buffer_format(&text, "COMMAND GETKEYS %s", request);
    redisReply *keys = ask(requests_split(buffer_string(&text)));
    for (size_t i = 0; i < description_count(keys); i++)
        buffer_format(&expected, " %s", keys->element[i]->str);
    freeReplyObject(keys);
    buffer_free(&text);

    /* Redis 6 lists a destination last; the words' names give the order of the arguments. */
    struct arguments words = requests_split(request);
    struct buffer ordered = {0};
    for (size_t i = 1; i < words.count; i++) {
        char word[32];
        snprintf(word, sizeof(word), " %.*s", (int)words.items[i].length, words.items[i].data);
        if (word[1] == '#' && strstr(buffer_string(&expected), word) != NULL)
            buffer_append(&ordered, slice_of(word));
    }
    ck_assert_msg(ordered.length == expected.length, "%s:%s", request, buffer_string(&expected));
    text = spell(prefix, request);
    const char *ours = requests_keys(buffer_string(&text), "");
    ck_assert_msg(strcmp(ours, buffer_string(&ordered)) == 0, "%s%s:%s, not%s", prefix, request,
                  ours, buffer_string(&ordered));
    buffer_free(&text);
    buffer_free(&expected);
    buffer_free(&ordered);
}

/* The arguments of each command whose keys move. Any word that may be a key starts with "#". */
static const struct {
    const char *names;
    const char *arguments;
} movable[] = {
    {"eval evalsha eval_ro evalsha_ro fcall fcall_ro", "#s 2 #a #b #c"},
    {"eval evalsha eval_ro evalsha_ro fcall fcall_ro", "#s 0 #a"},
    {"zunion zinter zdiff zintercard sintercard lmpop zmpop", "2 #a #b #c"},
    {"zunionstore zinterstore zdiffstore", "#d 3 #a #b #c #e"},
    {"blmpop bzmpop", "0 2 #a #b #c"},
    {"sort sort_ro", "#a BY #b GET #c"},
    {"sort", "#a LIMIT 0 1 GET store STORE #b STORE #c ALPHA"},
    {"georadius", "#a 0 0 1 m"},
    {"georadius", "#a 0 0 1 m COUNT 1 STORE #b ASC"},
    {"georadiusbymember", "#a store 1 m STOREDIST #b"},
    {"xread", "COUNT 1 BLOCK 0 STREAMS #a #b #c #d"},
    {"xreadgroup", "GROUP streams streams NOACK STREAMS #a #b #c #d"},
    {"migrate", "#h 1 #a 0 0 COPY"},
    {"migrate", "#h 1 '' 0 0 COPY KEYS #a #b"},
};

static void check_movable_keys(const char *prefix, const struct command *row)
{
    size_t samples = 0;
    for (size_t i = 0; i < ARRAY_LENGTH(movable); i++) {
        if (!named_in(row, movable[i].names))
            continue;
        char request[128];
        snprintf(request, sizeof(request), "%s %s", row->name, movable[i].arguments);
        check_getkeys(prefix, request);
        samples++;
    }
    CHECK_ROW(samples > 0);
}

static void check_fixed_keys(const char *prefix, const struct command *row, const redisReply *entry)
{
    struct command theirs = {.arity = (int)entry->element[DESCRIPTION_ARITY]->integer};
    /* GETKEYS, unlike a node's routing, finds no key in a PFMERGE without a source. */
    if (named_in(row, "pfmerge"))
        theirs.arity = -3;
    struct buffer request = spell("", row->name);
    size_t count = requests_split(buffer_string(&request)).count;
    for (int letter = 'a'; letter < 'k'; letter++) {
        buffer_format(&request, " #%c", letter);
        if (command_arity_fits(row, ++count) && command_arity_fits(&theirs, count))
            check_getkeys(prefix, buffer_string(&request));
    }
    buffer_free(&request);
}

static void check_keys_as(const char *prefix, const struct command *row, const redisReply *entry)
{
    /* GETKEYS leaves out shard channels, though they decide the slot. */
    if (HAS(row, COMMAND_CHANNELS))
        CHECK_ROW(entry->element[DESCRIPTION_FIRST_KEY]->integer == 1);
    else if (flagged(entry, "movablekeys"))
        check_movable_keys(prefix, row);
    else if (entry->element[DESCRIPTION_FIRST_KEY]->integer == 0)
        CHECK_ROW(find(prefix, row->name)->keys == NULL);
    else
        check_fixed_keys(prefix, row, entry);
}

static void check_keys(const struct command *row, const redisReply *entry)
{
    check_keys_as("", row, entry);
    CHECK_ROW(!HAS(row, COMMAND_ONE_KEY) || entry->element[DESCRIPTION_LAST_KEY]->integer == 1);
}

START_TEST(keys_are_where_the_server_finds_them)
{
    ck_assert_uint_gt(check_rows(described, check_keys), 190);
}

/* Writes the reply out again, with a prefix on the name of each description. */
static void write_renamed(struct buffer *out, const redisReply *reply, const char *prefix)
{
    if (reply->type == REDIS_REPLY_INTEGER) {
        write_integer(out, reply->integer);
    } else if (reply->type != REDIS_REPLY_ARRAY) {
        write_bulk(out, tree_text(reply));
    } else {
        int first_key = 0;
        bool named =
            description_integer(description_element(reply, DESCRIPTION_FIRST_KEY), 0, &first_key) &&
            description_integer(description_element(reply, DESCRIPTION_LAST_KEY), -9, &first_key);
        write_array(out, reply->elements);
        if (named)
            buffer_format(out, "+%s%s\r\n", prefix, reply->element[DESCRIPTION_NAME]->str);
        for (size_t i = named ? 1 : 0; i < reply->elements; i++)
            write_renamed(out, reply->element[i], prefix);
    }
}

static size_t learn_as(const char *prefix)
{
    struct buffer reply = {0};
    write_renamed(&reply, described, prefix);
    size_t added = command_learn(buffer_slice(&reply));
    buffer_free(&reply);
    return added;
}

static void check_learned(const struct command *row, const redisReply *entry)
{
    const struct command *learned = find("x.", row->name);
    CHECK_ROW(learned != NULL && HAS(learned, COMMAND_LEARNED));
    /* Specs cannot say where the keys of these are, and Redis 6 has no specs. */
    if (!flagged(entry, "movablekeys") || (version >= 700 && !named_in(row, "sort migrate")))
        check_keys_as("x.", row, entry);
    CHECK_ROW(!HAS(learned, COMMAND_READ_ONLY) || HAS(row, COMMAND_READ_ONLY));
    if (row->across != ACROSS_REFUSED && row->across != ACROSS_ROUTE && version >= 700 &&
        !named_in(row, "sort sort_ro georadius georadiusbymember"))
        CHECK_ROW((learned->across == ACROSS_STAGE) == (row->across == ACROSS_STAGE));
    CHECK_ROW(row->route != ROUTE_BLOCKING || learned->route == ROUTE_BLOCKING ||
              (version < 700 && named_in(row, "xread xreadgroup")));
    if (version >= 700 &&
        named_in(
            row,
            "select multi watch subscribe hello reset monitor sync shutdown readonly client|reply"))
        CHECK_ROW(learned->route == ROUTE_REFUSED);
}

START_TEST(the_servers_commands_can_be_learned_under_other_names)
{
    ck_assert_uint_ge(learn_as("x."), described->elements);
    ck_assert_uint_gt(check_rows(described, check_learned), 190);
    ck_assert_uint_eq(learn_as("x."), 0);
}

START_TEST(learning_adds_only_what_the_table_lacks)
{
    size_t added = learn_as("");
    ck_assert_msg((added == 0) == (version == 700), "%zu were added", added);
    ck_assert(!HAS(requests_row("get"), COMMAND_LEARNED));
    ck_assert_ptr_null(find("", "post"));
    if (version >= 702)
        ck_assert_str_eq(requests_row("cluster myshardid")->note, requests_row("cluster")->note);
    if (version >= 704)
        ck_assert_str_eq(requests_keys("HEXPIRE a 1 FIELDS 1 b", "*"), " *a");
}

static void check_same_error(struct arguments request, const char *ours)
{
    redisReply *reply = ask(request);
    ck_assert_int_eq(reply->type, REDIS_REPLY_ERROR);
    /* Redis 6 has other wording, which the end-to-end tests compare. */
    if (version >= 700)
        ck_assert_str_eq(ours, reply->str);
    freeReplyObject(reply);
}

static void check_rejection(struct arguments request)
{
    struct buffer error = {0};
    command_explain_rejection(request, WORDING_USUAL, &error);
    check_same_error(request, buffer_string(&error));
    buffer_free(&error);
}

START_TEST(rejections_match_the_servers_byte_for_byte)
{
    static const char alphabet[] = "aB '%\r\n\xff";
    static char bytes[8][200];
    struct slice words[8];
    unsigned seed = 1;
    for (int round = 0; round < 600; round++) {
        for (size_t i = 0; i < ARRAY_LENGTH(words); i++) {
            words[i] = (struct slice){bytes[i], (size_t)rand_r(&seed) % (round % 2 ? 200 : 40)};
            for (size_t at = 0; at < words[i].length; at++)
                bytes[i][at] = (char)(rand_r(&seed) % 300 ? alphabet[rand_r(&seed) % 8] : '\0');
        }
        if (round % 3 == 0)
            words[0] = SLICE("cOnFiG");
        /* How a name with no argument is refused depends on the version; see serve/version.h. */
        size_t least = version == 700 ? 1 : 2;
        check_rejection((struct arguments){words, least + (size_t)rand_r(&seed) % 7});
    }
    static const char *const requests[] = {
        "GET", "Get a b", "CLIENT SETNAME", "SENTINEL masters", "CLUSTER", "CLUSTER other"};
    for (size_t i = 0; i < ARRAY_LENGTH(requests); i++)
        check_rejection(requests_split(requests[i]));
}

START_TEST(cluster_commands_get_a_standalone_servers_error)
{
    static const char *const requests[] = {"CLUSTER NODES", "CLUSTER HELP", "CLUSTER RESET",
                                           "ASKING"};
    for (size_t i = 0; i < ARRAY_LENGTH(requests); i++) {
        const char *note = requests_row(requests[i])->note;
        check_same_error(requests_split(requests[i]), note);
    }
}

Suite *unit_suite(void)
{
    TCase *tests = tcase_create("live");
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, the_table_accepts_every_argument_count_that_the_server_does);
    tcase_add_test(tests, flags_agree_with_the_servers);
    tcase_add_test(tests, keys_are_where_the_server_finds_them);
    tcase_add_test(tests, the_servers_commands_can_be_learned_under_other_names);
    tcase_add_test(tests, learning_adds_only_what_the_table_lacks);
    tcase_add_test(tests, rejections_match_the_servers_byte_for_byte);
    tcase_add_test(tests, cluster_commands_get_a_standalone_servers_error);
    Suite *suite = suite_create("command_live");
    suite_add_tcase(suite, tests);
    return suite;
}
