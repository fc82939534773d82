import { type Block, convert, type Page } from "./document.ts";

/** Left alone, groff prints these as typographic characters, which a shell would not take. */
const GLYPHS: Readonly<Record<string, string>> = {
  "\\": "\\e",
  "-": "\\-",
  "'": "\\(aq",
  '"': "\\(dq",
  "`": "\\(ga",
  "~": "\\(ti",
  "^": "\\(ha",
};

/** A dot at the start of a line would begin a request. */
const escaped = (text: string): string =>
  text.replace(/[\\\-'"`~^]/g, (character) => GLYPHS[character] ?? character).replace(/^\./gm, "\\&.");

const bold = (text: string): string => `\\fB${escaped(text)}\\fR`;
const prose = (text: string): string => convert(text, escaped, bold);

function lines(block: Block): string[] {
  if (typeof block === "string") return [".PP", prose(block)];
  if ("terms" in block) return block.terms.flatMap(([literal, meaning]) => [".TP", bold(literal), prose(meaning)]);
  if ("code" in block) return [".PP", ".RS 4", ".nf", ...block.code.map(escaped), ".fi", ".RE"];
  if ("usage" in block) return block.usage.flatMap((line, at) => [at === 0 ? ".PP" : ".br", bold(line)]);
  return [`.SS "${escaped(block.title)}"`, ...block.blocks.flatMap(lines)];
}

/** A page of section 1. It has no date, so that a build is reproducible. */
export function toRoff({ name, summary, sections }: Page, version: string): string {
  const text = [
    `.TH ${escaped(name.toUpperCase())} 1 "" "syncgate ${version}" "User Commands"`,
    // Hyphenation would split options and paths.
    ".nh",
    ".ad l",
    ".SH NAME",
    `${escaped(name)} \\- ${escaped(summary)}`,
    ...sections.flatMap(({ title, blocks }) => [`.SH "${escaped(title.toUpperCase())}"`, ...blocks.flatMap(lines)]),
  ];
  // A heading starts a paragraph by itself.
  return `${text.join("\n").replace(/^(\.S[HS] .*)\n\.PP$/gm, "$1")}\n`;
}
