#include "route/script/script_cache.h"

/* The interface that replaces SHA1_Init loads OpenSSL's providers, which cost megabytes. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <ctype.h>
#include <openssl/sha.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/memory.h"
#include "naming/lua_dress.h"

enum {
    KNOWN_LINKS = 32,
    BOOKKEEPING = 512, /* counted for each body, so that tiny ones are bounded too */
};

struct body {
    struct list entry; /* linked while it is in the cache */
    atomic_size_t references;
    unsigned uses;
    atomic_bool used; /* since eviction last passed over it */
    char hash[SCRIPT_HASH_LENGTH];
    size_t length;
    char text[];
};

struct script {
    size_t references;
    struct body *body;
    uint64_t links[KNOWN_LINKS];
    struct script_form form;
    struct script_index *index;
    uint64_t trier; /* while it is on trial, its client's id */
};

struct script_index {
    struct table scripts;
    struct table trials; /* by struct trial_key; it holds no reference */
    uint64_t drops;      /* it is out of date once the cache's count differs */
};

struct trial_key {
    uint64_t client;
    char hash[SCRIPT_HASH_LENGTH];
};

static struct {
    pthread_mutex_t lock;
    struct table bodies;
    struct list oldest_first;
    size_t size;
    size_t indexes;
    atomic_uint_fast64_t drops;
} cache = {.lock = PTHREAD_MUTEX_INITIALIZER,
           .oldest_first = {&cache.oldest_first, &cache.oldest_first}};

static struct slice key_of(const char hash[SCRIPT_HASH_LENGTH])
{
    return (struct slice){hash, SCRIPT_HASH_LENGTH};
}

static void release_body(struct body *body)
{
    if (atomic_fetch_sub(&body->references, 1) == 1)
        memory_free(body);
}

/* This and the next two need the lock. */
static void drop(struct body *body)
{
    list_remove(&body->entry);
    table_remove(&cache.bodies, key_of(body->hash));
    cache.size -= body->length + BOOKKEEPING;
    cache.drops++;
    release_body(body);
}

static void shrink(size_t limit)
{
    size_t reprieves = limit > 0 ? cache.bodies.count : 0;
    while (cache.size > limit) {
        struct body *body = CONTAINER_OF(list_shift(&cache.oldest_first), struct body, entry);
        if (reprieves > 0 && atomic_exchange(&body->used, false)) {
            reprieves--;
            list_append(&cache.oldest_first, &body->entry);
        } else {
            drop(body);
        }
    }
}

static void admit(const struct worker *worker, struct body *body)
{
    size_t limit = (size_t)worker->config->limits.script_cache;
    if (limit > memory_limit() / 2)
        limit = memory_limit() / 2;
    size_t size = body->length + BOOKKEEPING;
    if (size > limit)
        return;
    shrink(limit - size);
    if (!table_put(&cache.bodies, key_of(body->hash), body))
        return;
    memory_transfer(body, NULL);
    list_append(&cache.oldest_first, &body->entry);
    cache.size += size;
    body->references++;
}

void script_cache_flush(void)
{
    pthread_mutex_lock(&cache.lock);
    shrink(0);
    pthread_mutex_unlock(&cache.lock);
}

static struct trial_key trial_key(uint64_t client, const char hash[SCRIPT_HASH_LENGTH])
{
    struct trial_key key = {.client = client};
    memcpy(key.hash, hash, SCRIPT_HASH_LENGTH);
    return key;
}

static void end_trial(struct script *script)
{
    struct trial_key key = trial_key(script->trier, script->body->hash);
    if (script->trier != 0 && table_get(&script->index->trials, SLICE_OF_OBJECT(key)) == script)
        table_remove(&script->index->trials, SLICE_OF_OBJECT(key));
}

void script_cache_release(struct script *script)
{
    if (script == NULL || --script->references > 0)
        return;
    end_trial(script);
    release_body(script->body);
    memory_free(script);
}

static void release_indexed(void *script)
{
    script_cache_release(script);
}

static void start_index(void *service, struct worker *worker)
{
    (void)service;
    (void)worker;
    pthread_mutex_lock(&cache.lock);
    cache.indexes++;
    pthread_mutex_unlock(&cache.lock);
}

static void stop_index(void *service)
{
    struct script_index *index = service;
    table_free(&index->trials, NULL);
    table_free(&index->scripts, release_indexed);

    pthread_mutex_lock(&cache.lock);
    bool last = --cache.indexes == 0;
    pthread_mutex_unlock(&cache.lock);
    if (last)
        script_cache_flush();
}

