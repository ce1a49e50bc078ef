// "borrow" and "label" with the built server, bankd and clients.
import assert from "node:assert/strict";
import { iccidOf, imsiOf, makeChallenge, secondProfileOf } from "../../src/soft_card/soft_card.ts";
import { enableProfile } from "../bankd/commands.ts";
import { dist, freePort, Program, run, tempDir } from "../support/program.ts";
import { Terminal } from "../support/terminal.ts";
import { sleep, until } from "../support/wait.ts";
import { CARDS, READ, startLab } from "./lab.ts";

const sh = (script) => ["--", "sh", "-c", script];
/** A job that says when it runs, and ends with the first line of its input. */
const JOB = sh('echo "running $REMSIM_ICCID"; read code; exit $code');
const trapping = (signals) =>
  sh(`for s in ${signals}; do trap "echo got $s" $s; done; echo running; until read x; do :; done`);

/** A lab whose first card is German, with client 1 as a modem. */
async function labWithModem(options?) {
  const lab = await startLab(options);
  await lab.must("label", CARDS[0], "country=DE");
  const german = ["--where", "country=de"];
  return Object.assign(lab, {
    modem: lab.shell(1),
    german,
    async startJob(flags = [], command = JOB) {
      const job = lab.start("borrow", ...german, "--ready", "card", ...flags, "C1:0", ...command);
      await job.waitFor(/running/, "stdout");
      return job;
    },
  });
}

Deno.test("labels are set, removed, loaded from a spreadsheet and searched, and stay text", async () => {
  await using lab = await startLab();
  const note = "a\u009b31m\u202e\x1b=b";
  await lab.must("label", CARDS[0], "country=DE", "old=1", `note=${note}`);
  assert.equal(await lab.must("label", CARDS[0], "old="), `Removed 1 label of ${CARDS[0]}\n`);
  const sheet = `${lab.path}/sheet.csv`;
  const rows = `Order 7\n\nICCID;Country;PIN1;Ki\n${CARDS[1]};Denmark;4711;00ff\n`;
  Deno.writeTextFileSync(sheet, `${rows}8.94902E+18;FR;4711;00ff\n`);
  const refused = await lab.call("label", "--csv", sheet);
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /line 5: a spreadsheet has rounded/);
  assert.deepEqual(await lab.get("labels"), { [CARDS[0]]: { country: "DE", note } });
  Deno.writeTextFileSync(sheet, rows);
  assert.deepEqual(await lab.call("label", "--csv", sheet), {
    code: 0,
    stdout: "Labelled 1 card with country\n",
    stderr: "Left out the columns of secrets: PIN1, Ki\n",
  });

  const chosen = async (...conditions) => {
    const flags = conditions.flatMap((condition) => ["--where", condition]);
    return JSON.parse(await lab.must("cards", "--json", ...flags)).cards.map(({ iccid }) => iccid);
  };
  assert.deepEqual(await chosen("Country=de*"), CARDS.slice(0, 2));
  assert.deepEqual(await chosen("country=de*", "country=DE"), [CARDS[0]]);
  assert.deepEqual(await chosen(`imsi=${imsiOf(2)}`, "bank=1"), [CARDS[2]]);
  assert.deepEqual(await chosen("country=FR"), []);
  await lab.must("label", CARDS[3], "disabled=bent");
  assert.match(await lab.must("cards"), /^B1:3 +\d+ +free, disabled /m);
  for (const words of [["label"], ["label", "--json"], ["cards", "--json"], ["map", "export"]]) {
    assert.match(await lab.must(...words), /^[\n -~]*31m[\n -~]*$/, words.join());
  }
  for (const words of [["Country=DE"], ["country"], ["bank=2"], [`a=${"x".repeat(201)}`]]) {
    assert.equal((await lab.call("label", CARDS[0], ...words)).code, 2, words[0]);
  }
});

Deno.test("the command runs once the modem is ready, and the card is then returned", async () => {
  await using lab = await labWithModem();
  const script = 'echo "$REMSIM_ICCID $REMSIM_CLIENT $0"; exit 7';
  const job = lab.start("borrow", ...lab.german, "1:0", ...sh(script), "$HOME; --help");
  await lab.modem.waitFor(/Card inserted/);
  assert.match(await lab.must("map", "list"), /C1:0 .* lent to \S+@\S+$/m);
  assert.equal(job.stdout, "");
  await lab.modem.ask(READ);
  assert.deepEqual([await job.exit(), job.stdout], [7, `${CARDS[0]} C1:0 $HOME; --help\n`]);
  assert.deepEqual(await lab.get("maps"), []);

  // What the same modem did with the same card for an earlier job does not count.
  const authenticating = lab.start(
    "borrow",
    ...lab.german,
    "--ready",
    "authenticated",
    "C1:0",
    "true",
  );
  await lab.modem.waitFor(/Card inserted/, "stderr", 2);
  await lab.modem.ask("00a4040c07a0000000871002");
  await lab.must("cards");
  assert.equal(authenticating.code, undefined);
  await lab.modem.ask(makeChallenge().command.toHex());
  assert.equal(await authenticating.exit(), 0);
  const late = await lab.call("borrow", ...lab.german, "--wait", 1, "C1:0", "true");
  assert.equal(late.code, 122);
  assert.match(late.stderr, /C1:0 was not ready within 1 s\.\n.* C1:0 has (not got )?the card/);
  assert.deepEqual(await lab.get("maps"), []);
});

