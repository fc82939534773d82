import { existsSync } from "node:fs";
import { afterAll, beforeAll, describe } from "vitest";
import { addAccount, isolated, RSYNC, self } from "./machine.js";
import { needs } from "./needs.js";
import { startSshd } from "./sshd.js";

export const describeWithBothRsyncs = needs(
  "root, and rsync 3.2.7 and 3.5 from apt",
  isolated && Object.values(RSYNC).every(existsSync),
);

/** Runs `body` for each server rsync and each kind of account. Its argument is filled in before the first test. */
export function forEachServer(body, accounts = ["root", "a plain user"]) {
  for (const [version, rsync] of Object.entries(RSYNC)) {
    for (const who of accounts) {
      describe(`server ${version} as ${who}`, () => {
        const context = { version, asRoot: who === "root" };
        beforeAll(async () => {
          context.server = await startSshd({ binds: { "/usr/bin/rsync": rsync } });
          context.account = context.asRoot ? self : addAccount({ shell: "/bin/bash" });
        });
        afterAll(() => context.server.stop());
        body(context);
      });
    }
  }
}
