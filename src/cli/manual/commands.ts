// The part of the manual that is read from the commander definitions.
import type { Command } from "commander";
import { type Block, type Section, section, type Term, terms } from "./document.ts";

export const pathOf = (command: Command): string =>
  command.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name();

export const everyCommand = (parent: Command): Command[] =>
  parent.commands.flatMap((command) => [command, ...everyCommand(command)]);

const sentence = (text: string): string => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;
const unlessEmpty = (head: string, rows: readonly Term[]): Block[] => (rows.length > 0 ? [terms(head, ...rows)] : []);

/** Every command takes `--help`, so only the program itself lists it. */
export function optionsOf(command: Command): Block[] {
  const help = command.createHelp();
  const options = help.visibleOptions(command).filter(({ long }) => long !== "--help" || !command.parent);
  return unlessEmpty(
    "Option",
    options.map((option) => [
      option.flags,
      `${help.optionDescription(option)}${option.mandatory ? " (required)" : ""}`,
    ]),
  );
}

export function commandSection(command: Command): Section {
  const help = command.createHelp();
  const operands = help.visibleArguments(command).map((one): Term => [one.name(), help.argumentDescription(one)]);
  return section(
    pathOf(command),
    { usage: [help.commandUsage(command)] },
    sentence(command.description()),
    ...unlessEmpty("Argument", operands),
    ...optionsOf(command),
  );
}
