/* Writes docs/configuration.md: the prose here, around the tables of flags and settings. */
#include <stdio.h>
#include <stdlib.h>

#include "config/flags.h"

static const char opening[] =
    "# Configuration\n"
    "\n"
    "<!-- Written by scripts/generate/configuration.c; run `make docs` after changing that or the "
    "settings table. -->\n"
    "\n"
    "Slotwise needs one setting, a seed: the address of any node of the cluster.\n"
    "\n"
    "```sh\n"
    "slotwise 127.0.0.1:7000\n"
    "slotwise --config conf/slotwise.ini --set log.level=debug\n"
    "slotwise --config conf/slotwise.ini --check-config\n"
    "```\n"
    "\n"
    "A wrong key or value exits 2 with its place, the cause and the nearest valid name:\n"
    "\n"
    "```\n"
    "slotwise: slotwise.ini:3: unknown key \"timout\" in [cluster]; did you mean timeout in "
    "[cluster]?\n"
    "```\n"
    "\n"
    "## Where a setting comes from\n"
    "\n"
    "Each source beats those below it. A list from a higher source replaces the whole list from a "
    "lower\n"
    "one; within one source, repeats add to it.\n"
    "\n"
    "| Source | Example |\n"
    "|---|---|\n"
    "| Flags | `--set cluster.timeout=2s` |\n"
    "| The environment | `SLOTWISE_CLUSTER_TIMEOUT=2s` |\n"
    "| The chosen `[cluster NAME]` section | `timeout = 2s` |\n"
    "| The rest of the file | `timeout = 2s` under `[cluster]` |\n"
    "| The default | `5s` |\n"
    "\n"
    "Flags and variables are taken as they are: the file's rules for quotes and comments do not "
    "apply.\n"
    "An empty variable counts as unset. `--set admin.listen=` empties a list or a text.\n"
    "\n"
    "A `SLOTWISE_` variable that names no section, such as `SLOTWISE_PORT`, is ignored. So are "
    "those that\n"
    "Kubernetes sets for a service with a name like `slotwise-proxy` "
    "(`SLOTWISE_PROXY_SERVICE_HOST`,\n"
    "`SLOTWISE_PROXY_PORT=tcp://...`). Any other unknown key in a known section is an error.\n"
    "\n"
    "## Flags\n"
    "\n"
    "A word that is not a flag is a seed. `--flag VALUE` and `--flag=VALUE` are the same.\n"
    "\n";

static const char settings[] = "\n"
                               "`--check-config` prints an ini file that loads back. A password in "
                               "it reads `********`, and the proxy\n"
                               "refuses to run with that mask as a password. Certificate and key "
                               "files are read and checked,\n"
                               "as when the proxy starts.\n"
                               "\n"
                               "## Settings\n"
                               "\n"
                               "SIGHUP and `PROXY RELOAD` read the file and the secret files "
                               "again. A faulty file changes nothing.\n";

static const char syntax[] =
    "\n"
    "## The file\n"
    "\n"
    "```ini\n"
    "[proxy]\n"
    "listen = 127.0.0.1:6379, unix:/run/slotwise.sock   ; a comment\n"
    "password = \"a ;b #c\"\n"
    "\n"
    "[cluster]\n"
    "seeds = a:7000 b:7000\n"
    "seeds = c:7000\n"
    "```\n"
    "\n"
    "| Part | Rule |\n"
    "|---|---|\n"
    "| Encoding | UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; any line ends; at "
    "most 1mb |\n"
    "| Names | Any letter case, with `-` or `_`; lines may be indented; `key: value` works too |\n"
    "| Comments | From a `;` or `#` that starts a line or a value, or follows a space |\n"
    "| Quotes | `\"...\"` or `'...'` keep spaces, `;` and `#`. Write the quote itself twice. A "
    "backslash is plain text |\n"
    "| Lists | Items are parted by commas or spaces, or the key is repeated. An item has no space, "
    "comma or quote |\n"
    "| Repeats | Any other key may appear once in a section |\n"
    "| Switches | `yes`, `true`, `on`, `1`; `no`, `false`, `off`, `0` |\n"
    "| Durations | `50us`, `250ms`, `1.5s`, `2m`, `1h`; a bare number is seconds |\n"
    "| Sizes | `64kb`, `512mb`, `1.5gb`, in powers of 1024, as are `64k` and `512Mi`; a bare "
    "number is bytes |\n"
    "| Paths | A relative one starts at the working directory |\n"
    "\n"
    "## Addresses\n"
    "\n"
    "| Form | In | Meaning |\n"
    "|---|---|---|\n"
    "| `host:6379`, `[::1]:6379` | `listen`, `seeds` | TCP. A seed with no port has 6379 |\n"
    "| `6380` | `listen` | That port on 127.0.0.1 |\n"
    "| `*:6379` | `listen` | That port on 0.0.0.0 |\n"
    "| `unix:/path` | `listen` | A Unix socket |\n"
    "| `tls://host:6380` | `listen` in `[proxy]` | TLS; needs `tls_cert_file` and `tls_key_file` "
    "|\n"
    "| `redis://user:password@host:7000` | `seeds` | Also sets `username` and `password`; either "
    "may be empty |\n"
    "| `rediss://host:7000` | `seeds` | Also sets `tls`, for every node |\n"
    "\n"
    "In a URL, percent-encode a space, comma, quote or `%` (`%20`, `%2C`, `%22`, `%27`, `%25`). "
    "Seeds that give a\n"
    "login must all give the same one.\n"
    "\n";