Deno.test("each way to fail has its exit code, and leaves no lease", async () => {
  await using lab = await labWithModem();
  const expect = async (code, pattern, ...words) => {
    const result = await lab.call("borrow", "--ready", "card", ...words);
    assert.deepEqual([result.code, result.stdout], [code, ""], result.stderr);
    assert.match(result.stderr, pattern);
  };
  Deno.writeTextFileSync(`${lab.path}/plain`, "");
  await expect(120, /country=FR/i, "--where", "country=FR", "C1:0", "true");
  await expect(125, /Connection refused/, "-p", freePort(), "C1:0", "true");
  await expect(125, /Cannot read/, "--token-file", `${lab.path}/none`, "C1:0", "true");
  await expect(126, /Cannot run/, "C1:0", `${lab.path}/plain`);
  await expect(126, /Cannot run/, "C1:0", lab.path);
  await expect(127, /not found/, "C1:0", "no-such-command");
  await expect(128 + 9, /Lent/, "C1:0", ...sh("kill -9 $$"));
  await expect(2, /Expected a client and a command/, "C1:0");
  assert.deepEqual(await lab.get("maps"), []);

  await lab.startJob(["--owner", "ci-4711"]);
  await expect(121, /ci-4711/, ...lab.german, "--wait", 0.2, "C2:0", "true");
  await expect(121, /ci-4711/, "--wait", 0, "C1:0", "true");
});

Deno.test("a waiting job gets the card of one that ends or is killed, unless it has gone itself", async () => {
  await using lab = await labWithModem();
  const first = await lab.startJob();
  const queue = async (owner) => {
    const flags = [...lab.german, "--ready", "card", "--ttl", 3, "--owner", owner];
    const job = lab.start("borrow", ...flags, "C1:0", ...JOB);
    await job.waitFor(/Waiting/);
    return job;
  };
  const [gone, second, third] = [await queue("gone"), await queue("second"), await queue("third")];
  gone.kill("SIGINT");
  assert.deepEqual([await gone.exit(), gone.stdout], [130, ""]);
  first.write("0\n");
  assert.equal(await first.exit(), 0);
  await second.waitFor(/running/, "stdout");
  assert.deepEqual((await lab.get("leases")).map(({ owner }) => owner), ["second"]);
  second.kill("SIGKILL");
  await third.waitFor(/running/, "stdout");
});

Deno.test("signals are passed on, once each, and a lease that is ended stops the command", async () => {
  await using lab = await labWithModem();
  const signals = ["TERM", "INT", "HUP", "QUIT", "USR1", "USR2"];
  const job = await lab.startJob([], trapping(signals.join(" ")));
  for (const signal of signals) {
    job.kill(`SIG${signal}`);
    await job.waitFor(new RegExp(`got ${signal}`), "stdout");
  }
  assert.match(
    await lab.must("map", "remove", "C1:0"),
    /^Removed the map of C1:0, a lease of \S+@/,
  );
  await job.waitFor(/got TERM/, "stdout", 2);
  // The late return must leave the next job's lease alone.
  await lab.startJob(["--owner", "next"]);
  job.write("\n");
  assert.equal(await job.exit(), 123);
  assert.match(job.stderr, /Lost the lease/);
  assert.deepEqual((await lab.get("leases")).map(({ owner }) => owner), ["next"]);
});

Deno.test("under nohup, a hangup ends neither the lease nor the command", async () => {
  await using lab = await labWithModem();
  const words = ["borrow", "-p", lab.restPort, "--ready", "card", "C1:0", ...sh("echo $$; read x")];
  await using job = new Program("/usr/bin/nohup", [dist("osmo-remsim"), ...words]);
  const [pid] = await job.waitFor(/\d+(?=\n)/, "stdout");
  job.kill("SIGHUP");
  Deno.kill(Number(pid), "SIGHUP");
  await lab.must("peers");
  job.write("\n");
  assert.equal(await job.exit(), 0);
});

