import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { inspectBuild } from "../../src/filter/rsync/build.ts";
import { project, run, scratch, sh } from "../support/machine.js";

test.each([
  ["is there", ""],
  ["is missing", "rm filter.cache"],
  ["is empty", ": > filter.cache"],
  ["is cut short", "truncate -s -1000 filter.cache"],
])("the filter runs when its compile cache %s", async (_, damage) => {
  const folder = scratch();
  sh(`cp -r ${project}/dist .; cd dist; ${damage || ":"}`, folder);
  const { stdout } = await run(process.execPath, [`${folder}/dist/syncgate-filter.cjs`, "--help"]);
  expect(stdout).toContain("allow rsync pulls");
});

// V8 itself compares only the length of the source.
test("the compile cache never stands in for code that has been edited", async () => {
  const folder = scratch();
  sh(`cp -r ${project}/dist .`, folder);
  const bundle = `${folder}/dist/filter.cjs`;
  writeFileSync(bundle, readFileSync(bundle, "utf8").replace("allow rsync pulls", "ALLOW RSYNC PULLS"));
  const { stdout } = await run(process.execPath, [`${folder}/dist/syncgate-filter.cjs`, "--help"]);
  expect(stdout).toContain("ALLOW RSYNC PULLS");
});

test.each([
  [["3.2.7"], { modern: false, opensAncestors: false }],
  [["confine-root", "3.5.0"], { modern: true, opensAncestors: true }],
  [["confine-root", "3.5.0", "symlink owned by an untrusted user"], { modern: true, opensAncestors: false }],
  [["confine-root", "3.6.0"], { modern: true, opensAncestors: false }],
])("an rsync that holds %j is known wherever the texts lie", (texts, build) => {
  const file = `${scratch()}/rsync`;
  // The file is read in steps of 32 KiB, from its end.
  for (const tail of [0, 32_700, 32_730, 32_760, 32_765, 70_000]) {
    writeFileSync(file, `${texts.join("\0")}${"\0".repeat(tail)}`);
    expect(inspectBuild(file)).toEqual(build);
  }
});
