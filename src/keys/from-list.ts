// The value of the from option: addresses, networks and patterns, each perhaps behind a "!".
import { isIP } from "node:net";

/** Why sshd would let no client match this list, if that is so. */
export function fromListFault(list: string): string | undefined {
  const entries = list.split(",");
  for (const entry of entries) {
    const pattern = entry.replace(/^!/, "");
    if (pattern === "") return "it has an empty entry";
    const [address = "", length] = pattern.split(/\/(.*)/s);
    if (length === undefined) continue;
    const bits = addressBits(address);
    if (!bits || !/^\d{1,3}$/.test(length) || Number(length) > bits.length) return `${pattern} is not a network`;
    if (bits.includes("1", Number(length))) return `${pattern} has host bits set`;
  }
  return entries.every((entry) => entry.startsWith("!")) ? "it only excludes; add * to allow the rest" : undefined;
}

/** Entries that only a host name can match, which needs `UseDNS yes`. */
export const hostNamesIn = (list: string): string[] =>
  list.split(",").filter((entry) => /[a-z]/i.test(entry) && !entry.includes(":"));

function addressBits(address: string): string | undefined {
  const binary = (numbers: string[], radix: number, width: number): string =>
    numbers.map((number) => Number.parseInt(number, radix).toString(2).padStart(width, "0")).join("");
  if (isIP(address) === 4) return binary(address.split("."), 10, 8);
  if (isIP(address) !== 6) return undefined;
  const [head = "", tail = ""] = address.split("::").map((half) =>
    half
      .split(":")
      .filter(Boolean)
      .map((group) => (group.includes(".") ? binary(group.split("."), 10, 8) : binary([group], 16, 16)))
      .join(""),
  );
  return head + tail.padStart(128 - head.length, "0");
}
