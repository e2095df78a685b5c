#include "route/all_nodes/locker.h"

#include <pthread.h>

#include "base/random.h"

/* A ticket is a random mark above its place. A walk takes turns at a pair of places, so a fast one
 * pushes no other out, and a client may ask for a page again. */
enum {
    PLACES = 1 << 13,
    MARKS = 1 << 26,
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct {
    uint64_t next;
    uint64_t tickets[PLACES];
    struct locker_item items[PLACES];
} locker;

uint64_t locker_put(uint64_t earlier, struct locker_item item)
{
    uint64_t mark = random_next() % (MARKS - 1) + 1;
    pthread_mutex_lock(&lock);
    uint64_t place = (earlier % PLACES) ^ 1;
    if (earlier == 0 || locker.tickets[earlier % PLACES] != earlier) {
        place = locker.next;
        locker.next = (place + 2) % PLACES;
        locker.tickets[place ^ 1] = 0;
    }
    uint64_t ticket = locker.tickets[place] = mark * PLACES + place;
    locker.items[place] = item;
    pthread_mutex_unlock(&lock);
    return ticket;
}

struct locker_item locker_get(uint64_t ticket)
{
    struct locker_item item = {0};
    pthread_mutex_lock(&lock);
    if (ticket != 0 && locker.tickets[ticket % PLACES] == ticket)
        item = locker.items[ticket % PLACES];
    pthread_mutex_unlock(&lock);
    return item;
}
