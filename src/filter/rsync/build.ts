import { readFileSync } from "node:fs";
import type { Bytes } from "../bytes.ts";

/** What differs between builds of rsync. */
export interface Build {
  /** It has --confine-root and --drop-D, as 3.5 does. */
  readonly modern: boolean;
  /** It opens every directory above a path for reading. 3.5.0 does, unless it has the later fixes, as Debian's has. */
  readonly opensAncestors: boolean;
}

/** Judged by the texts in the program file, because asking rsync would cost every connection a process. */
export function inspectBuild(rsync: Bytes): Build {
  const image = readFileSync(rsync);
  const modern = image.includes("confine-root");
  return {
    modern,
    opensAncestors: modern && !image.includes("symlink owned by an untrusted user") && image.includes("3.5.0"),
  };
}
