import type { Command } from "commander";

export function addControllerCommands(_program: Command): void {}
