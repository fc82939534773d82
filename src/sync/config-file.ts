import { readFileSync } from "node:fs";
import { parseDocument, stringify } from "yaml";
import { inHome, replaceFile } from "./home.ts";

export const configFile = (): string => inHome("config.yaml");

export function createConfig(source: string | undefined): void {
  const lines = [
    "version: 1",
    "",
    "# The directory whose contents are delivered.",
    source ? stringify({ source }, { lineWidth: 0 }).trimEnd() : "# source: /srv/site",
    "",
    "# rsync patterns that are neither sent nor deleted, such as .git/ or '*.tmp'.",
    "excludes: []",
    "",
    "# Added by `syncgate target add`. Each may set its own source, excludes, bwlimit and overwrite.",
    "targets: []",
  ];
  replaceFile(configFile(), `${lines.join("\n")}\n`);
}

export function setSource(source: string): void {
  const document = parseDocument(readFileSync(configFile(), "utf8"));
  document.set("source", source);
  replaceFile(configFile(), document.toString({ lineWidth: 0 }));
}
