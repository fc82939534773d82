// The man pages and docs/cli.md. scripts/manual.js writes them; neither program loads this.
import { version } from "../../../package.json";
import { buildProgram } from "../program.ts";
import { commandSection, everyCommand, optionsOf, pathOf } from "./commands.ts";
import { code, section } from "./document.ts";
import { FILTER_FLAGS, FILTER_PAGE } from "./filter-page.ts";
import { plain, table, toMarkdown } from "./markdown.ts";
import { toRoff } from "./roff.ts";
import { APPENDICES, syncgatePage } from "./syncgate-page.ts";

export const REGENERATE = "node scripts/manual.js --reference";

export const LINK_MAN_PAGES = [
  'mkdir -p "$(npm prefix -g)/share/man/man1"',
  'ln -sf "$(npm root -g)"/syncgate/dist/man/*.1 "$(npm prefix -g)/share/man/man1"',
];

const MAN_PAGES = section(
  "Man pages",
  "With npm 9 to 11, a global install links `syncgate`(1) and `syncgate-filter`(1) under npm's prefix, where `man` finds them if the prefix's `bin` is on the PATH. npm 12 links no man pages, so run this once, as the account that installed:",
  code(...LINK_MAN_PAGES),
);

/** Each page's text, by its file name. */
export const manPages = (): Record<string, string> =>
  Object.fromEntries(
    [syncgatePage(buildProgram()), FILTER_PAGE].map((page) => [`${page.name}.1`, toRoff(page, version)]),
  );

export function reference(): string {
  const program = buildProgram();
  const commands = everyCommand(program);
  const contents = commands.map((command) => {
    const path = pathOf(command);
    return [`[\`${path.replace("syncgate ", "")}\`](#${path.replaceAll(" ", "-")})`, plain(command.description())];
  });
  const sections = [
    section("Global options", ...optionsOf(program)),
    section("Commands", ...commands.map(commandSection)),
    ...APPENDICES,
    MAN_PAGES,
    section("Flags of syncgate-filter", FILTER_FLAGS),
  ];
  const parts = [
    `<!-- Generated from the definitions in src/cli and src/filter/flags.ts. To regenerate: ${REGENERATE} -->`,
    "# CLI reference",
    "Every command and option of `syncgate`, as in `syncgate COMMAND --help` and `man syncgate`. For the explanations, see\n" +
      "[target.md](target.md) on the commands that run where a key is accepted, and [controller.md](controller.md) on those\n" +
      "that run where it is held. The [filter's own flags](#flags-of-syncgate-filter) are at the end.",
    table(["Command", "Purpose"], contents),
    ...sections.map((one) => toMarkdown(one)),
  ];
  return `${parts.join("\n\n")}\n`;
}
