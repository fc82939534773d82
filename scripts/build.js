// Bundles both programs into dist/. Nothing is minified: administrators read what they run.
import { execFileSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const common = { bundle: true, platform: "node", target: "node20", packages: "external", outdir: "dist" };

rmSync("dist", { recursive: true, force: true });
// CommonJS, because an ES module entry costs about 9 ms on every connection.
const cjs = { ...common, format: "cjs", outExtension: { ".js": ".cjs" } };
await build({ ...cjs, entryPoints: { "syncgate-filter": "bin/syncgate-filter.ts", filter: "src/filter/main.ts" } });
const trainer = await build({ ...cjs, entryPoints: ["scripts/train-filter.js"], write: false });
const training = { input: trainer.outputFiles[0].text, cwd: "dist", env: {}, stdio: "pipe" };
writeFileSync("dist/filter.cache", execFileSync(process.execPath, ["--input-type=commonjs"], training));
// Split, so that a command loads only the code and the packages that it uses.
await build({
  ...common,
  entryPoints: ["bin/syncgate.ts"],
  format: "esm",
  splitting: true,
  banner: {
    js: 'import { createRequire as newRequire } from "node:module"; const require = newRequire(import.meta.url);',
  },
});
await import("./manual.js");
