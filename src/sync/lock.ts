// flock(2) on files in the state folder. The kernel drops a lock with its process, so none is ever stale.
import { closeSync, existsSync, openSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import type Koffi from "koffi";
import { homeFolder, inHome } from "./home.ts";

const OPERATION = { shared: 1, exclusive: 2 } as const;
const NO_WAIT = 4;

type Release = () => void;

function flock(name: string, operation: number): Release | undefined {
  const koffi: typeof Koffi = createRequire(import.meta.url)("koffi");
  if (!existsSync(homeFolder())) throw new Error(`${homeFolder()} does not exist; run: syncgate init`);
  const descriptor = openSync(inHome(`${name}.lock`), "a", 0o600);
  if (koffi.load(null).func("int flock(int, int)")(descriptor, operation) === 0) return () => closeSync(descriptor);
  const errno = koffi.errno();
  closeSync(descriptor);
  if (errno === constants.errno.EWOULDBLOCK) return undefined;
  throw new Error(`cannot lock ${inHome(`${name}.lock`)} (errno ${errno})`);
}

export const waitForLock = (name: string): Release => flock(name, OPERATION.exclusive) as Release;

/** `apply` guards deliveries. `key` is shared by all that use the key, and rotate has it alone. */
const BUSY = {
  apply: { shared: "", exclusive: "another apply is running" },
  key: { shared: "a rotate is running", exclusive: "another syncgate command is using the key" },
} as const;

/** Holds a lock until this process ends, or throws at once. */
export function holdLock(name: keyof typeof BUSY, mode: keyof typeof OPERATION): void {
  if (!flock(name, OPERATION[mode] | NO_WAIT)) throw new Error(`${BUSY[name][mode]}; try again when it has finished`);
}
