// Whether an entry's roots and log file are there, are usable, and keep the key in.
import { constants } from "node:fs";
import { dirname } from "node:path";
import { isInside } from "../../filter/paths.ts";
import { type Account, asAccount } from "../account.ts";
import type { FilterCall } from "../filter-command.ts";
import { type Entry, type KeyStore, logFileOf, type ManagedEntry, placeOf, rootsOf } from "../key-store.ts";
import { libc } from "../libc.ts";
import { memo } from "../memo.ts";
import { follow, look, othersCanWrite, type Trail } from "../paths.ts";
import { gainsRoot, grantsAny, runsAsRoot, storesFiles } from "../powers.ts";
import { fault, type Problem, unsafe, warning } from "../problem.ts";
import { accountPaths, everySshDirectory, exposure, programPaths } from "./guarded-paths.ts";
import { readMounts } from "./mount-options.ts";
import { locateProgram } from "./programs.ts";

const OWN_DIRECTORY = "give the key a directory of its own";

/** Returns the check of one entry. `entries` are all that the account has, as one key's root may hold another's. */
export function rootChecker(store: KeyStore, entries: readonly Entry[]): (entry: ManagedEntry) => Problem[] {
  const { account } = store;
  const lookAt = memo(look);
  const trailOf = memo((path: string) => follow(path, lookAt));
  const mountOf = readMounts();
  const exposedSetting = memo((asRoot: boolean) => exposure(accountPaths(store, asRoot)));
  const exposedNode = memo((node?: string) =>
    exposure(programPaths(locateProgram(node ?? "node", account), undefined)),
  );
  const exposedFilter = memo((filter: string) => exposure(programPaths(undefined, locateProgram(filter, account))));
  const exposedAccount = exposure(everySshDirectory());
  const writers = new Map<string, Entry>();
  for (const entry of entries) {
    if (!entry.call || !grantsAny(entry.call, "write")) continue;
    for (const root of rootsOf(entry.call, account)) writers.set(trailOf(root).real, entry);
  }

  function* presence(root: string, call: FilterCall): Generator<Problem> {
    const { real, steps } = trailOf(root);
    const stats = lookAt(real);
    const hidden = gainsRoot(call, account) && !stats && !canSearch(steps.findLast((step) => step.stats)?.path ?? "/");
    if (stats?.isDirectory() || hidden) return;
    const problem = `the root ${root} ${stats ? "is not a directory" : "does not exist"}`;
    yield fault("missing-root", problem, "the filter refuses every command", "create it, or mount its disk");
  }

  /** The filter finds a root anew for each connection, so whoever can replace part of its path can move it. */
  function* redirection(root: string, entry: ManagedEntry, own: readonly string[]): Generator<Problem> {
    const holders = trailOf(root)
      .steps.slice(1)
      .map(({ path }) => dirname(path));
    const outer = grantsAny(entry.call, "write") ? holders.find((holder) => own.includes(holder)) : undefined;
    const other = holders
      .map((holder) => writers.get(holder))
      .find((one) => one && one.fingerprint !== entry.fingerprint);
    const open = holders.find((holder) => isOpen(holder, entry.call));
    const why = "could replace it with a symlink to anywhere";
    if (outer) {
      yield unsafe(
        "unsafe-root",
        `the root ${root} lies in the writable root ${outer}`,
        `the key ${why}`,
        "give only the outer one",
      );
    } else if (other) {
      const problem = `the root ${root} lies in the writable root of ${other.name ?? placeOf(other)}`;
      yield warning("nested-root", problem, `that key ${why}`, "put the two roots side by side");
    } else if (open) {
      const problem = `the root ${root} is reached through ${open}, which other users can change`;
      yield warning("movable-root", problem, `they ${why}`, `correct the owner and mode of ${open}`);
    }
  }

  function isOpen(directory: string, call: FilterCall): boolean {
    const stats = lookAt(directory);
    if (!stats || (stats.mode & 0o1000) !== 0) return false;
    return (stats.mode & 0o002) !== 0 || (runsAsRoot(call, account) && (stats.uid !== 0 || othersCanWrite(stats)));
  }

  function* contents(root: string, call: FilterCall): Generator<Problem> {
    const { real } = trailOf(root);
    const asRoot = runsAsRoot(call, account) || gainsRoot(call, account);
    const held = exposedSetting(asRoot)(real) ?? exposedNode(call.node)(real) ?? exposedFilter(call.filter)(real);
    const foreign = asRoot && !held ? exposedAccount(real) : undefined;
    const problem = ({ path = "", what = "" }): string => `the writable root ${root} reaches ${path}, ${what}`;
    if (held) yield unsafe("unsafe-root", problem(held), "the key could change it and get a shell", OWN_DIRECTORY);
    if (foreign) yield warning("foreign-home", problem(foreign), "the key could log in as that account", OWN_DIRECTORY);

    const mount = asRoot ? mountOf(real) : undefined;
    if (mount && !mount.options.includes("nosuid") && grantsAny(call, "write", "receive")) {
      yield warning(
        "no-nosuid",
        `root writes in ${root}, and ${mount.point} is mounted without nosuid`,
        "the key can store a setuid program that makes a local user root",
        "mount it nosuid,nodev",
      );
    }
    if (mount && !mount.options.includes("nodev") && gainsRoot(call, account) && grantsAny(call, "receive")) {
      yield warning(
        "no-nodev",
        `btrfs receive runs unconfined in ${root}, and ${mount.point} is mounted without nodev`,
        "a stream can make a device node and write to a disk through it",
        "mount it nodev, or link the key with --elevate",
      );
    }
  }

  function* logFile(call: FilterCall, own: readonly string[]): Generator<Problem> {
    const file = logFileOf(call, account);
    if (file === undefined) return;
    const { real, steps }: Trail = trailOf(file);
    const changes = storesFiles(call) || (grantsAny(call, "read") && grantsAny(call, "delete"));
    const root =
      changes &&
      own.find((one) => [real, ...steps.map(({ path }) => path)].some((path) => path !== one && isInside(path, one)));
    if (root) {
      const problem = `the log file ${file} is inside the writable root ${root}`;
      yield warning("log-in-root", problem, "the key can change its own records", "keep the log elsewhere");
    }
    const last = lookAt(`${trailOf(dirname(file)).real}/${file.slice(file.lastIndexOf("/") + 1)}`);
    if (last ? last.isSymbolicLink() || last.isDirectory() : !lookAt(dirname(real)) && !own.includes(dirname(real))) {
      const problem = `the log file ${file} ${last ? "is not a plain file" : "is in a missing directory"}`;
      yield fault(
        "log-file",
        problem,
        "the filter refuses what it cannot record",
        "name a file in an existing directory",
      );
    }
  }

  return (entry) => {
    const { call } = entry;
    const roots = rootsOf(call, account);
    const own = roots.map((root) => trailOf(root).real);
    const problems = [...logFile(call, own)];
    for (const root of roots) {
      problems.push(...presence(root, call), ...redirection(root, entry, own));
      if (storesFiles(call)) problems.push(...contents(root, call));
    }
    return problems;
  };
}

