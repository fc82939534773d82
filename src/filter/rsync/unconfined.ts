import { readdirSync } from "node:fs";
import { type Bytes, toBuffer } from "../bytes.ts";
import { entryAt, NO_WAY_IN, type Roots, realPath } from "../paths.ts";
import { refuse, unless } from "../refusal.ts";
import type { Given } from "./arguments.ts";

// Where neither the kernel nor rsync itself holds a transfer to the roots. These checks stop what a stock client
// can do there. An altered one can still follow a symlink that it has stored; docs/security.md says so.

const WITHOUT = "without a sandbox or rsync 3.5";

/** With these, a push goes through a symlink that stands where it expects a directory, instead of replacing it. */
const THROUGH_SYMLINKS =
  /^--(link-dest|copy-dest|compare-dest|backup-dir|partial-dir|temp-dir|delay-updates|ignore-existing)\b/;

export function checkUnconfinedPull(options: readonly Given[]): void {
  if (options.some(({ option }) => option.name === "files-from"))
    refuse("--files-from", `could follow a symlink out of the roots ${WITHOUT}`);
}

/** `options` are those that rsync will get, and `paths` the places that they and the destination name. */
export function checkUnconfinedPush(options: readonly Bytes[], paths: readonly Bytes[], roots: Roots): void {
  if (options.includes("--no-implied-dirs"))
    refuse("--no-implied-dirs", `could follow a symlink out of the roots ${WITHOUT}`);
  const risky = options.map((option) => THROUGH_SYMLINKS.exec(option)?.[0]).find(Boolean);
  const pending = risky ? [...new Set(paths)] : [];
  for (let directory = pending.pop(); directory !== undefined; directory = pending.pop()) {
    for (const name of unless(NO_WAY_IN, () => readdirSync(toBuffer(directory as Bytes), "latin1")) ?? []) {
      const path = `${directory}/${name}`;
      const entry = unless(NO_WAY_IN, () => entryAt(path));
      if (entry?.isDirectory()) pending.push(path);
      const target = entry?.isSymbolicLink() && unless(NO_WAY_IN, () => realPath(`${path}/`));
      if (target && !roots.holding(target))
        refuse(path, `is a symlink to a directory outside the roots, which ${risky} could follow ${WITHOUT}`);
    }
  }
}
