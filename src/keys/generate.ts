import { linkSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export type KeyType = "ed25519" | "rsa";

const RSA_BITS = 4096;

/** Writes a new private key without a passphrase. The file appears whole, and an existing one is never replaced. */
export async function generateKey(type: KeyType, file: string): Promise<void> {
  const folder = mkdtempSync(join(dirname(file), ".keygen-"));
  const draft = join(folder, "key");
  try {
    if (type === "rsa") writeFileSync(draft, await newRsaKey(), { mode: 0o600, flush: true });
    else await sshKeygen(["-q", "-t", "ed25519", "-N", "", "-C", "", "-f", draft]);
    linkSync(draft, file);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** `TYPE BASE64`, worked out from the private key, because a .pub file beside it may be missing or stale. */
export async function publicKeyOf(file: string): Promise<string> {
  const line = await sshKeygen(["-y", "-P", "", "-f", file]);
  return line.split(" ").slice(0, 2).join(" ");
}

async function newRsaKey(): Promise<string> {
  const { default: forge } = await import("node-forge");
  return forge.ssh.privateKeyToOpenSSH(forge.pki.rsa.generateKeyPair({ bits: RSA_BITS }).privateKey);
}

async function sshKeygen(args: readonly string[]): Promise<string> {
  const { execa } = await import("execa");
  const result = await execa("ssh-keygen", args, { reject: false, stdin: "ignore" });
  if (result.code === "ENOENT") throw new Error("ssh-keygen is not installed; run: syncgate install-deps");
  if (result.failed) throw new Error(`ssh-keygen failed: ${result.stderr.trim().split("\n").at(-1)}`);
  return result.stdout;
}