const canSearch = (directory: string): boolean => libc().mayAccess(directory, constants.X_OK);

/** What the account's own permissions stop, for each entry. They are tried together, as becoming the account is slow. */
export function accessProblems(account: Account, calls: readonly FilterCall[]): Problem[][] {
  const { R_OK, W_OK, X_OK } = constants;
  const plain = (call: FilterCall): boolean => !runsAsRoot(call, account);
  if (!calls.some(plain)) return calls.map(() => []);
  const { mayAccess } = libc();
  const denied = asAccount(account, () =>
    calls.map((call) => {
      if (!plain(call)) return [];
      const [file, mode] = [logFileOf(call, account), grantsAny(call, "write") ? W_OK : R_OK];
      const roots = grantsAny(call, "read", "write") ? rootsOf(call, account) : [];
      return [
        ...roots.map((path) => ({ path, mode: mode | X_OK })),
        ...(file ? [look(file) ? { path: file, mode: W_OK } : { path: dirname(file), mode: W_OK | X_OK }] : []),
      ].filter((need) => !mayAccess(need.path, need.mode));
    }),
  );
  return denied.map((needs) =>
    needs
      .filter(({ path }) => look(path))
      .map(({ path, mode }) =>
        fault(
          "no-access",
          `${account.name} cannot ${mode & W_OK ? "write to" : "read"} ${path}`,
          "transfers will fail",
          "correct its owner and mode, and those of the directories above it",
        ),
      ),
  );
}
