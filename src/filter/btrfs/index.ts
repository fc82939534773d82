import { readFileSync } from "node:fs";
import { send } from "../client.ts";
import { matchForm } from "../forms.ts";
import type { Word } from "../lexer.ts";
import { builtinPlan, type Plan, type Request, type Stage } from "../plan.ts";
import { hasBtrbkGrant, hasRsyncGrant } from "../policy.ts";
import { refuse } from "../refusal.ts";
import { parseCommand } from "./commands.ts";
import { type Core, planCommand } from "./planner.ts";
import { planRawForm, planRawSink } from "./raw.ts";
import { isStreamTool, STREAM_SYSTEM_FILES, streamStage } from "./streams.ts";

const MAX_STAGES = 4;

/** btrbk's commands: `[TOOL |]... COMMAND [| TOOL]...`, where a tool compresses or buffers the stream. */
export function planBtrfs(words: readonly Word[], request: Request): Plan | undefined {
  const table = matchForm("cat FILE", words)?.FILE?.text;
  if (table === "/proc/self/mountinfo" || table === "/proc/self/mounts") {
    requireBtrbkKey(table, request);
    const text = readFileSync(table, "latin1");
    return builtinPlan("mount table", [], { read: [], write: [] }, () => send(1, text));
  }
  const raw = planRawForm(words, request);
  if (raw) return raw;

  const stages: Word[][] = [[]];
  for (const word of words) word.operator ? stages.push([]) : stages.at(-1)?.push(word);
  const at = stages.findIndex((stage) => !isStreamTool(stage));
  const core = planCore(stages[at] ?? [], request);
  if (!core)
    return at > 0 ? refuse(stages[at]?.[0]?.text ?? "|", "is not a command that may take a stream") : undefined;

  const stray = words.find((word) => word.operator && word.text !== "|");
  if (stray) refuse(stray.text, "is shell syntax, and there is no shell");
  if (stages.length > MAX_STAGES) refuse("|", `joins more than ${MAX_STAGES} stages`);
  const tool = (stage: readonly Word[], side: "in" | "out"): Stage => {
    const planned = streamStage(stage, side === "in");
    if (core.stream === side) return planned;
    return refuse(stage[0]?.text ?? "", `cannot come ${side === "in" ? "before" : "after"} ${core.summary}`);
  };
  const before = stages.slice(0, at).map((stage) => tool(stage, "in"));
  const after = stages.slice(at + 1).map((stage) => tool(stage, "out"));
  const { stages: cores, stream: _, access, ...rest } = core;
  return {
    cwd: "/",
    ...rest,
    steps: cores.map((stage) => ({ pipeline: [...before, stage, ...after] })),
    access: { ...access, system: [...(access.system ?? []), ...(stages.length > 1 ? STREAM_SYSTEM_FILES : [])] },
  };
}

function planCore(words: readonly Word[], request: Request): Core | undefined {
  // The snapshot tools' mkdir, which belongs to another grammar.
  if (matchForm("mkdir -p -- DIR", words)) return undefined;
  const parsed = parseCommand(words);
  if (!parsed) return planRawSink(words, request);
  if (!parsed.command.grant || parsed.command.grant === "delete") requireBtrbkKey(parsed.command.name, request);
  return planCommand(parsed, request);
}

/** Queries need no grant of their own, as with ssh_filter_btrbk.sh, but a key made for rsync alone gets none of btrfs. */
function requireBtrbkKey(word: string, { policy: { grants } }: Request): void {
  if (hasRsyncGrant(grants) && !hasBtrbkGrant(grants))
    refuse(word, "is not for an rsync key", "--source, --target or --info");
}
