import type { Command } from "commander";
import { bashScript } from "./completion-bash.ts";
import { fishScript } from "./completion-fish.ts";
import { levelsOf } from "./completion-levels.ts";
import { zshScript } from "./completion-zsh.ts";
import { endWithReader } from "./output.ts";

const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };

export function runCompletion(program: Command, shell: keyof typeof SCRIPTS): void {
  endWithReader();
  process.stdout.write(SCRIPTS[shell](levelsOf(program)));
}
