// A manual's structure, which roff.ts and markdown.ts each lay out. In prose, `backticks` mark literal text.

export type Block =
  | string
  | { readonly terms: readonly Term[]; readonly heads: readonly [string, string] }
  | { readonly code: readonly string[] }
  | { readonly usage: readonly string[] }
  | Section;

/** A literal, such as an option or a file, and what it means. */
export type Term = readonly [literal: string, meaning: string];

export interface Section {
  readonly title: string;
  readonly blocks: readonly Block[];
}

export interface Page {
  readonly name: string;
  readonly summary: string;
  readonly sections: readonly Section[];
}

export const section = (title: string, ...blocks: Block[]): Section => ({ title, blocks });
export const code = (...lines: string[]): Block => ({ code: lines });
export const terms = (term: string, ...rows: Term[]): Block => ({ heads: [term, "Meaning"], terms: rows });

/** Converts the prose and the literal parts of a text, each in its own way. */
export const convert = (text: string, prose: (part: string) => string, literal: (part: string) => string): string =>
  text
    .split("`")
    .map((part, at) => (at % 2 === 0 ? prose(part) : literal(part)))
    .join("");
