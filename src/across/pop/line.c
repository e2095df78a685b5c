#include "across/pop/line.h"

#include <pthread.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/table.h"

struct line {
    struct list places;
    size_t name_length;
    char name[];
};

struct place {
    struct list entry;
    struct line *line;
    struct line_member *member;
    bool has_news;
    bool had_news; /* ever; its try may have failed */
};

struct line_member {
    struct loop *loop;
    void (*wake)(void *context);
    void *context;

    bool posted; /* a wake-up is on its way, and frees the member if that has left */
    bool left;
    size_t count;
    struct place places[];
};

/* Guards every line, place and member. Only clients that have found their keys empty come here. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct table lines;

struct line_member *line_new_member(size_t places, struct loop *loop, void (*wake)(void *context),
                                    void *context)
{
    struct line_member *member =
        memory_try_zeroed(1, sizeof(*member) + places * sizeof(struct place));
    if (member == NULL)
        return NULL;
    member->loop = loop;
    member->wake = wake;
    member->context = context;
    member->count = places;
    for (size_t index = 0; index < places; index++)
        member->places[index].member = member;
    return member;
}

static struct line *line_named(struct slice name)
{
    struct line *line = table_get(&lines, name);
    if (line != NULL)
        return line;
    line = memory_try(sizeof(*line) + name.length);
    if (line == NULL || !table_put(&lines, name, line)) {
        memory_free(line);
        return NULL;
    }
    list_init(&line->places);
    line->name_length = name.length;
    memcpy(line->name, name.data, name.length);
    return line;
}

bool line_join(struct line_member *member, size_t place, struct slice name)
{
    pthread_mutex_lock(&lock);
    struct line *line = line_named(name);
    member->places[place].line = line;
    if (line != NULL)
        list_append(&line->places, &member->places[place].entry);
    pthread_mutex_unlock(&lock);
    return line != NULL;
}

static void deliver(void *argument)
{
    struct line_member *member = argument;
    pthread_mutex_lock(&lock);
    member->posted = false;
    pthread_mutex_unlock(&lock);
    if (member->left)
        memory_free(member);
    else
        member->wake(member->context);
}

static void give_news(struct place *place)
{
    struct line_member *member = place->member;
    place->has_news = true;
    place->had_news = true;
    if (member->posted || member->left)
        return;
    member->posted = true;
    loop_post(member->loop, deliver, member);
}

static struct place *head_of(const struct line *line)
{
    return CONTAINER_OF(line->places.next, struct place, entry);
}

void line_tell(struct line_member *member, size_t place)
{
    pthread_mutex_lock(&lock);
    const struct line *line = member->places[place].line;
    give_news(line != NULL ? head_of(line) : &member->places[place]);
    pthread_mutex_unlock(&lock);
}

bool line_take_news(struct line_member *member, size_t *place)
{
    pthread_mutex_lock(&lock);
    size_t index = 0;
    while (index < member->count && !member->places[index].has_news)
        index++;
    if (index < member->count)
        member->places[index].has_news = false;
    pthread_mutex_unlock(&lock);
    *place = index;
    return index < member->count;
}

static void vacate(struct place *place)
{
    struct line *line = place->line;
    bool led = head_of(line) == place;
    list_remove(&place->entry);
    if (list_empty(&line->places)) {
        table_remove(&lines, (struct slice){line->name, line->name_length});
        memory_free(line);
    } else if (led && place->had_news) {
        give_news(head_of(line));
    }
}

void line_leave(struct line_member *member)
{
    pthread_mutex_lock(&lock);
    member->left = true;
    for (size_t index = 0; index < member->count; index++) {
        if (member->places[index].line != NULL)
            vacate(&member->places[index]);
    }
    bool posted = member->posted;
    pthread_mutex_unlock(&lock);
    if (!posted)
        memory_free(member);
}
