// The time that each filter adds to one connection, through real sshd, with the sandbox and syslog on.
import { writeFileSync } from "node:fs";
import { BTRBK_SCRIPT } from "../tests/support/btrfs.js";
import { shared } from "../tests/support/client-script.js";
import { addAccount, run, scratch, self, writeTree } from "../tests/support/machine.js";
import { startSshd } from "../tests/support/sshd.js";
import { race, report, UNFILTERED } from "./race.js";

const ROUNDS = Number(process.env.ROUNDS ?? 101);
const server = await startSshd();
const local = writeTree(scratch(), { file: "data" });
writeFileSync(`${local}/empty.cjs`, "");

/** One SSH connection stays open for each key, which keeps the handshake's noise out. */
async function compare(title, keys, job) {
  const contenders = Object.entries(keys).map(([name, key]) => [name, job(shared(key))]);
  const { "no filter": base, ...others } = await race(Object.fromEntries(contenders), ROUNDS);
  report(`${title}, no filter`, base, "ms");
  for (const [name, time] of Object.entries(others)) report(`  ${name} adds`, time - base, "ms");
  return (name) => others[name] - base;
}

for (const [who, account] of Object.entries({ root: self, "a plain user": addAccount({ shell: "/bin/bash" }) })) {
  const root = scratch(account);
  const keys = {
    "no filter": server.authorize(`cd ${root}; ${UNFILTERED}`, account),
    "an empty Node program": server.authorize(
      `${process.execPath} ${local}/empty.cjs; cd ${root}; ${UNFILTERED}`,
      account,
    ),
    rrsync: server.authorize(`/usr/bin/rrsync ${root}`, account),
    syncgate: server.grant(["--write", "--sandbox", "require", "-p", root], account),
  };
  const push = (rsh) => () => run("rsync", ["-e", rsh, "-tI", `${local}/file`, "127.0.0.1:"]);
  const added = await compare(`a one-file push as ${who}`, keys, push);
  report("  syncgate / rrsync", added("syncgate") / added("rrsync"));
}

const keys = {
  "no filter": server.authorize(UNFILTERED),
  "ssh_filter_btrbk.sh": server.authorize(`${BTRBK_SCRIPT} --log --target -p ${local}`),
  syncgate: server.grant(["--target", "--sandbox", "require", "-p", local]),
};
const query = (rsh) => () => run("ssh", [...rsh.split(" ").slice(1), "127.0.0.1", `readlink -v -e '${local}'`]);
await compare("one btrbk query", keys, query);
await server.stop();
process.exit();
