// The same jobs through ssh_filter_btrbk.sh and through the filter, with only the program's name changed on the line.
import { afterAll, beforeAll, expect, test } from "vitest";
import { BTRBK_SCRIPT, btrbkLab, PRUNE } from "../support/btrfs.js";
import { sh } from "../support/machine.js";
import { describeAsRoot } from "../support/needs.js";
import { manifest } from "../support/trees.js";

// Each row: a subvolume's name, btrbk's settings, and whether the script of btrbk 0.32.5 completes the job.
const JOBS = [
  ["home", "", true],
  ["home", "btrfs_commit_delete yes; compat busybox", true],
  ["home", "stream_compress pigz; stream_compress_threads 2; stream_buffer_remote 16m; rate_limit_remote 50m", true],
  ["home", "stream_compress zstd; stream_compress_level 15", true],
  ["home", "backend_remote btrfs-progs-sudo", true],
  ["my home", "", true],
  ["home", "stream_compress zstd; stream_compress_long 27; stream_compress_adapt yes", false],
  ["home", "stream_buffer_remote 2%", false],
  ["it's", "", false],
  ["a&b [1] (2)", "", false],
];

// What the script completes and we refuse on purpose, on a source whose root is R. docs/filter.md has the reasons.
const DELIBERATE = [
  ["btrfs subvolume snapshot R/home R/copy", "must make a read-only snapshot"],
  ["btrfs send -p R/one R/two R/three", "is one argument too many"],
  ["btrfs subvolume delete R/home", "is a writable subvolume"],
  ["btrfs subvolume show /ELSEWHERE", "leads outside the roots"],
];

describeAsRoot("whatever ssh_filter_btrbk.sh completes, we complete", () => {
  let lab;
  beforeAll(async () => {
    lab = await btrbkLab();
  });
  afterAll(() => lab.stop());

  const both = (name, sudo) => {
    const more = `--compress --log ${sudo ? "--sudo" : ""}`;
    const flags = { source: more, target: more, name };
    const authorize = (words) => lab.server.authorize([BTRBK_SCRIPT, ...words].join(" "));
    return { script: lab.job({ ...flags, authorize }), ours: lab.job(flags) };
  };

  /** A full backup, then an incremental one that prunes it. */
  async function completes(job, settings) {
    const first = await job.btrbk(["run"], settings);
    job.change();
    const second = await job.btrbk(["run"], `${PRUNE}; ${settings}`);
    const [backup, ...more] = job.backups();
    if (first.status !== 0 || second.status !== 0 || !backup || more.length > 0) return false;
    return manifest(`${job.root}/${backup}`) === manifest(job.live);
  }

  test.each(JOBS)("%s: %s", async (name, settings, byScript) => {
    const { script, ours } = both(name, settings.includes("sudo"));
    expect(await Promise.all([completes(script, settings), completes(ours, settings)])).toEqual([byScript, true]);
  });

  test.each(DELIBERATE)("except, on purpose: %s", async (command, reason) => {
    const send = ({ keys, from }) => keys.source.ssh(command.replace(/\bR\b/g, from).replace("/ELSEWHERE", lab.backup));
    const { script, ours } = both("home");
    sh("for name in one two three; do btrfs subvolume snapshot -r home $name; done", script.from);
    expect((await send(script)).status).toBe(0);
    expect(await send(ours)).toMatchObject({ status: 255, stderr: expect.stringContaining(reason) });
  });
});
