#include "route/database/job.h"

#include <stdio.h>

#include "base/memory.h"
#include "naming/database.h"

void *job_new(struct request *request, size_t size)
{
    struct job *job = memory_new(size);
    job->request = request;
    call_caller_init(&job->walk.caller, route_worker(request)->backend);
    return job;
}

void job_walk(struct job *job, const struct walk_type *type, const char *pattern)
{
    struct request *request = job->request;
    struct slice prefix = database_prefix(request->database);
    char own[DATABASE_PREFIX_SIZE + 2];
    (void)snprintf(own, sizeof(own), "%.*s*", (int)prefix.length, prefix.data);
    walk_start(&job->walk, type, route_worker(request), request->client,
               database_home(request->database), pattern != NULL ? pattern : own);
}

void job_finish(struct job *job, struct slice reply)
{
    struct request *request = job->request;
    call_caller_inherit(&request->client->caller, &job->walk.caller);
    request_reply(request, bytes_of(reply));
    memory_free(job);
}
