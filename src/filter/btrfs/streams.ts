import type { Word } from "../lexer.ts";
import type { Stage } from "../plan.ts";
import { program } from "../programs.ts";
import { refuse } from "../refusal.ts";

interface StreamTool {
  /** A compressor needs -c, and -d on the way in. A buffer needs neither. */
  readonly kind: "compressor" | "buffer";
  readonly options: RegExp;
  /** Options whose value is the next word. */
  readonly valued?: Readonly<Record<string, RegExp>>;
}

const compressor = (more = "(?!)", levels = "\\d"): StreamTool => ({
  kind: "compressor",
  options: new RegExp(`^(-c|-d|-(${levels})|${more})$`),
});
const SIZE = /^\d{1,15}[kmgtKMGT]?$/;

/** The programs that a stream may pass through. No option here names a file, so each sees only its two pipes. */
const TOOLS = new Map<string, StreamTool>([
  ["gzip", compressor()],
  ["pigz", compressor("-p\\d{1,3}")],
  ["bzip2", compressor()],
  ["pbzip2", compressor("-p\\d{1,3}")],
  ["bzip3", compressor("-j\\d{1,3}")],
  ["xz", compressor("-T\\d{1,3}")],
  ["lzop", compressor()],
  ["lz4", compressor()],
  ["zstd", compressor("-T\\d{1,3}|--long(=\\d\\d)?|--adapt", "1?\\d")],
  [
    "mbuffer",
    {
      kind: "buffer",
      options: /^-q$/,
      valued: { "-v": /^\d$/, "-s": SIZE, "-m": /^\d{1,15}[kmgKMG%]?$/, "-r": SIZE, "-R": SIZE },
    },
  ],
  ["pv", { kind: "buffer", options: /^-q$/, valued: { "-L": SIZE } }],
]);

/** Compressors count processors, and mbuffer memory. */
export const STREAM_SYSTEM_FILES = [
  "/sys/devices/system/cpu",
  "/proc/meminfo",
  "/proc/loadavg",
  "/proc/sys/kernel/sem",
];

export const isStreamTool = (words: readonly Word[]): boolean => TOOLS.has(words[0]?.text ?? "");

/** A stage ahead of the command (`inbound`), or after it. */
export function streamStage(words: readonly Word[], inbound: boolean): Stage {
  const [name = "", ...args] = words.map((word) => word.text);
  const tool = TOOLS.get(name) ?? refuse(name, "is not a compressor or buffer that a stream may pass through");
  for (let at = 0; at < args.length; at++) {
    const arg = args[at] as string;
    const value = arg.startsWith("-") ? tool.valued?.[arg] : undefined;
    if (value && !value.test(args[++at] ?? "")) refuse(args[at] ?? "", `is not a value for ${name} ${arg}`);
    if (!value && !tool.options.test(arg)) refuse(arg, `is not allowed for ${name}`);
  }
  if (tool.kind === "compressor" && (!args.includes("-c") || args.includes("-d") !== inbound)) {
    refuse(name, inbound ? "must decompress here, with -d -c" : "must compress here, with -c");
  }
  return { argv: [program(name), ...args] };
}
