// Bundles both programs into dist/. Nothing is minified: administrators read what they run.
import { rmSync } from "node:fs";
import { build } from "esbuild";

const common = { bundle: true, platform: "node", target: "node20", packages: "external", outdir: "dist" };

rmSync("dist", { recursive: true, force: true });
// One CommonJS file, because an ES module entry costs about 9 ms on every connection.
await build({ ...common, entryPoints: ["bin/syncgate-filter.ts"], format: "cjs", outExtension: { ".js": ".cjs" } });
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
