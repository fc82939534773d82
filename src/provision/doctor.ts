import { connect } from "node:net";
import { errorCode } from "../filter/refusal.ts";
import { optionValue } from "../keys/authorized-keys.ts";
import { inServerZone } from "../keys/expiry-time.ts";
import { weakness } from "../keys/key-blob.ts";
import { formatPublicKey } from "../keys/public-key.ts";
import { joinWords } from "../keys/shell-words.ts";
import { ownUid } from "./account.ts";
import { lineProblems, twinProblem } from "./checks/line.ts";
import { programChecker } from "./checks/programs.ts";
import { accessProblems, rootChecker } from "./checks/roots.ts";
import { sandboxProblems } from "./checks/sandbox.ts";
import { serverProblems, strictModesProblems } from "./checks/server.ts";
import { asText } from "./filter-command.ts";
import { callsOf, type Entry, isManaged, type KeyStore, type ManagedEntry, readEntries } from "./key-store.ts";
import { memo } from "./memo.ts";
import { mentionsOldFilter } from "./old-filters.ts";
import { fault, type Problem, warning } from "./problem.ts";
import { probeSandbox } from "./sandbox-probe.ts";

export interface Finding extends Pick<Problem, "code" | "level" | "problem" | "why" | "fix"> {
  readonly file: string;
  readonly line: number;
  readonly name: string | null;
}

export interface Diagnosis {
  /** No finding is a fault. */
  readonly ok: boolean;
  readonly files: readonly string[];
  /** How many entries are ours. */
  readonly entries: number;
  readonly findings: readonly Finding[];
}

export async function doctor(store: KeyStore): Promise<Diagnosis> {
  const all = readEntries(store, store.allFiles);
  const entries = all.filter(({ file }) => store.files.includes(file));
  const ours = entries.filter(isManaged);
  const findings: Finding[] = [];
  const note = (entry: Entry, problems: Iterable<Problem>, name = entry.name ?? null): void => {
    for (const { at, code, level, problem, why, fix } of problems) {
      findings.push({ file: entry.file, line: entry.line.number, ...at, name, level, code, problem, why, fix });
    }
  };

  // What concerns every entry is reported once, at the first.
  if (ours[0]) note(ours[0], serverProblems(store), null);
  for (const file of store.files) {
    const first = entries.find((entry) => entry.file === file && entry.line.key);
    if (first) note(first, strictModesProblems(store, file), null);
  }
  const logging = ours.find(({ call }) => !call.given.values.has("--log-file") && !call.given.values.has("--no-log"));
  if (logging && !(await syslogListens())) {
    const fix = "start journald or rsyslog, or link the keys with --log-file";
    note(logging, [warning("no-syslog", "no syslog daemon is listening", "the keys leave no record", fix)], null);
  }

  const check = entryChecker(store, all);
  const denied = accessProblems(store.account, callsOf(ours));
  inServerZone(() => {
    for (const [index, entry] of ours.entries()) note(entry, [...check(entry), ...(denied[index] ?? [])]);
  });
  for (const entry of entries) if (!entry.call) note(entry, foreignProblems(entry));
  findings.sort(
    (one, other) => store.files.indexOf(one.file) - store.files.indexOf(other.file) || one.line - other.line,
  );
  return { ok: findings.every(({ level }) => level !== "fault"), files: store.files, entries: ours.length, findings };
}

function entryChecker(store: KeyStore, all: readonly Entry[]): (entry: ManagedEntry) => Problem[] {
  const { account } = store;
  const [checkRoots, checkPrograms] = [rootChecker(store, all), programChecker(account)];
  const probe = memo((asRoot: boolean) => probeSandbox(account, asRoot));
  const byKey = new Map<string | undefined, Entry[]>();
  for (const entry of all) byKey.get(entry.fingerprint)?.push(entry) ?? byKey.set(entry.fingerprint, [entry]);

  return (entry) => {
    const { call } = entry;
    const sameKey = byKey.get(entry.fingerprint) ?? [];
    const first = sameKey.find(isManaged);
    const twins = sameKey.filter((twin) => !twin.call || (twin === first && twin !== entry));
    const problems = [
      ...twins.map(twinProblem),
      ...lineProblems(entry, store),
      ...checkPrograms(call, () => relinkCommand(entry, store)),
      ...checkRoots(entry),
    ];
    if (call.given.values.has("--no-log") && !call.given.values.has("--log-file")) {
      problems.push(
        warning("no-syslog", "the entry has --no-log", "the key leaves no record", "link it with --log-file"),
      );
    }
    // A plain account cannot see what root's filter would find.
    if (call.sudo && ownUid() !== 0) return problems;
    const { sandbox, failure } = probe(call.sudo !== undefined);
    if (!failure) return [...problems, ...sandboxProblems(call, account, sandbox)];
    const problem = `${account.name} cannot run this installation's filter (${failure})`;
    return [
      ...problems,
      fault("cannot-run", problem, "no command can start", "install Node and syncgate for all users"),
    ];
  };
}

/** Writes the same grants again, with the programs of this installation. */
function relinkCommand({ fingerprint, line, call, file }: ManagedEntry, { account, served }: KeyStore): string {
  const needsRoot = call.sudo !== undefined && ownUid() !== 0;
  return joinWords([
    ...(needsRoot ? ["sudo"] : []),
    ...["syncgate", "link", "--like", fingerprint],
    ...(needsRoot || account.uid !== ownUid() ? ["--user", account.name] : []),
    ...(served ? [] : ["--authorized-keys", file]),
    ...(line.key ? ["--key", formatPublicKey({ ...line.key, comment: asText(line.comment) })] : []),
  ]);
}

/** Other people's lines are their own affair, so none of these is a fault. */
function* foreignProblems({ line }: Entry): Generator<Problem> {
  const command = optionValue(line, "command") ?? "";
  const weak = line.key && weakness(line.key);
  if (line.fault) yield warning("bad-line", line.fault, "sshd ignores the line", "mend or remove it");
  if (weak) yield warning("weak-key", weak, "it could be broken", "replace it with an ed25519 key");
  if (command.includes("syncgate-filter")) {
    const problem = "the command does more than run syncgate-filter";
    yield warning(
      "not-checked",
      problem,
      "syncgate cannot tell what the key may do",
      "unlink --unmanaged, then link it",
    );
  } else if (mentionsOldFilter(command)) {
    const problem = "the key is behind rrsync or ssh_filter_btrbk.sh";
    yield warning("not-migrated", problem, "it has no sandbox and is not checked here", "run: syncgate migrate");
  }
}

/** Node has only stream sockets. A daemon on a datagram socket answers those with EPROTOTYPE. */
function syslogListens(): Promise<boolean> {
  if (process.platform !== "linux") return Promise.resolve(true);
  return new Promise((resolve) => {
    const socket = connect("/dev/log", () => {
      socket.destroy();
      resolve(true);
    }).on("error", (error) => resolve(errorCode(error) === "EPROTOTYPE" || errorCode(error) === "EAGAIN"));
  });
}
