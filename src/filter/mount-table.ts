import { readFileSync } from "node:fs";
import type { Bytes } from "./bytes.ts";
import { isInside } from "./paths.ts";

export interface Mount {
  readonly point: Bytes;
  readonly type: Bytes;
}

/** The mount that holds a resolved path. Linux only. */
export function mountHolding(path: Bytes): Mount {
  let found: Mount = { point: "/", type: "-" };
  for (const line of readFileSync("/proc/self/mountinfo", "latin1").split("\n")) {
    const fields = line.split(" ");
    const point = fields[4]?.replace(/\\([0-7]{3})/g, (_, octal: string) =>
      String.fromCharCode(Number.parseInt(octal, 8)),
    );
    if (point && isInside(path, point) && point.length >= found.point.length) {
      found = { point, type: fields[fields.indexOf("-", 6) + 1] ?? "-" };
    }
  }
  return found;
}
