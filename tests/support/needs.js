import { describe, test } from "vitest";
import { isolated } from "./machine.js";

/** `describe` for tests that need something. Without it they skip aloud, and in CI they fail. */
export function needs(what, present) {
  return (title, body) => {
    if (present) return describe(title, body);
    const message = `${title}: needs ${what}`;
    if (process.env.CI) {
      return test(title, () => {
        throw new Error(message);
      });
    }
    process.stderr.write(`SKIPPED ${message}\n`);
    return test.skip(message, () => {});
  };
}

export const describeAsRoot = needs("root and private namespaces (run npm test as root)", isolated);
