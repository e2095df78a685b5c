// Uses node-redis, and prints what it read.
import { createClient } from "redis";

const client = await createClient({ url: process.env.REDIS_URL }).connect();
const other = await client.duplicate().connect();
const seen = {};

await client.mSet({ bar: "1", c: "2", foo: "3" });
seen.mget = await client.mGet(["foo", "absent", "bar"]);
seen.multi = await client.multi().incr("bar").incr("c").get("foo").exec();

await client.watch(["bar", "foo"]);
await other.incr("foo");
seen.watch = await client.multi().incr("bar").exec().catch((error) => error.constructor.name);

await client.hSet("hash", { field: "value" });
seen.hash = await client.hGetAll("hash");
seen.keys = [];
for await (const keys of client.scanIterator()) {
  seen.keys.push(...keys);
}
seen.keys.sort();

const popped = other.blPop(["high", "low"], 0);
await client.rPush("low", "job");
seen.pop = await popped;

let deliver;
const message = new Promise((resolve) => (deliver = resolve));
await other.subscribe("news", deliver);
seen.receivers = await client.publish("news", "hello");
seen.message = await message;

await Promise.all([client.close(), other.close()]);
console.log(JSON.stringify(seen));
