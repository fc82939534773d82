import type { Command } from "commander";

export function addTargetCommands(_program: Command): void {}
