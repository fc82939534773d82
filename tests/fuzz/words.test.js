// The lexer, the globs and the -s reader, against real shells.
import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { parse } from "shell-quote";
import { expect, test } from "vitest";
import { splitSecluded } from "../../src/filter/client.ts";
import { lex } from "../../src/filter/lexer.ts";
import { Refusal } from "../../src/filter/refusal.ts";
import { verdictOf } from "../support/filter.js";
import { scratch, shellQuote, writeTree } from "../support/machine.js";
import { runs, seed } from "./settings.js";

const stringOf = (pieces, maxLength) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: "max" }).map((chosen) => chosen.join(""));
const sample = (arbitrary, times) => fc.sample(arbitrary, { numRuns: runs * times, seed });

/** Nothing for a refusal. Any other error fails the test. */
function unlessRefused(action) {
  try {
    return action();
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** The words that a shell makes of each line. */
function shellWords(shell, setUp, lines, cwd) {
  const calls = lines.map((line) => `eval ${shellQuote(`show ${line}`)}`);
  const script = `${scratch()}/script`;
  const show = String.raw`show() { for word; do printf '%s\0' "$word"; done; printf '\1'; }`;
  writeFileSync(script, [setUp, show, ...calls].join("\n"), "latin1");
  const env = { HOME: "~", LC_ALL: "C" };
  const output = execFileSync(shell, [script], { cwd, env, encoding: "latin1", maxBuffer: 1 << 30 });
  return output.split("\x01").map((words) => words.split("\0").slice(0, -1));
}

const SYNTAX = [
  ..."ab1/.= \t\n'\"\\$`|&;<>()*?[]{},#!~^-%\r",
  " ",
  "'",
  '"',
  "\\",
  "a",
  "\xe9",
  "\xc2\xa0",
  "$a",
  "\\\n",
];

test("any bytes give words or a refusal", () => {
  const bytes = fc.uint8Array({ maxLength: 40 }).map((array) => Buffer.from(array).toString("latin1"));
  const results = sample(bytes, 10).map((line) => unlessRefused(() => lex(line)));
  expect(results.flat().filter((word) => word?.text.includes("\0"))).toEqual([]);
});

test.each([
  ["/bin/sh", "set -f"],
  // bash has tilde forms of its own, such as ~- and a=~. No path of ours takes them that way.
  ["/bin/bash", "set -f +B", "~"],
])("an accepted command has the words that %s gives", (shell, setUp, without) => {
  const alphabet = SYNTAX.filter((piece) => piece !== without);
  const lines = sample(stringOf(alphabet, 10), 40).filter((line) =>
    unlessRefused(() => lex(line))?.every((word) => !word.operator),
  );
  expect(lines.length).toBeGreaterThan(runs);
  const expected = shellWords(shell, setUp, lines);
  for (const [index, line] of lines.entries()) {
    expect([line, lex(line).map((word) => word.text)]).toEqual([line, expected[index]]);
  }
});

test("operators are where shell-quote finds them", () => {
  const pieces = ["a", "b", " ", "'", '"', "\\|", "\\;", " | ", "|a", "||a", "&&a", ";a", ">a", ">>a"];
  for (const line of sample(stringOf(pieces, 8), 10)) {
    const words = unlessRefused(() => lex(line));
    if (words)
      expect([line, words.map(({ text, operator }) => (operator ? { op: text } : text))]).toEqual([line, parse(line)]);
  }
});

test("a pull's globs and braces name the files that bash names", () => {
  const root = scratch();
  const names = ["a", "b", "ab", "ba", ".a", "a b", "a*", "[a]", "-", "!", "a,b", "{a}", "]", "^", "\\"];
  mkdirSync(`${root}/empty`);
  for (const name of names) writeTree(root, { [name]: "", [`d/${name}`]: "", [`d${name}/a`]: "" });
  const pieces = [
    ..."abd*?*[]{},!-/",
    "[ab]",
    "[!a]",
    "[^a]",
    "[a-b]",
    "[[:alpha:]]",
    "{a,b}",
    "\\*",
    "'['",
    '"?"',
    "\\ ",
    "\\\\",
    ".a",
  ];
  const patterns = sample(stringOf(pieces, 5), 6).filter(
    (pattern) => /^[^/]/.test(pattern) && !/\/\/|[{,][/,}]|\[\./.test(pattern),
  );
  patterns.push("a[!]", "[]", "[]]", "[!]]", "*[]*");
  const expected = shellWords("/bin/bash", "", patterns, root);
  for (const [index, pattern] of patterns.entries()) {
    const { plan, reason } = verdictOf(["--read", "-p", root], `rsync --server --sender . ${pattern}`);
    const argv = plan?.steps[0].pipeline[0].argv;
    const words = argv?.slice(argv.indexOf("--") + 2).toSorted();
    expect([pattern, words ?? reason]).toEqual([pattern, expected[index].toSorted()]);
  }
});

test("the -s reader takes the words up to the empty one, and not a byte more", () => {
  for (const input of sample(stringOf(["\0", "a", "-", " ", "\xff", "\n"], 30), 4)) {
    let taken = 0;
    function* bytes() {
      while (taken < input.length) yield input[taken++];
    }
    const header = /^([^\0]+\0)*?\0/.exec(input)?.[0];
    expect(unlessRefused(() => splitSecluded(bytes()))).toEqual(header?.split("\0").slice(0, -2));
    expect(taken).toBe((header ?? input).length);
  }
});
