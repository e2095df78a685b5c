// Runs plain, delayed and retried jobs and a flow through BullMQ, and prints their results.
import { FlowProducer, Queue, QueueEvents, Worker } from "bullmq";

// BullMQ's scripts write several keys of a queue, so its name needs a hash tag.
const name = "{work}";
const url = new URL(process.env.REDIS_URL);
const options = { connection: { host: url.hostname, port: Number(url.port) } };

async function perform(job) {
  if (job.name === "sum") {
    return Object.values(await job.getChildrenValues()).reduce((sum, part) => sum + part);
  }
  if (job.name === "flaky" && job.attemptsMade === 0) {
    throw new Error("the first attempt fails");
  }
  return job.data.number ** 2;
}

const queue = new Queue(name, options);
const flows = new FlowProducer(options);
// From the stream's start, so that no event is missed while the reader connects.
const events = new QueueEvents(name, { ...options, lastEventId: "0" });
const worker = new Worker(name, perform, options);

const children = [5, 6].map((number) => ({ name: "square", queueName: name, data: { number } }));
const jobs = [
  await queue.add("square", { number: 2 }),
  await queue.add("square", { number: 3 }, { delay: 50 }),
  await queue.add("flaky", { number: 4 }, { attempts: 2 }),
  (await flows.add({ name: "sum", queueName: name, children })).job,
];
const results = await Promise.all(jobs.map((job) => job.waitUntilFinished(events)));
const counts = await queue.getJobCounts("completed", "failed", "active");

await Promise.all([worker, events, flows, queue].map((part) => part.close()));
console.log(JSON.stringify({ results, counts }));
