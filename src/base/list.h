/* An intrusive circular list. A head and a member are the same struct; a member that is on no
 * list is zeroed, so a zeroed struct needs no setting up. A head needs list_init. */
#ifndef BASE_LIST_H
#define BASE_LIST_H

#include <stdbool.h>
#include <stddef.h>

#include "base/memory.h"

struct list {
    struct list *next;
    struct list *previous;
};

/* The body may remove the member that it is at, but no other. */
#define LIST_EACH(at, head)                                                                        \
    for (struct list * (at) = (head)->next, *at##_next = (at)->next; (at) != (head);               \
         (at) = at##_next, at##_next = (at)->next)

static inline void list_init(struct list *head)
{
    head->next = head;
    head->previous = head;
}

static inline bool list_empty(const struct list *head)
{
    return head->next == head;
}

static inline bool list_linked(const struct list *member)
{
    return member->next != NULL;
}

/* Puts the member before `place`; before a head is the end of its list. */
static inline void list_append(struct list *place, struct list *member)
{
    member->next = place;
    member->previous = place->previous;
    place->previous->next = member;
    place->previous = member;
}

/* Does nothing to a member that is on no list. */
static inline void list_remove(struct list *member)
{
    if (member->next == NULL)
        return;
    member->previous->next = member->next;
    member->next->previous = member->previous;
    member->next = NULL;
    member->previous = NULL;
}

/* Removes and returns the first member; NULL when there is none. */
static inline struct list *list_shift(struct list *head)
{
    struct list *first = head->next;
    if (first == head)
        return NULL;
    head->next = first->next;
    first->next->previous = head;
    first->next = NULL;
    first->previous = NULL;
    return first;
}

/* Makes `to` the head of all of `from`'s members, and leaves `from` empty. */
static inline void list_move(struct list *to, struct list *from)
{
    list_init(to);
    if (list_empty(from))
        return;
    *to = *from;
    to->next->previous = to;
    to->previous->next = to;
    list_init(from);
}

#endif
