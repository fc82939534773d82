#!/usr/bin/env node
import { main } from "../src/cli/program.ts";

main(process.argv).then((status) => {
  process.exitCode = status;
});
