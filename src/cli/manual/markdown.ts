import { type Block, convert } from "./document.ts";

/** Keeps a help text's punctuation from being read as Markdown. Options in it become literals. */
export const plain = (text: string): string =>
  convert(
    text,
    (part) => part.replace(/[\\*<[~]/g, "\\$&").replace(/(?<![\w-])--[a-z][\w-]*/g, "`$&`"),
    (part) => `\`${part}\``,
  );

const fenced = (language: string, lines: readonly string[]): string =>
  [`\`\`\`${language}`, ...lines, "```"].join("\n");

/** Columns are aligned, as the project's formatter leaves them. */
export function table(heads: readonly string[], rows: readonly (readonly string[])[]): string {
  const body = rows.map((cells) => cells.map((cell) => cell.replaceAll("|", "\\|")));
  const widths = heads.map((head, at) => Math.max(head.length, ...body.map((cells) => cells[at]?.length ?? 0)));
  return [heads, widths.map((width) => "-".repeat(width)), ...body]
    .map((cells) => `| ${cells.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join(" | ")} |`)
    .join("\n");
}

/** `depth` is the level of a section's heading. */
export function toMarkdown(block: Block, depth = 2): string {
  if (typeof block === "string") return plain(block);
  if ("code" in block) return fenced("sh", block.code);
  if ("usage" in block) return fenced("text", block.usage);
  if ("terms" in block) {
    const rows = block.terms.map(([literal, meaning]) => [`\`${literal}\``, plain(meaning)]);
    return table(block.heads, rows);
  }
  return [`${"#".repeat(depth)} ${block.title}`, ...block.blocks.map((one) => toMarkdown(one, depth + 1))].join("\n\n");
}
