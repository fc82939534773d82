// Two btrfs filesystems on loop images, a real sshd in front of them, and Debian's btrbk as the client.
import { writeFileSync } from "node:fs";
import { run, scratch, self, sh, shellQuote } from "./machine.js";
import { startSshd } from "./sshd.js";

/** Mounts a new filesystem, at its top or through `subvol=`, and returns the mount point. */
export function mountBtrfs({ subvol, size = "1G", folder = scratch() } = {}) {
  sh(`truncate -s ${size} image; mkfs.btrfs -q image; mkdir mnt; mount -o loop image mnt`, folder);
  if (subvol) sh(`btrfs subvolume create mnt/${subvol}; umount mnt; mount -o loop,subvol=${subvol} image mnt`, folder);
  return `${folder}/mnt`;
}

/** The mounts come first, as sshd's own mount namespace would not see later ones. */
export async function btrbkLab({ subvol, binds } = {}) {
  const [pool, backup] = [mountBtrfs({ subvol }), mountBtrfs({ subvol })];
  const server = await startSshd({ binds });
  let jobs = 0;

  /**
   * A live subvolume, a snapshot folder and a target root, with one key each for the hosts `source` and `target`.
   * `authorize(flags)` makes those keys. `btrbk(args, settings)` runs btrbk with more lines of configuration.
   */
  function job({ name = "home", source = "", target = "", account = self, authorize = server.grant, rootIs } = {}) {
    const id = `job${++jobs}`;
    const [from, root, folder] = [`${pool}/${id}`, `${backup}/${id}`, scratch()];
    const live = `${from}/${name}`;
    sh(`mkdir -p ${from}/snaps; ${rootIs === "subvolume" ? "btrfs subvolume create" : "mkdir"} ${root}`);
    sh(`btrfs subvolume create ${shellQuote(live)}; head -c 300k /dev/urandom > ${shellQuote(live)}/data`);
    const flags = (line, path) => [...line.split(" ").filter(Boolean), "-p", path];
    const keys = {
      source: authorize(flags(`--source --delete --info ${source}`, from), account),
      target: authorize(flags(`--target --delete --info ${target}`, root), account),
    };
    const hosts = Object.entries(keys).map(
      ([host, { keyFile }]) => `Host ${host}\n IdentityFile ${keyFile}\n ControlPath ${folder}/${host}`,
    );
    writeFileSync(
      `${folder}/ssh_config`,
      `${hosts.join("\n")}\nHost *\n HostName 127.0.0.1\n Port ${server.port}\n User ${account.name}
       UserKnownHostsFile ${server.knownHosts}\n IdentitiesOnly yes\n BatchMode yes\n ControlMaster auto\n ControlPersist 10\n`,
    );
    writeFileSync(`${folder}/ssh`, `#!/bin/sh\nexec /usr/bin/ssh -F ${folder}/ssh_config "$@"\n`, { mode: 0o755 });
    const env = { PATH: `${folder}:${process.env.PATH}` };

    function btrbk(args, settings = "", { type = "", into = root } = {}) {
      writeFileSync(
        `${folder}/conf`,
        `ssh_user no\n${settings.replaceAll("; ", "\n")}
        volume ssh://source${from}\n snapshot_dir snaps\n target ${type} ssh://target${into}\n subvolume ${name}\n`,
      );
      return run("btrbk", ["-c", `${folder}/conf`, ...args], { env });
    }
    const list = (path) => sh("ls", path).split("\n").filter(Boolean);
    return {
      from,
      live,
      root,
      keys,
      env,
      btrbk,
      snapshots: () => list(`${from}/snaps`),
      backups: () => list(root),
      change: () => sh("head -c 5k /dev/urandom >> data; date +%N > stamp", live),
    };
  }

  async function stop() {
    await server.stop();
    sh(`umount -l ${pool} ${backup}`);
  }
  return { pool, backup, server, job, stop };
}

export const PRUNE = "snapshot_preserve_min latest; target_preserve_min latest";
export const BTRBK_SCRIPT = "/usr/share/btrbk/scripts/ssh_filter_btrbk.sh";
