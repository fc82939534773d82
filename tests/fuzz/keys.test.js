// Properties of the key and authorized_keys parsers.
import { execFileSync } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import {
  formatOption,
  joinLines,
  optionValue,
  parseLine,
  splitLines,
  withOption,
} from "../../src/keys/authorized-keys.ts";
import { encodeBlob } from "../../src/keys/key-blob.ts";
import { formatPublicKey, parsePublicKey } from "../../src/keys/public-key.ts";
import { joinWords, splitWords } from "../../src/keys/shell-words.ts";
import { parseRecord } from "../../src/provision/log/record.ts";
import { runs, seed } from "./settings.js";

const parseAuthorizedKeys = (content) => splitLines(content).map((raw) => parseLine(raw));

const property = (title, arbitraries, check, numRuns = runs) =>
  test(
    title,
    () =>
      fc.assert(
        fc.property(...arbitraries, (...values) => void check(...values)),
        { numRuns, seed },
      ),
    0,
  );

const byte = fc.integer({ min: 0, max: 255 }).map((code) => String.fromCharCode(code));
const mixOf = (...pieces) =>
  fc
    .array(fc.oneof(byte, ...pieces.map((arbitrary) => ({ arbitrary, weight: 4 }))), { maxLength: 14 })
    .map((all) => all.join(""));
const SIGNS = fc.constantFrom(..." \t\"\\'$~#=,!*`;{}:%^a/", '\\"', "$HOME", "\r");
const ed25519 = fc
  .uint8Array({ minLength: 32, maxLength: 32 })
  .map((point) => `ssh-ed25519 ${encodeBlob("ssh-ed25519", [Buffer.from(point)]).toString("base64")}`);
const file = mixOf(
  ed25519,
  SIGNS,
  fc.constantFrom("\n", "\r\n", "\xef\xbb\xbf", "\0", "restrict", 'command="', 'from="*"', '" '),
);
const word = mixOf(SIGNS).map((text) => text.replace(/[\0\n]/g, ""));

property("the lines of any file join to the same bytes", [file], (content) => {
  expect(joinLines(parseAuthorizedKeys(content).map(({ raw }) => raw))).toBe(content);
});

property("a line added to any file reads back, and removing it restores the rest", [file, ed25519], (content, key) => {
  const before = parseAuthorizedKeys(content);
  const after = parseAuthorizedKeys(joinLines([...before.map(({ raw }) => raw), `restrict ${key}\n`]));
  const added = after.pop();
  expect([added.fault, added.optionText, added.key.blob.toString("base64")]).toEqual([
    undefined,
    "restrict",
    key.split(" ")[1],
  ]);
  expect(joinLines(after.map(({ raw }) => raw))).toBe(/[^\n]$/.test(content) ? `${content}\n` : content);
  expect(after.map(({ key }) => key)).toEqual(before.map(({ key }) => key));
});

property(
  "any words come back from a command option, which adds no other",
  [fc.array(word, { minLength: 1 }), ed25519],
  (words, key) => {
    const line = parseLine(`restrict,${formatOption({ name: "command", value: joinWords(words) })} ${key}\n`);
    expect([line.fault, line.options.map(({ name }) => name)]).toEqual([undefined, ["restrict", "command"]]);
    expect(splitWords(optionValue(line, "command"), "/home/a")).toEqual(words);
  },
);

property("changing one option changes nothing else", [word, word, ed25519, word], (old, value, key, comment) => {
  const option = (text) => ({ name: "command", value: `${text}.` });
  const around = (text) => `\tNo-Pty,${formatOption(option(text))},from="*" ${key} ${comment}\r\n`;
  expect(withOption(parseLine(around(old)), option(value))).toBe(around(value));
});

/** printf is the only command: each text has been accepted as plain words, or made by joinWords. */
const bySh = (text) =>
  execFileSync("/bin/sh", {
    input: Buffer.from(`printf '%s\\0' . ${text}`, "latin1"),
    encoding: "latin1",
    env: { HOME: "/home/a", PATH: "/nowhere" },
  })
    .split("\0")
    .slice(1, -1);

property(
  "sh reads joined words as they were",
  [fc.array(word)],
  (words) => expect(bySh(joinWords(words))).toEqual(words),
  Math.ceil(runs / 5),
);

const shellText = fc
  .array(fc.constantFrom(..."a/=:~# '\"\\", "$HOME", "'a b'", '"$HOME"', '"\\$\\a"', " ~/"), { maxLength: 8 })
  .map((all) => all.join(""));
property(
  "a command that is split at all is split as sh does",
  [shellText.filter((text) => splitWords(text, "/home/a"))],
  (text) => expect(splitWords(text, "/home/a")).toEqual(bySh(text)),
  Math.ceil(runs / 5),
);

const pem = (type, options, form = "spki") =>
  generateKeyPairSync(type, options).publicKey.export({ type: form, format: "pem" });
const PEMS = [pem("ed25519"), pem("ec", { namedCurve: "P-256" }), pem("rsa", { modulusLength: 2048 }, "pkcs1")];
const LINES = PEMS.map((text) => `${formatPublicKey(parsePublicKey(text))} a@b`);
const RFC4716 = `---- BEGIN SSH2 PUBLIC KEY ----\nComment: "a\\\nb"\n${LINES[0].split(" ")[1]}\n---- END SSH2 PUBLIC KEY ----\n`;
const edits = fc.array(
  fc.tuple(fc.nat(600), fc.nat(3), fc.oneof(byte, SIGNS, fc.constantFrom("", "\n", "A", "\n> "))),
  { maxLength: 3 },
);
const edited = (...samples) =>
  fc.tuple(fc.constantFrom(...samples), edits).map(([sample, changes]) =>
    changes.reduce((text, [place, cut, added]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + added + text.slice(at + cut);
    }, sample),
  );

property(
  "any input is a key that makes one sound line, or an error with a cause",
  [fc.oneof(file, edited(...PEMS, ...LINES, RFC4716))],
  (input) => {
    let key;
    try {
      key = parsePublicKey(Buffer.from(input, "latin1"));
    } catch (error) {
      return expect([error.constructor, error.message]).toEqual([
        Error,
        expect.stringMatching(/^(the|this|there) [ -~]*key/),
      ]);
    }
    const lines = parseAuthorizedKeys(Buffer.from(formatPublicKey(key)).toString("latin1"));
    expect(lines).toMatchObject([{ options: [], key: { type: key.type, blob: key.blob } }]);
    return expect(parsePublicKey(formatPublicKey(key)).blob).toEqual(key.blob);
  },
);

const RECORDS = [
  'Jan  1 00:00:00 host syncgate-filter[1]: REJECT name="a b" account=a client=::1 sandbox=none reason="r" command="\\"c"',
  '{"time":"2030-01-01T00:00:00Z","verdict":"ACCEPT","name":"a"}',
];
property("a damaged log line is a record with a valid time, or is skipped", [edited(...RECORDS)], (line) => {
  expect(() => new Date(parseRecord(line, 2e12)?.time ?? 0).toISOString()).not.toThrow();
});

test.each(['"', '\\"', "a,", " ", "A", "ssh-rsa A ", "-----BEGIN ", "-", "=", "> "])(
  "a long run of %j ends",
  (piece) => {
    expect(parseAuthorizedKeys(piece.repeat(1_000_000 / piece.length))).toHaveLength(1);
    expect(() => parsePublicKey(piece.repeat(60_000 / piece.length))).toThrow(/key/);
  },
);
