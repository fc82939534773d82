// The start-up of the syncgate command.
import { CLI, run, scratch, writeTree } from "../tests/support/machine.js";
import { race, report } from "./race.js";

const empty = `${writeTree(scratch(), { "empty.cjs": "" })}/empty.cjs`;
// Extra certificates would slow every Node's start, and so flatter the ratio.
const node =
  (...args) =>
  () =>
    run(process.execPath, args, { env: { NODE_EXTRA_CA_CERTS: undefined } });
const times = await race({ empty: node(empty), help: node(CLI, "--help") }, 41);
report("an empty Node program", times.empty, "ms");
report("syncgate --help", times.help, "ms");
report("  ratio", times.help / times.empty);
