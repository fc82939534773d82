// Times link, list and doctor on 10,000 keys, and finds the peak memory of log on a 1 GB log.
// Run it as root: npm run -s build && sh scripts/isolate.sh node bench/keys.js [keys|log]
// Environment: ROUNDS, LOG_MIB.
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFileSync, chownSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { join } from "node:path";
import { addAccount, CLI, scratch } from "../tests/support/machine.js";

const [KEYS, RUNS, LOG_BYTES] = [
  10_000,
  Number(process.env.ROUNDS ?? 9),
  Number(process.env.LOG_MIB ?? 1024) * 2 ** 20,
];
const account = addAccount();
const folder = scratch(account);

function newKey() {
  const blob = Buffer.concat([Buffer.from("\0\0\0\x0bssh-ed25519\0\0\0\x20"), randomBytes(32)]);
  return `ssh-ed25519 ${blob.toString("base64")}`;
}

/** Standard output goes down a pipe, as it would to a pager or jq. */
function node(args, stdout = "pipe") {
  const started = performance.now();
  // A fresh environment: a variable such as NODE_EXTRA_CA_CERTS slows Node's start.
  const result = spawnSync(process.execPath, args, {
    env: { PATH: process.env.PATH },
    stdio: ["ignore", stdout, "pipe"],
    maxBuffer: 2 ** 28,
  });
  if (result.status !== 0) throw new Error(`${args.join(" ")} failed: ${result.stderr}${result.stdout}`.slice(0, 2000));
  return { ...result, milliseconds: performance.now() - started };
}

const syncgate = (command, ...args) => [CLI, command, "--user", account.name, ...args];
const row = (label, value) => console.log(`${label.padEnd(34)}${value}`);

function timeKeys() {
  // Every entry is one that link wrote, with a key, a name and an existing root of its own.
  const first = newKey();
  const link = (key, name) => syncgate("link", "--key", key, "--name", name, "--path", join(folder, name));
  const { entry, file } = JSON.parse(node([...link(first, "key-0"), "--json"]).stdout);
  const lines = [entry];
  for (let index = 1; index < KEYS; index++) {
    mkdirSync(join(folder, `key-${index}`));
    chownSync(join(folder, `key-${index}`), account.uid, account.gid);
    lines.push(entry.replaceAll("key-0", `key-${index}`).replace(first, newKey()));
  }
  writeFileSync(file, `${lines.join("\n")}\n`);

  const jobs = {
    "an empty Node program": () => ["-e", "0"],
    link: (run) => link(newKey(), `new-${run}`),
    list: () => syncgate("list"),
    "list --json": () => syncgate("list", "--json"),
    doctor: () => syncgate("doctor"),
  };
  const times = Object.fromEntries(Object.keys(jobs).map((name) => [name, []]));
  for (let run = 0; run < RUNS; run++) {
    for (const [name, args] of Object.entries(jobs)) times[name].push(node(args(run)).milliseconds);
  }
  if (readFileSync(file, "utf8").split("\n").length !== KEYS + RUNS + 1) throw new Error("link lost or added a line");
  console.log(`${KEYS} keys, median of ${RUNS} runs`);
  for (const [name, all] of Object.entries(times)) row(name, `${all.sort((a, b) => a - b)[RUNS >> 1].toFixed(0)} ms`);
}

function measureLog() {
  const file = join(folder, "auth.log");
  const record = (index) =>
    `${new Date(1.9e12 + index * 1000).toISOString()} host syncgate-filter[${index}]: ACCEPT name=key-${index} ` +
    `account=backup client=192.0.2.${index % 250} sandbox=landlock reason="rsync push" ` +
    'command="rsync --server -logDtpre.iLsfxCIvu . site/"\n';
  const block = Array.from({ length: KEYS }, (_, index) => record(index)).join("");
  const blocks = Math.ceil(LOG_BYTES / block.length);
  for (let count = 0; count < blocks; count++) appendFileSync(file, block);

  const reportPeak = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';
  console.log(
    `\nA log of ${(statSync(file).size / 2 ** 30).toFixed(2)} GiB, with ${blocks * KEYS} records of ${KEYS} keys`,
  );
  for (const args of [["--summary", "--json"], [], ["--json"]]) {
    const summary = args.includes("--summary");
    const result = node(["--import", reportPeak, CLI, "log", "--file", file, ...args], summary ? "pipe" : "ignore");
    if (summary && JSON.parse(result.stdout).some(({ accepted }) => accepted !== blocks))
      throw new Error("log miscounted");
    const megabytes = (Number(result.stderr) * 1024) / 1e6;
    row(
      ["log", ...args].join(" "),
      `${megabytes.toFixed(0)} MB at the peak, ${(result.milliseconds / 1000).toFixed(1)} s`,
    );
  }
}

console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0].model}\n`);
if (process.argv[2] !== "log") timeKeys();
if (process.argv[2] !== "keys") measureLog();
