import { existsSync, readFileSync } from "node:fs";
import { isInside } from "../../filter/paths.ts";

export interface Mount {
  readonly point: string;
  readonly options: readonly string[];
}

/** Returns a look-up of the mount that holds a real path. It finds none where there is no /proc. */
export function readMounts(): (path: string) => Mount | undefined {
  const table = existsSync("/proc/self/mountinfo") ? readFileSync("/proc/self/mountinfo", "utf8") : "";
  const mounts = [...table.matchAll(/^(?:\S+ ){4}(\S+) (\S+)/gm)].map(([, point = "", options = ""]) => ({
    point: point.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8))),
    options: options.split(","),
  }));
  // The longest mount point wins, and of two at one place the later.
  mounts.sort((one, other) => one.point.length - other.point.length);
  return (path) => mounts.findLast(({ point }) => path.startsWith(point) && isInside(path, point));
}
