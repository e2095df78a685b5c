#include "config/spelling.h"

#include <ctype.h>
#include <sys/param.h>

enum {
    LONGEST = 40
};

static bool alike(char a, char b)
{
    return tolower(a == '-' ? '_' : (unsigned char)a) == tolower(b == '-' ? '_' : (unsigned char)b);
}

bool spelling_same(struct slice typed, const char *name)
{
    if (typed.length != strlen(name))
        return false;
    for (size_t at = 0; at < typed.length; at++) {
        if (!alike(typed.data[at], name[at]))
            return false;
    }
    return true;
}

unsigned spelling_distance(struct slice typed, const char *name)
{
    size_t rows = MIN(typed.length, LONGEST);
    size_t columns = strnlen(name, LONGEST);
    unsigned cost[LONGEST + 1][LONGEST + 1] = {{0}};
    for (unsigned at = 0; at <= LONGEST; at++)
        cost[at][0] = cost[0][at] = at;
    for (size_t row = 1; row <= rows; row++) {
        for (size_t column = 1; column <= columns; column++) {
            const char *a = &typed.data[row - 1];
            const char *b = &name[column - 1];
            unsigned best = MIN(cost[row - 1][column], cost[row][column - 1]) + 1;
            best = MIN(best, cost[row - 1][column - 1] + (alike(*a, *b) ? 0 : 2));
            if (row > 1 && column > 1 && alike(*a, b[-1]) && alike(a[-1], *b))
                best = MIN(best, cost[row - 2][column - 2] + 1);
            cost[row][column] = best;
        }
    }
    return cost[rows][columns];
}
