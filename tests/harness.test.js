import { expect, test } from "vitest";
import { addAccount } from "./support/machine.js";
import { describeAsRoot } from "./support/needs.js";
import { startSshd } from "./support/sshd.js";

describeAsRoot("the test harness", () => {
  test("logs a throwaway account in through a throwaway sshd", async () => {
    const server = await startSshd();
    const account = addAccount();
    expect((await server.authorize(null, account).ssh("id -un")).stdout).toBe(`${account.name}\n`);
    expect((await server.authorize().ssh("echo $HOME")).stdout).toBe("/run/home/root\n");
    await server.stop();
  });
});