Deno.test("on a terminal, Ctrl-C reaches the command once, and so does a SIGINT to borrow alone", async () => {
  await using lab = await labWithModem();
  const script = `${lab.path}/job`;
  const text =
    "n=0; trap 'n=$((n+1)); echo int $n' INT; echo $PPID >>$0.pid; echo running; until read x; do :; done; echo got $n";
  Deno.writeTextFileSync(script, text);
  const line = `${dist("osmo-remsim")} borrow -p ${lab.restPort} --ready card C1:0 sh ${script}`;
  // The terminal's own shell must outlive the Ctrl-C.
  await using terminal = await Terminal.open(`true; trap : INT; ${line}`);
  await terminal.shows(/running/);
  await terminal.type("C-c");
  await terminal.shows(/int 1/);
  // Longer than borrow waits before it passes a signal on.
  await sleep(1500);
  Deno.kill(Number(/\d+/.exec(Deno.readTextFileSync(`${script}.pid`))![0]), "SIGINT");
  await terminal.shows(/int 2/);
  await sleep(1500);
  await terminal.type("Enter");
  await terminal.shows(/got 2\s+exit code 0/);
});

Deno.test("a lease outlives its ttl and a restart of the server, but not a server that stays away", async () => {
  await using lab = await labWithModem();
  const short = await lab.startJob(["--ttl", 3]);
  await sleep(3500);
  assert.equal((await lab.get("leases")).length, 1);
  await lab.killServer();
  assert.equal(await short.exit(), 123);
  assert.match(short.stderr, /could not be renewed for 3 s/);

  await lab.startServer();
  const job = await lab.startJob();
  const waiter = lab.start("borrow", ...lab.german, "--ready", "card", "C1:0", "true");
  await waiter.waitFor(/Waiting/);
  await lab.modem.ask(READ);
  const insertions = lab.modem.insertions();
  await lab.killServer();
  await lab.startServer();
  await until("the client", async () => (await lab.get("clients")).length > 0);
  await lab.modem.ask(READ);
  assert.equal(lab.modem.insertions(), insertions);
  job.write("0\n");
  assert.deepEqual([await job.exit(), await waiter.exit()], [0, 0], job.stderr + waiter.stderr);
});

Deno.test("a job that asks again keeps its place in the queue", async () => {
  await using lab = await labWithModem();
  const first = await lab.startJob();
  const order = [];
  const ask = async (waited) => {
    const url = `http://127.0.0.1:${lab.restPort}/api/backend/v1/leases`;
    const body = { client: { clientId: 1, slotNr: 0 }, where: { country: "DE" }, wait: 30, waited };
    const { id } = await (await fetch(url, { method: "POST", body: JSON.stringify(body) })).json();
    order.push(waited);
    await (await fetch(`${url}/${id}`, { method: "DELETE" })).text();
  };
  const asking = [100, 0, 300, 200].map(ask);
  await lab.must("peers");
  first.write("0\n");
  await Promise.all(asking);
  assert.deepEqual(order, [300, 200, 100, 0]);
});

Deno.test("the borrow token is enough, and the command gets the caller's environment", async () => {
  using directory = tempDir();
  const [admin, job] = ["admin", "job"].map((name) => {
    Deno.writeTextFileSync(`${directory.path}/${name}`, name);
    return `${directory.path}/${name}`;
  });
  await using lab = await startLab({
    serverFlags: ["--token-file", admin, "--borrow-token-file", job],
  });
  lab.shell(1);
  await until(
    "a card",
    async () => (await lab.must("cards", "--token-file", job)).includes(CARDS[0]),
  );
  const flags = ["borrow", "-p", lab.restPort, "--ready", "card"];
  const env = { PATH: Deno.env.get("PATH"), HOME: Deno.env.get("HOME"), DENO_DIR: "/theirs" };
  const { code, stdout } = await run(
    "osmo-remsim",
    [...flags, "--token-file", job, "C1:0", "env"],
    {
      env,
      clearEnv: true,
    },
  );
  assert.equal(code, 0);
  assert.deepEqual(stdout.match(/^(DENO|OSMO).*/gm), ["DENO_DIR=/theirs"]);
  assert.equal((await run("osmo-remsim", [...flags, "C1:0", "true"])).code, 125);
  assert.match((await lab.call("label", "--token-file", job, CARDS[0], "a=b")).stderr, /HTTP 403/);
});

Deno.test("a server that hangs after it has answered ends the job", async () => {
  await using lab = await labWithModem();
  const job = await lab.startJob(["--ttl", 2]);
  lab.server.kill("SIGSTOP");
  assert.equal(await job.exit(), 123);
});

Deno.test("an eSIM whose job has switched its profile is not lent to another until it is returned", async () => {
  await using lab = await labWithModem({ cardCount: 1 });
  const job = await lab.startJob();
  const second = iccidOf(secondProfileOf(0));
  for (const command of enableProfile(second)) await lab.modem.ask(command);
  lab.modem.kill("SIGKILL");
  await until("the new ICCID", async () => {
    const [{ iccid, inUse }] = await lab.get("cards");
    return iccid === second && !inUse;
  });
  const ask = (wait) =>
    lab.server.rest("POST", "/leases", { client: { clientId: 5, slotNr: 0 }, wait });
  assert.equal((await ask(0)).json.reason, "noneFree");
  const waiting = ask(30);
  job.write("0\n");
  assert.equal((await waiting).json.iccid, second);
});
