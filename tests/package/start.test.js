import { expect, test } from "vitest";
import { addAccount, self, sh } from "../support/machine.js";
import { describeAsRoot } from "../support/needs.js";
import { freshCheckout, npm, SLOW } from "./checkout.js";

async function expectStart(account) {
  const checkout = freshCheckout(account);
  const { status, stdout, stderr } = await npm(["start"], checkout, account);
  expect(status, stdout + stderr).toBe(0);
  expect(stdout).toMatch(new RegExp(`ACCEPT.*account\\W+${account.name}`));
  expect(sh(`git -c safe.directory='*' status --porcelain`, checkout)).toBe("");
}

test("npm start installs, builds and demonstrates in a fresh clone", () => expectStart(self), SLOW);

describeAsRoot("a plain account", () => {
  test("can run npm start in a fresh clone", () => expectStart(addAccount()), SLOW);
});
