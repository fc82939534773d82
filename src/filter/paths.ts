import { constants, lstatSync, openSync, readlinkSync, realpathSync, type Stats, statSync } from "node:fs";
import { posix } from "node:path";
import { type Bytes, toBuffer } from "./bytes.ts";
import { MAX_PATH_BYTES, MAX_SYMLINKS } from "./limits.ts";
import type { Policy } from "./policy.ts";
import { errorCode, quoted, Refusal, refuse } from "./refusal.ts";

export const isInside = (path: Bytes, directory: Bytes): boolean =>
  path === directory || path.startsWith(directory === "/" ? "/" : `${directory}/`);

export const realPath = (path: Bytes): Bytes => realpathSync.native(toBuffer(path), "latin1");

/** What is at a path, not following a last symlink; nothing if it is missing. */
export function entryAt(path: Bytes): Stats | undefined {
  try {
    return lstatSync(toBuffer(path), { throwIfNoEntry: false });
  } catch (error) {
    if (errorCode(error) === "ENOTDIR") return undefined;
    throw error;
  }
}

/** Opens a resolved directory, and makes sure that no part of its path has become a symlink since. Linux only. */
export function openChecked(directory: Bytes, flags: number): number {
  const fd = openSync(toBuffer(directory), flags | constants.O_DIRECTORY);
  const opened = readlinkSync(`/proc/self/fd/${fd}`, "latin1");
  return opened === directory ? fd : refuse(directory, "changed after it was checked");
}

/** A path that leads out of the roots, or round in a loop. */
class Astray extends Refusal {}

/** A key's roots as they are on disk, and the one place where a client's path is judged. */
export class Roots {
  /** Free of symlinks. A line without roots has `/`. */
  readonly all: readonly Bytes[];
  readonly first: Bytes;
  private readonly written: readonly Bytes[];

  constructor(
    private readonly policy: Policy,
    private readonly home: Bytes,
  ) {
    const roots = policy.roots.length > 0 ? policy.roots : ["/"];
    this.written = roots.map((root) =>
      root.startsWith("/") ? posix.resolve(root) : posix.join(realPath("."), root, "."),
    );
    this.all = roots.map((root) => this.locate(root));
    this.first = this.all[0] as Bytes;
  }

  private locate(root: Bytes): Bytes {
    try {
      if (statSync(toBuffer(root)).isDirectory()) return realPath(root);
    } catch (error) {
      const code = errorCode(error);
      // An account that works through sudo may be unable to see its own root.
      const viaSudo = this.policy.grants.has("sudo") || this.policy.grants.has("doas");
      if (code === "EACCES" && viaSudo && root.startsWith("/")) return posix.resolve(root);
      throw new Refusal(
        `the root ${quoted(root)} ${code === "ENOENT" ? "does not exist" : `cannot be reached (${code})`}`,
      );
    }
    throw new Refusal(`the root ${quoted(root)} is not a directory`);
  }

  /** The outermost root that holds a resolved path. */
  holding(path: Bytes): Bytes | undefined {
    return this.all.filter((root) => isInside(path, root)).sort()[0];
  }

  /** A root may be written through a symlink. This turns that spelling into the real one. */
  dealias(path: Bytes): Bytes {
    const index = this.written.findIndex((root) => isInside(path, root));
    const written = this.written[index];
    return written === undefined || written === "/" ? path : this.all[index] + path.slice(written.length);
  }

  /** Where a client's path starts. The result is absolute, or relative to the first root; it is not checked yet. */
  anchor(path: Bytes, tilde = false): Bytes {
    if (tilde) {
      const atHome = this.home + path.slice(1);
      return this.tryResolve(atHome, { followLast: false }) ? atHome : path.replace(/^~\/*/, "") || ".";
    }
    if (/^\/*(\.\/*)?$/.test(path)) return path.replace(/^\/+/, "") || ".";
    const asItself = !this.policy.rerooted || (this.policy.absolute && this.holding(this.dealias(path)));
    return asItself ? path : path.replace(/^\/+/, "");
  }

  /** The inverse of `anchor`: how the client names a resolved path. */
  clientName(path: Bytes): Bytes {
    return this.policy.rerooted && !this.policy.absolute ? `/${posix.relative(this.first, path)}` : path;
  }

  /**
   * Walks a path as the kernel would, and refuses it at the first step that leaves the roots, so that nothing
   * outside is even looked at. The directories above a root may be passed through. Missing parts are kept.
   */
  resolve(path: Bytes, { from = this.first, followLast = true } = {}): Bytes {
    if (path.length > MAX_PATH_BYTES) refuse(path, `is longer than ${MAX_PATH_BYTES} bytes`);
    const pending = this.dealias(path).split("/").reverse();
    let here = path.startsWith("/") ? "/" : from;
    let links = 0;
    for (let part = pending.pop(); part !== undefined; part = pending.pop()) {
      if (part === "" || part === ".") continue;
      const next = part === ".." ? posix.dirname(here) : `${here === "/" ? "" : here}/${part}`;
      if (this.all.some((root) => isInside(root, next))) here = next;
      else if (!this.holding(next)) this.refuseOutside(path);
      else if ((pending.length === 0 && !followLast) || !entryAt(next)?.isSymbolicLink()) here = next;
      else if (++links > MAX_SYMLINKS) throw new Astray(`${quoted(path)} goes through too many symlinks`);
      else {
        const target = readlinkSync(toBuffer(next), "latin1");
        pending.push(...this.dealias(target).split("/").reverse());
        if (target.startsWith("/")) here = "/";
      }
    }
    return this.holding(here) ? here : this.refuseOutside(path);
  }

  /** As `resolve`, with nothing for a path that goes astray. */
  tryResolve(...args: Parameters<Roots["resolve"]>): Bytes | undefined {
    try {
      return this.resolve(...args);
    } catch (error) {
      if (error instanceof Astray) return undefined;
      throw error;
    }
  }

  refuseOutside(path: Bytes): never {
    throw new Astray(`${quoted(path)} leads outside the roots (--restrict-path ${this.all.map(quoted).join(", ")})`);
  }
}