static struct script_index *current_index(struct worker *worker)
{
    static const struct service_type type = {sizeof(struct script_index), start_index, stop_index};
    struct script_index *index = worker_service(worker, &type);
    uint64_t drops = cache.drops;
    if (index->drops != drops)
        table_free(&index->scripts, release_indexed);
    index->drops = drops;
    return index;
}

static struct body *new_body(const char hash[SCRIPT_HASH_LENGTH], struct slice text)
{
    struct body *body = memory_try(sizeof(*body) + text.length);
    if (body == NULL)
        return NULL;
    *body = (struct body){.references = 1, .uses = lua_dress_uses(text), .length = text.length};
    memcpy(body->hash, hash, SCRIPT_HASH_LENGTH);
    memcpy(body->text, text.data, text.length);
    return body;
}

/* A new reference to the cached body, or NULL. */
static struct body *share(const char hash[SCRIPT_HASH_LENGTH])
{
    pthread_mutex_lock(&cache.lock);
    struct body *body = table_get(&cache.bodies, key_of(hash));
    if (body != NULL) {
        body->used = true;
        body->references++;
    }
    pthread_mutex_unlock(&cache.lock);
    return body;
}

static struct script *obtain(const struct client *client, const char hash[SCRIPT_HASH_LENGTH],
                             const struct slice *text)
{
    struct script_index *index = current_index(worker_of(client));
    struct trial_key key = trial_key(client->id, hash);
    struct script *script = table_get(&index->scripts, key_of(hash));
    if (script == NULL)
        script = table_get(&index->trials, SLICE_OF_OBJECT(key));
    if (script != NULL) {
        if (!script->body->used)
            script->body->used = true;
        script->references++;
        return script;
    }
    struct body *cached = share(hash);
    struct body *body = cached == NULL && text != NULL ? new_body(hash, *text) : cached;
    if (body == NULL)
        return NULL;
    struct account *payer = memory_charge_to(NULL);
    script = memory_new(sizeof(*script));
    *script = (struct script){.references = cached != NULL ? 2 : 1,
                              .body = body,
                              .index = index,
                              .trier = cached != NULL ? 0 : client->id};
    if (cached != NULL)
        table_set(&index->scripts, key_of(hash), script);
    else
        table_set(&index->trials, SLICE_OF_OBJECT(key), script);
    memory_charge_to(payer);
    return script;
}

struct script *script_cache_find(const struct client *client, struct slice hash)
{
    char lower[SCRIPT_HASH_LENGTH];
    if (hash.length != SCRIPT_HASH_LENGTH)
        return NULL;
    for (size_t index = 0; index < SCRIPT_HASH_LENGTH; index++)
        lower[index] = (char)tolower((unsigned char)hash.data[index]);
    return obtain(client, lower, NULL);
}

void script_cache_digest(struct slice body, char hash[SCRIPT_HASH_LENGTH])
{
    static const char digits[] = "0123456789abcdef";
    SHA_CTX context;
    unsigned char digest[SHA_DIGEST_LENGTH];
    SHA1_Init(&context);
    SHA1_Update(&context, body.data, body.length);
    SHA1_Final(digest, &context);
    for (size_t index = 0; index < SHA_DIGEST_LENGTH; index++) {
        hash[2 * index] = digits[digest[index] >> 4];
        hash[2 * index + 1] = digits[digest[index] & 15];
    }
}

struct script *script_cache_add(const struct client *client, struct slice body)
{
    char hash[SCRIPT_HASH_LENGTH];
    script_cache_digest(body, hash);
    return obtain(client, hash, &body);
}

void script_cache_judge(struct worker *worker, struct script *script, bool compiled)
{
    if (script->trier == 0 || !compiled)
        return;
    end_trial(script);
    script->trier = 0;
    struct account *payer = memory_charge_to(NULL);
    pthread_mutex_lock(&cache.lock);
    if (table_get(&cache.bodies, key_of(script->body->hash)) == NULL)
        admit(worker, script->body);
    pthread_mutex_unlock(&cache.lock);
    memory_charge_to(payer);
}

bool script_cache_on_trial(const struct script *script)
{
    return script->trier != 0;
}

struct slice script_cache_hash(const struct script *script)
{
    return key_of(script->body->hash);
}

unsigned script_cache_uses(const struct script *script)
{
    return script->body->uses;
}

struct script_form *script_cache_form(struct script *script)
{
    return &script->form;
}

struct slice script_cache_body(const struct script *script)
{
    return (struct slice){script->body->text, script->body->length};
}

bool script_cache_note_link(struct script *script, uint64_t link)
{
    uint64_t *known = &script->links[link % KNOWN_LINKS];
    bool before = *known == link;
    *known = link;
    return before;
}

void script_cache_forget_links(struct script *script)
{
    memset(script->links, 0, sizeof(script->links));
}
