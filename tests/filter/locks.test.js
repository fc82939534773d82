import { expect, test } from "vitest";
import { verdictOf } from "../support/filter.js";
import { scratch } from "../support/machine.js";

const root = scratch();
const [PUSH, PULL] = ["rsync --server . x", "rsync --server --sender . x"];

test.each([
  ["--write", "landlock", PUSH, "none"],
  ["--write", "none", PUSH, "exclusive"],
  ["--write --target --sudo", "landlock", PUSH, "exclusive"],
  ["--read", "none", PULL, "none"],
  ["--read --write", "none", PULL, "shared"],
  ["--read --target", "none", PULL, "shared"],
  // Its other end may be a receive into the same root, and each would wait for the other.
  ["--write --source --target", "none", "btrfs send x", "none"],
])("%s, sandbox %s: the lock of %s is %s", (flags, sandbox, command, expected) => {
  const { lock } = verdictOf([...flags.split(" "), "-p", root], command, { sandbox }).plan;
  expect(lock ? (lock.shared ? "shared" : "exclusive") : "none").toBe(expected);
});

test("keys without a root do not queue on /", () => {
  expect(verdictOf(["--target"], `mkdir -p ${root}/x`, { sandbox: "none" }).plan.lock).toBeUndefined();
});
