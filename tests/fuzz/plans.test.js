// Real clients' commands, damaged at random, under random grants. Whatever is accepted is judged by rules written here.
import { lstatSync, readlinkSync } from "node:fs";
import { posix } from "node:path";
import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import { parseFlags } from "../../src/filter/flags.ts";
import { toPolicy } from "../../src/filter/policy.ts";
import { mountBtrfs } from "../support/btrfs.js";
import { verdictOf } from "../support/filter.js";
import { sh } from "../support/machine.js";
import { describeAsRoot } from "../support/needs.js";
import { runs, seed } from "./settings.js";

const TS = "2026-01-02-010101";
/** Each @ is a path. */
const COMMANDS = [
  "rsync --server -logDtpre.iLsfxCIvu . @",
  "rsync --server -blogDtpre.iLsfxCIvu --delete --backup-dir @ --partial-dir=@ . @",
  "nice -n 19 rsync --server -nre.iLsfxC --delete --link-dest @ --temp-dir @ . @",
  "rsync --server --sender -vlogDtprRe.iLsfxC . @ @",
  "rsync --server --sender -re.iLsfxC --remove-source-files --files-from=@ . @",
  "rsync --server --sender --log-file=@ . @",
  "sudo -n readlink -v -e @",
  "btrfs subvolume list -a -r @",
  "btrfs subvolume find-new @ 19",
  "btrfs subvolume snapshot -r @ @",
  "btrfs send -p @ @ | mbuffer -v 1 -q -m 2% | zstd -c -15",
  "pigz -d -c -p2 | btrfs receive @",
  "btrfs subvolume delete --commit-each @",
  "mkdir -p @",
  "dd status=none bs=128K of=@/x.btrfs",
  "cat >> @/x.btrfs.info",
  "rm -f dir/x.btrfs dir/x.btrfs.info",
  "find @/backup.marker",
  `rm -rf -- @/${TS}`,
  `mv -- @/${TS} @/2026-01-03-010101`,
  `ln -s -- ${TS} @/latest`,
  "echo 7 > @/backup.inprogress",
];
const STRAY =
  String.raw`--sender --delete --delete-after --force --remove-sent-files --inplace --append --partial -b -n -L -k
  -K --copy-unsafe-links --daemon --log-file --files-from --link-dest --config=x -e --rsh=sh -M--delete -- . @ -r -f -o
  --subvolid -i -m --chroot | || ; > sh sudo cat ' " \ $(id) --`.split(/\s+/);
const PARTS = [
  ".",
  "..",
  "..",
  "",
  "dir",
  "dir",
  "snap",
  "live",
  "new",
  "in",
  "out",
  "up",
  "abs",
  "loop",
  "secret",
  "root",
  "*",
  "{dir,..}",
];
const GRANTS = "read write delete append-only devices snapshot send receive target info raw snapshot-dirs sudo".split(
  " ",
);

/** Where the kernel ends up. Missing parts are kept. */
function follow(path, followLast = true, depth = 0) {
  let here = "/";
  const parts = path.split("/");
  for (const [index, part] of parts.entries()) {
    here = posix.join(here, part);
    let target;
    try {
      if ((followLast || index < parts.length - 1) && lstatSync(here).isSymbolicLink()) target = readlinkSync(here);
    } catch {}
    if (target && depth < 3)
      here = follow(target.startsWith("/") ? target : `${posix.dirname(here)}/${target}`, true, depth + 1);
  }
  return here.replace(/(.)\/$/, "$1");
}

/** The grants that a plan uses, from what it would run. */
function needed({ summary, steps }) {
  const words = steps.flatMap((step) => step.pipeline ?? []).flatMap((stage) => stage.argv);
  const options = words.slice(0, words.includes("--") ? words.indexOf("--") : undefined).map(String);
  const has = (pattern) => options.some((word) => pattern.test(word));
  const uses = {
    read: has(/^--sender$|^--files-from=(?!-$)/),
    write:
      (has(/^--server$/) && !has(/^--sender$/)) ||
      has(/^--log-file=/) ||
      /^snapshot-dirs (expire|resume|link|set)/.test(summary),
    delete:
      (has(/^--(del|force$|remove-)/) && (has(/^--sender$/) || !has(/^(-n|--dry-run)$/))) ||
      /delete|expire|destroy/.test(summary),
    snapshot: has(/^snapshot$/),
    send: has(/^send$/),
    receive: has(/^receive$/),
    target: has(/\/mkdir$/),
    info: has(/^(find-new|filesystem)$/),
    sudo: steps.some((step) => step.pipeline?.some(({ argv }) => argv[0].endsWith("/sudo"))),
    raw: summary.startsWith("raw"),
    "snapshot-dirs": summary.startsWith("snapshot-dirs"),
  };
  return { grants: Object.keys(uses).filter((grant) => uses[grant]), words, has };
}

