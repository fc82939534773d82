import { type Command, Option } from "commander";

export function addControllerCommands(program: Command): void {
  program
    .command("init")
    .description("create this controller's dedicated key and config.yaml; an existing key is never replaced")
    .option("--source <dir>", "the directory that apply delivers")
    .addOption(new Option("--type <type>", "the kind of key (default: ed25519)").choices(["ed25519", "rsa"]))
    .option("--json", "print the result as JSON")
    .action(async (options) => (await import("./init.ts")).runInit(options));
}
