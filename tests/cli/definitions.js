// What `--help` shows, for checking the texts that are generated from the same definitions.
import { buildProgram } from "../../src/cli/program.ts";

function describeCommand(command, words) {
  const help = command.createHelp();
  const below = command.commands.flatMap((one) => describeCommand(one, [...words, one.name()]));
  return [{ path: words.join(" "), command, options: help.visibleOptions(command) }, ...below];
}

/** `{ path, command, options }` for syncgate and each command below it. */
export const COMMANDS = describeCommand(buildProgram(), ["syncgate"]);
