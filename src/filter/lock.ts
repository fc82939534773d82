import { constants, openSync } from "node:fs";
import { toBuffer } from "./bytes.ts";
import { clientGone } from "./client.ts";
import { inheritable, systemError, tryCall } from "./libc.ts";
import type { Plan } from "./plan.ts";
import { errorCode, Refusal, refuse } from "./refusal.ts";

/** Takes an exclusive flock, or says that it is busy. It passes to the next program, and ends with it. */
export function tryLock(fd: number): boolean {
  const [LOCK_EX, LOCK_NB] = [2, 4];
  if (tryCall("flock", inheritable(fd), LOCK_EX | LOCK_NB) === 0) return true;
  const error = systemError("flock");
  if (error.code === "EAGAIN") return false;
  throw error;
}

/** The lock is on the directory itself, as rrsync's is, so the two exclude each other during a migration. */
export function lockDirectories({ directories, wait }: NonNullable<Plan["lock"]>): void {
  for (const directory of [...new Set(directories)].sort()) {
    try {
      const fd = openSync(toBuffer(directory), constants.O_RDONLY | constants.O_DIRECTORY);
      while (!tryLock(fd)) {
        if (!wait) refuse(directory, "is in use by another transfer", "-no-lock");
        if (clientGone(20)) throw new Refusal("the client left while it waited for another writer");
      }
    } catch (error) {
      // A root that the account cannot open (a drop box, or one behind sudo), or NFS, cannot be locked this way.
      if (!["EACCES", "EBADF", "ENOLCK"].includes(errorCode(error) ?? "")) throw error;
    }
  }
}
