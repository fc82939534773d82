import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { filter } from "../support/filter.js";
import { FILTER, run, scratch, sh, until } from "../support/machine.js";
import { describeAsRoot } from "../support/needs.js";
import { startSshd } from "../support/sshd.js";

const root = scratch();

test("--log-file gets one JSON line for each decision", async () => {
  const flags = ["-p", root, "--write", "--name", "web 1", "--sandbox", "off", "--log-file", `${root}/log`];
  await filter(flags, "true");
  await filter(flags, "id\n\x1b[2J");
  const common = { time: expect.stringMatching(/Z$/), name: "web 1", client: "127.0.0.1", sandbox: "none" };
  expect(
    readFileSync(`${root}/log`, "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { ...common, verdict: "ACCEPT", command: "true" },
    { ...common, verdict: "REJECT", command: "id\\x0a\\x1b[2J" },
  ]);
});

test("a padded command cannot hide its paths", async () => {
  const file = `${scratch()}/log`;
  await filter(["-p", root, "--read", "--log-file", file], `rsync --server --sender ${" ".repeat(1100)} . hidden`);
  expect(JSON.parse(readFileSync(file, "utf8")).reason).toBe(`rsync pull ${root}/hidden`);
});

describeAsRoot("through sshd", () => {
  let server;
  let key;
  beforeAll(async () => {
    server = await startSshd();
    key = server.grant(["-p", root, "--write", "--name", "nightly"]);
  });
  afterAll(() => server.stop());

  /** What `action` returns, and every record that it causes. */
  async function recording(action) {
    const start = server.records().length;
    const result = await action();
    await key.ssh("true");
    await until(() => server.records().length > start && server.records().at(-1).endsWith('command="true"'));
    return [result, server.records().slice(start, -1)];
  }

  test("a push is one ACCEPT at auth.info", async () => {
    const [, records] = await recording(() => key.rsync(["/etc/passwd", ":copy"]));
    expect(records).toEqual([
      expect.stringMatching(
        /^<38>.* syncgate-filter\[\d+\]: ACCEPT name=nightly account=root client=127\.0\.0\.1 sandbox=landlock\+mountns reason="rsync push" command="rsync --server \S+ \. copy"$/,
      ),
    ]);
  });

  test("the record shows what rsync -s sends in place of arguments", async () => {
    const [, records] = await recording(() => key.rsync(["-s", "--numeric-ids", "/etc/passwd", ":copy"]));
    expect(records).toEqual([expect.stringMatching(/command="rsync --server -s\S* \[-s: .*--numeric-ids \. copy\]"$/)]);
  });

  test.each([
    ["a login", ["-T", "127.0.0.1"], "cannot log in"],
    ["a command", ["127.0.0.1", "sh -c id"], "'sh' is not a command"],
    ["rsync as a client", ["127.0.0.1", "rsync -e sh a b:"], "is not rsync's --server mode"],
    ["btrfs", ["127.0.0.1", "cat /proc/self/mountinfo"], "is not for an rsync key"],
  ])("%s is one REJECT at auth.err, exit 255 and one line", async (_, args, reason) => {
    const [{ status, stdout, stderr }, records] = await recording(() => run("ssh", [...key.options, ...args]));
    expect([status, stdout]).toEqual([255, ""]);
    expect(stderr).toMatch(new RegExp(`^syncgate-filter: refused: .*${reason}.*\n$`));
    expect(records).toEqual([expect.stringMatching(new RegExp(`^<35>.*: REJECT name=nightly .*${reason}`))]);
  });

  test.each([
    ["-O", "scp"],
    ["-s", "internal-sftp"],
  ])("scp %s is refused, and copies nothing", async (protocol, word) => {
    const options = key.options.join(" ").replace("-p ", "-P ").replace("-l ", "-o User=").split(" ");
    const [, records] = await recording(() =>
      run("scp", [protocol, ...options, "/etc/passwd", `127.0.0.1:${root}/by-scp`]),
    );
    expect(records).toEqual([expect.stringMatching(`REJECT .*'${word}' is not a command`)]);
    expect(sh("ls", root)).not.toContain("by-scp");
  });

  test("a client can neither forge a record nor make a long one", async () => {
    const forged = `x" \r\nsyncgate-filter: ACCEPT name=other \x1b[2J\u202e${"é".repeat(20_000)}`;
    const [{ stderr }, [record, ...more]] = await recording(() => key.ssh(forged));
    expect(more).toEqual([]);
    expect(record).toMatch(/^[ -~]{1,2000}$/);
    expect(record).toMatch(/ reason="([^"\\]|\\.)*" command="x\\" \\x0d\\x0a([^"\\]|\\.)*"$/);
    expect(stderr).toMatch(/^[ -~]{1,1100}\n$/);
  });

  test("--no-log keeps syslog quiet", async () => {
    const [, records] = await recording(() => server.grant(["-p", root, "--write", "--no-log"]).ssh("id"));
    expect(records).toEqual([]);
  });

  test("a missing syslog daemon stops nothing", async () => {
    const deaf = await startSshd({ binds: { "/run/syslog": scratch() } });
    expect((await deaf.grant(["-p", root, "--write"]).rsync([FILTER, ":unlogged"])).status).toBe(0);
    expect(sh(`cmp ${FILTER} unlogged`, root)).toBe("");
    await deaf.stop();
  });
});
