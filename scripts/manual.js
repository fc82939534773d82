// Writes the man pages into dist/man, from the definitions that --help uses. With --reference, writes docs/cli.md.
import { mkdirSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

// Node 20 cannot run TypeScript. The commands' own code is left out, as none of them runs here.
const withoutActions = {
  name: "without-actions",
  setup: (bundler) =>
    bundler.onResolve({ filter: /./ }, ({ kind }) => (kind === "dynamic-import" ? { external: true } : undefined)),
};
await build({
  entryPoints: ["src/cli/manual/index.ts"],
  outfile: ".cache/manual.js",
  bundle: true,
  platform: "node",
  format: "esm",
  packages: "external",
  plugins: [withoutActions],
});
const { manPages, reference } = await import(new URL("../.cache/manual.js", import.meta.url));

if (process.argv.includes("--reference")) {
  writeFileSync("docs/cli.md", reference());
} else {
  mkdirSync("dist/man", { recursive: true });
  for (const [name, text] of Object.entries(manPages())) writeFileSync(`dist/man/${name}`, text);
}
