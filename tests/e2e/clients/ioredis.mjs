// Uses ioredis, and prints what it read.
import { once } from "node:events";
import Redis from "ioredis";

const client = new Redis(process.env.REDIS_URL);
const other = client.duplicate();
const values = (replies) => replies.map(([error, value]) => error?.message ?? value);
const seen = {};

await client.mset({ bar: 1, c: 2, foo: 3 });
seen.pipeline = values(await client.pipeline().mget("foo", "absent", "bar").incr("c").exec());
seen.multi = values(await client.multi().incr("bar").incr("c").get("foo").exec());

// The body is sent once, and its hash after that.
client.defineCommand("double", {
  numberOfKeys: 1,
  lua: "return 2 * redis.call('GET', KEYS[1])",
});
seen.script = await Promise.all(["bar", "c", "foo"].map((key) => client.double(key)));
seen.keys = (await client.scanStream().toArray()).flat().sort();

const popped = other.blpop("high", "low", 0);
await client.rpush("low", "job");
seen.pop = await popped;

const message = once(other, "pmessage");
await other.psubscribe("news.*");
seen.receivers = await client.publish("news.today", "hello");
seen.message = await message;

await Promise.all([client.quit(), other.quit()]);
console.log(JSON.stringify(seen));
