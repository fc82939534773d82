import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { run, scratch } from "./machine.js";

let substitute;

/**
 * Runs a shell script as an rsync client, where H is the server. `r ARGS` is rsync over ssh. `as COMMAND ARGS` is the
 * same, but the server is sent COMMAND, as another or an altered client would.
 */
export function clientScript(script, { rsh, program = "rsync", ...options }) {
  if (!substitute) {
    substitute = join(scratch(), "substitute");
    writeFileSync(substitute, '#!/bin/sh\nexec $RSH H "$COMMAND"\n', { mode: 0o755 });
  }
  const prelude = `export RSH='${rsh} -o HostName=127.0.0.1'
    r() { ${program} -e "$RSH" "$@"; }
    as() { COMMAND=$1 ${program} -e ${substitute} "\${@:2}"; }`;
  return run("bash", ["-c", `${prelude}\n${script}`], options);
}

/** ssh options that keep one connection open for a client's many jobs. */
export const shared = (client) =>
  `${client.rsh} -o ControlMaster=auto -o ControlPersist=20 -o ControlPath=${scratch()}/m`;
