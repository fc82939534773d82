#!/usr/bin/env node
import { main } from "../src/filter/main.ts";

process.exitCode = main();
