import type { Request } from "../plan.ts";
import { hasBtrbkGrant } from "../policy.ts";
import { refuse } from "../refusal.ts";
import type { Given } from "./arguments.ts";

export interface Transfer {
  readonly pull: boolean;
  readonly dryRun: boolean;
}

/** Refuses a transfer, or any option of it, that the key was not granted. */
export function checkGrants(options: readonly Given[], { pull, dryRun }: Transfer, { policy, roots }: Request): void {
  const { grants } = policy;
  const appendOnly = grants.has("append-only");
  if (pull && !grants.has("read")) refuse("--sender", "is a pull, and this key may not read", "--read");
  if (!pull && !grants.has("write")) refuse("rsync --server", "is a push, and this key may not write", "--write");

  for (const { option, spelling, value } of options) {
    const { name, trait, implies } = option;
    if (policy.denied.has(name) || (implies && policy.denied.has(implies)))
      refuse(spelling, "is denied to this key by --deny-option");
    if (trait === "follows" && !roots.all.includes("/")) refuse(spelling, "would follow symlinks out of the roots");
    if (name === "files-from" && value?.text !== "-" && !grants.has("read"))
      refuse(spelling, "reads a file on the server", "--read");
    if (name === "log-file" && !grants.has("write")) refuse(spelling, "writes a file on the server", "--write");

    if (!pull || name === "log-file") {
      const overwrites = trait === "overwrites" || (appendOnly && trait === "leaves-partial");
      if (overwrites && (appendOnly || policy.noOverwrite)) {
        refuse(
          spelling,
          `could change an existing file, and this key is ${appendOnly ? "--append-only" : "-no-overwrite"}`,
        );
      }
    }
    // Under -U, rsync sets the mode and owner of the old file that it has just linked to.
    if (appendOnly && name === "atimes" && !pull && options.some((other) => other.option.name === "link-dest"))
      refuse(spelling, "would change existing files through --link-dest, and this key is --append-only");
    // A dry run of a push only lists what it would delete, and the kernel holds it to reading.
    const harmless = pull ? name === "delete-missing-args" : dryRun && !policy.noDel;
    if (trait === "deletes" && !harmless) {
      if (appendOnly) refuse(spelling, "deletes, and this key is --append-only");
      if (!grants.has("delete")) refuse(spelling, "deletes, and this key may not", "--delete");
      // Beside btrbk's grants, --delete is about old snapshots, and must not open live data or retained backups.
      if (!grants.has("write") && (hasBtrbkGrant(grants) || policy.retain)) {
        refuse(spelling, "deletes files, and this key may delete only backups", "--write");
      }
    }
  }
}