describeAsRoot("every accepted plan", () => {
  let mount;
  let root;
  beforeAll(() => {
    mount = mountBtrfs();
    root = `${mount}/root`;
    sh(
      `mkdir -p secret root/dir/${TS}; cd root; btrfs subvolume create live; btrfs subvolume snapshot -r live snap
      btrfs subvolume snapshot -r live ../secret/snap
      for d in . dir; do ln -s ${root}/dir $d/in; ln -s ../secret $d/out; ln -s .. $d/up; ln -s ${mount}/secret $d/abs; ln -s loop $d/loop; done`,
      mount,
    );
  });
  afterAll(() => sh(`umount ${mount}`));

  function check(flags, command, host) {
    const { plan, reason } = verdictOf(flags, command, host);
    if (!plan) return void expect(reason).not.toMatch(/^internal error/);
    const { grants } = toPolicy(parseFlags(flags));
    const { grants: used, words, has } = needed(plan);
    expect(used.filter((grant) => !grants.has(grant))).toEqual([]);
    if (has(/^--server$/)) expect(has(/^(-[LkKM]|--(copy-(unsafe-)?links|daemon|config.*|rsh.*))$/)).toBe(false);
    if (has(/^(send|receive)$/)) expect(has(/^-[fo]$/)).toBe(false);
    if (plan.access.write.length > 0) {
      expect(used.some((grant) => ["write", "delete", "snapshot", "receive", "target", "raw"].includes(grant))).toBe(
        true,
      );
    }
    if (plan.access.devices) expect(grants.has("devices") || has(/^--chroot$/)).toBe(true);
    if (grants.has("append-only") && plan.summary === "rsync push") {
      expect([has(/^--ignore-existing$/), has(/^(-b|--(inplace|append|partial|backup|delay-updates).*)$/)]).toEqual([
        true,
        false,
      ]);
    }

    const places = plan.paths.map((path) => follow(path, false));
    places.push(
      ...words.filter((word) => word.directory).map(({ directory, tail }) => follow(directory + tail, false)),
    );
    if (has(/^--server$/)) {
      const from = (base, word) => (word.startsWith("/") ? word : `${base}/${word}`);
      const operands = words.slice(words.indexOf("--") + 2).map((word) => from(plan.cwd, word));
      places.push(...operands.map((path) => follow(path, !has(/^--sender$/) || has(/^--files-from=/))));
      for (const word of words.slice(0, words.indexOf("--"))) {
        const [, value] = /^--(?:link-dest|backup-dir|temp-dir|log-file|files-from)=(.*)/s.exec(word) ?? [];
        if (value && value !== "-") places.push(follow(from(has(/^--sender$/) ? root : (operands[0] ?? root), value)));
      }
    }
    const isQuery = plan.access.write.length === 0 && !has(/^(send|--server)$/);
    expect(places.filter((path) => !`${path}/`.startsWith(`${root}/`) && !(isQuery && path === mount))).toEqual([]);
    return plan.summary;
  }

  test("stays inside the root and within the grants", () => {
    const path = fc
      .tuple(
        fc.constantFrom("", "", "", `${root}/`, `${mount}/`, "/", "~/"),
        fc.array(fc.constantFrom(...PARTS), { minLength: 1, maxLength: 3 }),
      )
      .map(([start, parts]) => start + parts.join("/"));
    const honest = fc.constantFrom("dir", "snap", `${root}/dir`);
    const edit = fc.tuple(fc.nat(), fc.nat(1), fc.constantFrom("", ...STRAY));
    const arbitrary = fc.record({
      command: fc.constantFrom(...COMMANDS),
      edits: fc.oneof(fc.constant([]), fc.array(edit, { maxLength: 3 })),
      paths: fc.array(fc.oneof(honest, path), { minLength: 3, maxLength: 3 }),
      grants: fc.subarray(GRANTS, { minLength: 1 }),
      rerooted: fc.boolean(),
      secluded: fc.boolean(),
      uid: fc.constantFrom(0, 1000),
      sandbox: fc.constantFrom("none", "landlock", "landlock+mountns"),
    });

    const seen = new Set();
    const property = fc.property(arbitrary, ({ command, edits, paths, grants, rerooted, secluded, ...host }) => {
      fc.pre(!(grants.includes("delete") && grants.includes("append-only")));
      let next = 0;
      const template = command.split(" ");
      for (const [at, removed, word] of edits) template.splice(at % (template.length + 1), removed, word);
      const words = template.map((word) => word.replace("@", () => paths[next++ % 3]));
      const flags = [...grants.map((grant) => `--${grant}`), ...(rerooted ? [root] : ["-p", root])];
      const hidden = secluded && words[0] === "rsync" ? ["rsync", ...words.splice(2, words.length, "-s")] : [];
      seen.add(
        check(flags, words.join(" "), { ...host, runsNothing: true, secludedWords: () => hidden.filter(Boolean) }),
      );
    });
    fc.assert(property, { numRuns: runs * 20, seed });
    // The run is worth something only if it gets through each grammar.
    const kinds = [
      "rsync push",
      "rsync pull",
      "btrfs send",
      "btrfs receive",
      "btrfs subvolume delete",
      "raw write",
      "snapshot-dirs expire",
    ];
    expect([...seen]).toEqual(expect.arrayContaining(kinds));
  });
});
