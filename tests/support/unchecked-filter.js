// The filter with its argument checks out of the way, so that a test meets the kernel's confinement alone.
// It confines itself as it would for an honest push or pull, then hands the client's command to a shell.
import { decide } from "../../src/filter/decide.ts";
import { execute } from "../../src/filter/execute.ts";
import { parseFlags } from "../../src/filter/flags.ts";
import { currentHost } from "../../src/filter/host.ts";
import { toPolicy } from "../../src/filter/policy.ts";
import { program } from "../../src/filter/programs.ts";

const policy = toPolicy(parseFlags(process.argv.slice(2)));
const honest = `rsync --server ${policy.grants.has("write") ? "" : "--sender"} . .`;
const { plan, sandbox } = decide(policy, honest, currentHost(policy));
const starts = "rsync cat ls rm mv ln chmod chown touch mknod setfattr truncate mount".split(" ").map(program);
const stage = { argv: [program("sh"), "-c", process.env.SSH_ORIGINAL_COMMAND], starts };
execute({ ...plan, steps: [{ pipeline: [stage] }] }, sandbox);
