// The same jobs through rrsync 3.5.0 and through the filter, with only the program's name changed on the line.
import { existsSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { shared } from "../support/client-script.js";
import { isolated, RSYNC, self } from "../support/machine.js";
import { needs } from "../support/needs.js";
import { JOBS, playground } from "../support/rsync-jobs.js";
import { startSshd } from "../support/sshd.js";

const RRSYNC = RSYNC["3.5.0"].replace(/rsync$/, "rrsync");

// The jobs that rrsync 3.5.0 gets right. It refuses the others, or leaves out FIFOs or hard links.
const RRSYNC_COMPLETES =
  /^(pull -aHAXS|push and pull|-R$|-F|--delete|--force|--remove|--files-from|--mkpath|--fake-super$|listing|--iconv$)/;

// What rrsync completes and we refuse on purpose. docs/filter.md has the reasons.
const DELIBERATE = [
  ["", "mknod tree/node c 1 3; r -a tree/node H:", "mknod"],
  ["-no-del", "cp -p tree/b.txt sub; r -a --force sub H:old/", "needs --delete"],
  ["", "r -a --max-alloc=0 H:tree/sub/ new", "--max-alloc"],
  ["", "r -a tree/sub 'H:~root'", "write ./~root"],
];

needs("root, and rsync 3.5 from apt", isolated && existsSync(RRSYNC))("whatever rrsync completes, we complete", () => {
  let server;
  let ground;
  let keys;
  const pair = (flags) => ({
    rrsync: shared(server.authorize(`${RRSYNC} ${flags} ${ground.root}`)),
    ours: shared(server.grant([...flags.split(" ").filter(Boolean), ground.root])),
  });
  beforeAll(async () => {
    server = await startSshd({ binds: { "/usr/bin/rsync": RSYNC["3.5.0"] } });
    ground = playground(self);
    keys = {
      ...pair("-absolute"),
      bare: shared(server.authorize(`cd ${ground.root} && eval "$SSH_ORIGINAL_COMMAND"`)),
    };
  });
  afterAll(() => server.stop());

  test.each(JOBS)("$name", async (job) => {
    const outcome = (key) => ground.attempt(job, keys[key], RSYNC["3.5.0"]);
    const [bare, ours, theirs] = [await outcome("bare"), await outcome("ours"), await outcome("rrsync")];
    expect([ours.status, ours.files], ours.stderr).toEqual([0, bare.files]);
    const right = theirs.status === 0 && isDeepStrictEqual(theirs.files, bare.files);
    expect(right, theirs.stderr).toBe(RRSYNC_COMPLETES.test(job.name));
  });

  test.each(DELIBERATE)("except, on purpose: %s %s", async (flags, script, reason) => {
    const { rrsync, ours } = pair(flags);
    expect((await ground.attempt({ script }, rrsync)).status).toBe(0);
    const { status, stderr } = await ground.attempt({ script }, ours);
    expect([status === 0, stderr]).toEqual([false, expect.stringContaining(reason)]);
  });
});
