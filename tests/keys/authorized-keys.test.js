// A real sshd is the judge of how a line reads.
import { writeFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { expiryOf, optionValue, parseLine, splitLines } from "../../src/keys/authorized-keys.ts";
import { fromListFault } from "../../src/keys/from-list.ts";
import { encodeBlob, splitFields } from "../../src/keys/key-blob.ts";
import { fingerprint, parsePublicKey } from "../../src/keys/public-key.ts";
import { addAccount, isolated, self } from "../support/machine.js";
import { makeKey, startSshd } from "../support/sshd.js";

const parseAuthorizedKeys = (content) => splitLines(content).map((raw) => parseLine(raw));

let server, account, key;
beforeAll(async () => {
  [server, account, key] = [await startSshd(), isolated ? addAccount() : self, makeKey()];
});
afterAll(() => server.stop());

/** What a connection prints: by sshd, and by our reading of the file. Nothing, if the key is not admitted. */
async function readings(content, { file, publicKey }) {
  writeFileSync(server.authorizedKeys(account), content, "latin1");
  const { status, stdout } = await server.client(file, account).ssh("echo shell");
  const line = parseAuthorizedKeys(content).find(
    (one) =>
      one.key &&
      !one.fault &&
      fingerprint(one.key) === fingerprint(parsePublicKey(publicKey)) &&
      !(expiryOf(one) < new Date()) &&
      !fromListFault(optionValue(one, "from") ?? "*"),
  );
  const command = line && (optionValue(line, "command") ?? "echo shell");
  return { sshd: status === 0 ? stdout.trimEnd() : undefined, ours: command?.replace(/^echo |^printf %s '|'$/g, "") };
}

test.each([
  ["KEY", "shell"],
  [" \tKEY comment\r\n", "shell"],
  ["KEY\r\n", "shell"],
  ["KEY\0junk\n", "shell"],
  ["\0KEY\n", undefined],
  ["# KEY\n", undefined],
  ["# a\rKEY\n", undefined],
  ["\xef\xbb\xbfKEY\n", undefined],
  ['\xef\xbb\xbfrestrict,command="echo a" KEY\nKEY\n', "shell"],
  ['RESTRICT,Command="echo a"\tKEY\n', "a"],
  [`command="printf %s 'a \\"b\\", \\\\c'" KEY\n`, 'a "b", \\\\c'],
  ['command="echo a\\\\" KEY\n', undefined],
  ['command="echo a",command="echo b" KEY\n', undefined],
  ['command="echo a", KEY\n', "a"],
  ['restrict,,command="echo a" KEY\n', "a"],
  ['restrict, command="echo a" KEY\n', undefined],
  ['command="echo a"x KEY\n', undefined],
  ["command=id KEY\n", undefined],
  ['typo,command="echo a" KEY\ncommand="echo b" KEY\n', "b"],
  ['pty="yes" KEY\n', undefined],
  ["no-restrict KEY\n", undefined],
  ['principals="a" KEY\n', undefined],
  ['environment="A=b",permitopen="h:22",permitlisten="80",tunnel="1",no-touch-required KEY\n', "shell"],
  ['permitopen="h" KEY\n', undefined],
  ['environment="A" KEY\n', undefined],
  ['expiry-time="20200101",command="echo a" KEY\nKEY\n', "shell"],
  ['expiry-time="209901011200" KEY\n', "shell"],
  ['expiry-time="2099-01-01" KEY\n', undefined],
  ['expiry-time="20990101",expiry-time="20200101" KEY\n', undefined],
  ['from="::1,127.0.0.0/8" KEY\n', "shell"],
  ['from="127.0.0.1,10.0.0.1/8" KEY\n', undefined],
  ['from="127.0.0.1,2001:db8::1/64" KEY\n', undefined],
  ['from="127.0.0.1,,::1" KEY\n', undefined],
  ['from="!10.0.0.1" KEY\n', undefined],
])("%j", async (template, expected) => {
  const content = template.replaceAll("KEY", key.publicKey.replace(" test", ""));
  expect(await readings(content, key)).toEqual({ sshd: expected, ours: expected });
});

test("other spellings of an RSA key are the same key", async () => {
  const rsa = makeKey("rsa");
  const { blob } = parsePublicKey(rsa.publicKey);
  const [type, exponent, modulus] = splitFields(blob);
  // Under an unknown name, encodeBlob leaves the numbers as they are.
  const padded = encodeBlob("raw", [type, Buffer.concat([Buffer.of(0), exponent]), modulus]).subarray(7);
  for (const line of [`rsa-sha2-512 ${blob.toString("base64")}`, `ssh-rsa ${padded.toString("base64")}`]) {
    expect(await readings(`${line}\n`, rsa)).toEqual({ sshd: "shell", ours: "shell" });
  }
});
