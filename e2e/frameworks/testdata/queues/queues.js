// Starts each queue as an application would, adds a job, and prints how many it then holds.
const PgBoss = require("pg-boss");
const { makeWorkerUtils } = require("graphile-worker");

async function main() {
  const connectionString = process.env.DIRECT_URL;

  const boss = new PgBoss({ connectionString, supervise: false, schedule: false });
  await boss.start();
  await boss.createQueue("mail");
  await boss.send("mail", {});
  console.log("pg-boss:", await boss.getQueueSize("mail"));
  await boss.stop({ graceful: false });

  const worker = await makeWorkerUtils({ connectionString });
  await worker.migrate();
  await worker.addJob("mail", {});
  const { rows } = await worker.withPgClient((client) => client.query("SELECT count(*) FROM graphile_worker.jobs"));
  console.log("graphile-worker:", rows[0].count);
  await worker.release();
}

main();
