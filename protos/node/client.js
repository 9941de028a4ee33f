// A client that knows only the .proto files: it uploads a problem, submits a solve, watches it and downloads the run.
//
//   node client.js HOST:PORT SECONDS OUT PROBLEM FILE...
//
// FILE... are the files that PROBLEM names, in its folder or below. For a server with TLS and a token, set
// RAYMINE_TLS_CA to the path of the authority's certificate and RAYMINE_TOKEN to the token.

import { randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const [server, seconds, out, problem, ...named] = process.argv.slice(2);
const { RAYMINE_TLS_CA: authority, RAYMINE_TOKEN: token } = process.env;
if (!problem) {
  console.error("Usage: node client.js HOST:PORT SECONDS OUT PROBLEM FILE...");
  process.exit(2);
}

const protos = protoLoader.loadSync("raymine/v1/service.proto", {
  includeDirs: [fileURLToPath(new URL("..", import.meta.url))],
  enums: String,
  longs: Number,
  defaults: true,
});
const { JobService } = grpc.loadPackageDefinition(protos).raymine.v1;
const tls = authority ? grpc.credentials.createSsl(fs.readFileSync(authority)) : grpc.credentials.createInsecure();
const service = new JobService(server, tls);
const metadata = new grpc.Metadata();
if (token) metadata.set("authorization", `Bearer ${token}`);

/** The answer of a call that takes a callback. */
const answer = (call) =>
  new Promise((resolve, reject) => call((error, response) => (error ? reject(error) : resolve(response))));

/** Repeats a step while the server is away, for up to a minute. */
async function patiently(step) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await step();
    } catch (error) {
      if (error.code !== grpc.status.UNAVAILABLE || attempt === 60) throw error;
      await sleep(1000);
    }
  }
}

async function upload(file) {
  async function* pieces() {
    for await (const data of fs.createReadStream(file, { highWaterMark: 1 << 20 })) yield { data };
  }
  const stored = await answer((done) => pipeline(pieces, service.uploadFile(metadata, done)).catch(done));
  return stored.sha256;
}

async function submit() {
  const files = {};
  for (const file of [problem, ...named]) {
    const name = path.relative(path.dirname(problem), file).replaceAll(path.sep, "/");
    files[name] = await patiently(() => upload(file));
  }
  const spec = { files, problem: path.basename(problem), solve: { search: { timeSeconds: Number(seconds) } } };
  const request = { spec, requestId: randomUUID() }; // the id makes it safe to repeat
  return patiently(() => answer((done) => service.submitJob(request, metadata, done)));
}

function watch(jobId) {
  let afterSequence = 0;
  return patiently(async () => {
    for await (const event of service.watchJob({ jobId, afterSequence }, metadata)) {
      afterSequence = event.sequence;
      console.error(event.state, event.progress?.phase ?? "", event.progress?.objective ?? "");
      if (event.job) return event.job;
    }
  });
}

function download(jobId, name) {
  async function* bytes() {
    for await (const piece of service.downloadFile({ jobId, path: name }, metadata)) yield piece.data;
  }
  const target = path.join(out, path.normalize(`/${name}`)); // no name leads out of the folder
  fs.mkdirSync(path.dirname(target), { recursive: true });
  return patiently(() => pipeline(bytes, fs.createWriteStream(target)));
}

try {
  const job = await watch((await submit()).jobId);
  for (const output of job.outputs) await download(job.jobId, output.path); // a failed solve has its best plan
  if (job.state !== "SUCCEEDED") throw new Error(job.failure?.message ?? job.state);
  console.log(JSON.stringify({ jobId: job.jobId, objective: job.result.plan.figures.objective }));
} catch (error) {
  console.error(error.details ?? error.message);
  process.exitCode = 1;
} finally {
  service.close();
}
