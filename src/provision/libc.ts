// The few system calls that an edit needs and Node lacks.
import { constants } from "node:os";

const LOCK_EXCLUSIVE_NOW = 2 | 4;
const MAX_ATTRIBUTE_BYTES = 65_536;

export interface Libc {
  /** False if another process holds the lock. The kernel drops it when the descriptor closes, or its holder dies. */
  tryLock(descriptor: number): boolean;
  /** Makes the extended attributes of `to` those of `from`: the SELinux label and the ACL among them. */
  copyAttributes(from: number, to: number): void;
  /** access(2) for the effective user. */
  mayAccess(path: string, mode: number): boolean;
}

let loaded: Libc | undefined;

/** Call it before giving up root's rights: the account may be unable to read the package. */
export function libc(): Libc {
  loaded ??= load();
  return loaded;
}

function load(): Libc {
  let koffi: typeof import("koffi");
  try {
    koffi = require("koffi");
  } catch {
    throw new Error("the koffi package cannot be loaded, and files cannot be locked without it; reinstall syncgate");
  }
  const library = koffi.load(null);
  const flock = library.func("int flock(int, int)");
  const darwin = process.platform === "darwin";
  const access = library.func(darwin ? "int faccessat(int, str, int, int)" : "int eaccess(str, int)");
  return {
    tryLock(descriptor) {
      if (flock(descriptor, LOCK_EXCLUSIVE_NOW) === 0) return true;
      const errno = koffi.errno();
      if (errno === constants.errno.EWOULDBLOCK || errno === constants.errno.EINTR) return false;
      throw new Error(`flock failed with errno ${errno}`);
    },
    mayAccess: (path, mode) => (darwin ? access(-2, path, mode, 0x10) : access(path, mode)) === 0,
    copyAttributes(from, to) {
      if (process.platform !== "linux") return;
      const list = library.func("long flistxattr(int, void *, size_t)");
      const get = library.func("long fgetxattr(int, str, void *, size_t)");
      const set = library.func("int fsetxattr(int, str, const void *, size_t, int)");
      const remove = library.func("int fremovexattr(int, str)");
      const filled = (fill: (buffer: Buffer, size: number) => number): Buffer => {
        const buffer = Buffer.alloc(MAX_ATTRIBUTE_BYTES);
        return buffer.subarray(0, Math.max(0, Number(fill(buffer, buffer.length))));
      };
      const names = filled((...into) => list(from, ...into))
        .toString()
        .split("\0");
      // A new file takes the directory's default ACL, which the old one may have shed.
      remove(to, "system.posix_acl_access");
      // These two sign the old content.
      for (const name of names.filter((found) => !["", "security.ima", "security.evm"].includes(found))) {
        const value = filled((...into) => get(from, name, ...into));
        if (value.length > 0 && value.equals(filled((...into) => get(to, name, ...into)))) continue;
        if (set(to, name, value, value.length, 0) !== 0) throw new Error(`its attribute ${name} cannot be kept`);
      }
    },
  };
}