static const char closing[] =
    "## Secrets\n"
    "\n"
    "A password never appears in an error or in the output of `--check-config`. Flags show in the "
    "process\n"
    "list, so prefer `password_file`: a file of one line, of which only the line end is dropped.\n"
    "\n"
    "`password`, `password_file` and a seed URL's password are ways to give one setting. The "
    "highest source\n"
    "wins, and a conflict within one source is an error. A `username` needs a password; for a "
    "`nopass`\n"
    "user, give any.\n"
    "\n"
    "| In the file | The password |\n"
    "|---|---|\n"
    "| `password = a;b#c d` | `a;b#c d` |\n"
    "| `password = \"a ;b\"  ; a note` | `a ;b` |\n"
    "| `password = \"say \"\"hi\"\"\"` | `say \"hi\"` |\n"
    "| `password =  ; a note` | None |\n"
    "| `password = a ;b`, `password = #b` | An error that asks for quotes |\n"
    "\n"
    "## Named clusters\n"
    "\n"
    "One file may describe several clusters. A process serves the one that `--cluster NAME` or\n"
    "`SLOTWISE_CLUSTER` picks, which inherits from `[cluster]`. With neither, it serves "
    "`[cluster]` alone.\n"
    "The values in every section are checked, picked or not.\n"
    "\n"
    "```ini\n"
    "[cluster]\n"
    "timeout = 2s\n"
    "\n"
    "[cluster sessions]\n"
    "seeds = sessions.example.com:7000\n"
    "\n"
    "[cluster cache]\n"
    "seeds = cache.example.com:7000\n"
    "read_from = nearest\n"
    "```\n"
    "\n"
    "## Remapping addresses\n"
    "\n"
    "Behind NAT, Docker or a tunnel, nodes announce addresses that the proxy cannot reach. `remap` "
    "rules\n"
    "rewrite the addresses in the slot map and in redirects, but not the seeds. The first match "
    "wins.\n"
    "A part that is left out, or is `*`, matches anything on the left and is kept on the right.\n"
    "\n"
    "| Rule | Effect |\n"
    "|---|---|\n"
    "| `172.18.0.2:7000 -> localhost:17000` | One node |\n"
    "| `172.18.0.2 -> localhost` | One host, keeping each port |\n"
    "| `:7000 -> :17000` | One port, keeping each host |\n"
    "| `:7000 -> localhost:17000` | One port on any host |\n"
    "| `* -> localhost` | Every host, keeping each port |\n"
    "| `[fd00::2]:7000 -> [::1]:17000` | IPv6, in brackets |\n";

static void write_flags(struct buffer *page)
{
    buffer_format(page, "| Flag | Meaning |\n|---|---|\n");
    for (const struct flag *flag = flags_table; flag < flags_table + flags_count; flag++) {
        buffer_format(page, "| `%s", flag->name);
        if (flag->argument != NULL)
            buffer_format(page, " %s", flag->argument);
        if (flag->short_name != NULL)
            buffer_format(page, "`, `%s", flag->short_name);
        buffer_format(page, "` | %s |\n", flag->meaning);
    }
}

static void write_restarts(struct buffer *page)
{
    buffer_format(page, "These keep their running values until a restart:\n\n");
    for (size_t row = 0; row < setting_count; row++) {
        if (setting_table[row].needs_restart)
            buffer_format(page, "- `%s.%s`\n", setting_table[row].section, setting_table[row].key);
    }
    buffer_format(page, "- the name that `--cluster` picks\n");
}

static void write_setting(const struct setting *setting, struct buffer *page)
{
    if (setting_opens_section(setting))
        buffer_format(page,
                      "\n### [%s]\n\n| Key | Default | Takes | Meaning |\n|---|---|---|---|\n",
                      setting->section);
    const char *tick = setting->initial[0] != '\0' ? "`" : "";
    buffer_format(page, "| `%s` | %s%s%s | ", setting->key, tick, setting->initial, tick);
    field_describe(setting, page);
    buffer_format(page, " | %s |\n", setting->meaning);
}

int main(void)
{
    struct buffer page = {0};
    buffer_format(&page, "%s", opening);
    write_flags(&page);
    buffer_format(&page, "%s", settings);
    write_restarts(&page);
    for (size_t row = 0; row < setting_count; row++)
        write_setting(&setting_table[row], &page);
    buffer_format(&page, "%s%s", syntax, closing);
    bool written = fputs(buffer_string(&page), stdout) >= 0 && fflush(stdout) == 0 && !page.failed;
    buffer_free(&page);
    return written ? EXIT_SUCCESS : EXIT_FAILURE;
}
