// Starts each queue as an application would, and waits until it has run a job. It leaves another for later, and prints how many are left.
const PgBoss = require("pg-boss");
const { makeWorkerUtils, run } = require("graphile-worker");

const connectionString = process.env.OWNER_POOLED_URL;

async function pgBoss() {
  const boss = new PgBoss({ connectionString });
  await boss.start();
  await boss.createQueue("mail");
  await boss.createQueue("later");
  await boss.send("mail", { to: "pg-boss" });
  const { data } = await new Promise((resolve) => boss.work("mail", async ([job]) => resolve(job)));
  await boss.send("later", {});
  console.log(`${data.to}:`, await boss.getQueueSize("later"));
  await boss.stop({ graceful: false });
}

async function graphileWorker() {
  let mail;
  const received = new Promise((resolve) => (mail = resolve));
  const runner = await run({ connectionString, taskList: { mail: async (payload) => mail(payload) } });
  await runner.addJob("mail", { to: "graphile-worker" });
  const { to } = await received;
  await runner.addJob("later", {});
  await runner.stop();
  const utils = await makeWorkerUtils({ connectionString });
  const { rows } = await utils.withPgClient((client) => client.query("SELECT count(*) FROM graphile_worker.jobs WHERE task_identifier = 'later'"));
  console.log(`${to}:`, rows[0].count);
  await utils.release();
}

pgBoss().then(graphileWorker);
