"""Uses Django's cache and sessions over django-redis, and prints what it read."""

import json
import os

import django
from django.conf import settings
from django.contrib.sessions.backends.cache import SessionStore
from django.core.cache import cache

settings.configure(SECRET_KEY="test", CACHES={"default": {
    "BACKEND": "django_redis.cache.RedisCache", "LOCATION": os.environ["REDIS_URL"]}})
django.setup()
seen = {}

pages = {f"page:{number}": number for number in range(50)}
cache.set_many(pages, timeout=1000)
seen["get_many"] = cache.get_many([*pages, "absent"])
seen["expires"] = 0 < cache.ttl("page:7") <= 1000
seen["incr"] = cache.incr("page:7", 100)
seen["add"] = [cache.add("page:7", 0), cache.add("other", 0)]
seen["delete_many"] = cache.delete_many(["page:0", "page:1", "absent"])
seen["delete_pattern"] = cache.delete_pattern("page:[1-4]?")
seen["keys"] = sorted(cache.keys("page:*"))

with cache.lock("lock"):
    seen["lock_while_held"] = cache.lock("lock").acquire(blocking=False)
seen["lock_after_release"] = cache.lock("lock").acquire(blocking=False)

session = SessionStore()
session["user"] = 42
session.save()
session.cycle_key()
seen["session"] = SessionStore(session.session_key)["user"]

cache.clear()
seen["keys_after_clear"] = cache.keys("*")
print(json.dumps(seen))
