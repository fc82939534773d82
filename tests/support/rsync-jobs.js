// Ordinary rsync jobs. Each is a script for `clientScript`, which starts
// in the client's folder. Both sides hold the awkward tree in `tree`, and the server an older copy of it in `old`.
// ROOT is the root's path on the server.
import { clientScript } from "./client-script.js";
import { scratch, sh } from "./machine.js";
import { awkwardTree, manifest } from "./trees.js";

export const JOBS = [
  { name: "push -aHAXS", script: "r -aHAXS tree/ H:new/" },
  { name: "pull -aHAXS", script: "r -aHAXS H:tree/ new/" },
  { name: "push and pull -z, by number", script: "r -rltogz --numeric-ids tree H: && r -az --numeric-ids H:tree new" },
  { name: "absolute paths", script: "r -a tree/ H:$ROOT/new && r -a H:$ROOT/tree/sub new" },
  { name: "-R", script: "r -aR tree/./sub/deep H:new/ && r -aR H:tree/sub H:tree/./a.txt new/" },
  {
    name: "-R with an absolute path",
    script: "r -aR --no-p --no-o --no-g H:$ROOT/tree/sub new/",
  },
  { name: "-F", script: "r -aF H:tree/sub/ new/ && r -aF --delete tree/sub/ H:old/sub/" },
  ...["--delete", "--delete-before", "--delete-delay", "--delete-after", "--delete-excluded --exclude=b.txt"].map(
    (option) => ({
      name: option,
      script: `r -rlt ${option} tree/ H:old/`,
    }),
  ),
  { name: "--delete-missing-args", script: "r -a --delete-missing-args tree/stale H:old/" },
  { name: "--force", script: "cp -p tree/b.txt sub && r -a --force sub H:old/" },
  { name: "--remove-source-files", script: "r -a --remove-source-files H:tree/sub/ new/" },
  { name: "--link-dest, rooted", script: "r -rlt --link-dest=$ROOT/old tree/ H:new/" },
  { name: "--link-dest=../", script: "r -rlt --link-dest=../old tree/ H:new" },
  { name: "--link-dest through latest", script: "r -rlt --link-dest=../latest tree/ H:new/" },
  { name: "--link-dest, missing", script: "r -rlt --link-dest=../none tree/ H:new/" },
  {
    name: "--link-dest for one file",
    script: "r -t --link-dest=../../old/sub/deep tree/sub/deep/c.txt H:tree/empty/c.txt",
  },
  {
    name: "--copy-dest, --compare-dest",
    script: "r -rlt --copy-dest=../old tree/ H:n1/ && r -rlt --compare-dest=../old tree/ H:n2/",
  },
  {
    name: "--backup-dir",
    script: "r -rltb --delete --backup-dir=../kept/day1 --suffix=.old tree/ H:old/",
  },
  {
    name: "--partial-dir, --delay-updates",
    script: "r -rlt --partial-dir=.part tree/ H:n1/ && r -rlt --delay-updates tree/ H:old/",
  },
  { name: "--temp-dir, --inplace", script: "r -rlt -T sub/deep tree/ H:old/ && r -rltc --inplace tree/ H:new/" },
  {
    name: "--files-from",
    script:
      "printf 'a.txt\\nsub/deep\\n' > ../list$$; r -ar --files-from=../list$$ tree H:new && r -ar --files-from=../list$$ H:tree new",
  },
  { name: "--files-from on the server", script: "r -a --files-from=:list H:tree new" },
  { name: "an empty --link-dest", script: "r -rlt --link-dest= tree/ H:old/" },
  { name: "--mkpath", script: "r -a --mkpath tree/sub/ H:x/y/z/" },
  { name: "--fake-super", script: "r -aAX -M--fake-super tree/sub/ H:new/ && r -aAX -M--fake-super H:new/ new/" },
  { name: "--fake-super in --rsync-path", script: "r -aAX --rsync-path='rsync --fake-super' tree/sub/ H:new/" },
  { name: "a pull with its own --backup-dir", script: "r -rltb --backup-dir=../kept H:old/ tree/" },
  {
    name: "--delete-missing-args in a pull",
    script: "r -a --delete-missing-args H:old/a.txt :old/stale tree/",
  },
  { name: "globs", script: "r -a 'H:tree/*.txt' 'H:tr?e/s[t-v]b/*/[[:lower:]].*' 'H:tree/star\\*' new/" },
  {
    name: "several sources",
    script: "r -a H:tree/a.txt :tree/sub ':tree/Program Files' :tree/absolute :tree/inner/ new/",
  },
  {
    name: "odd names as arguments",
    script: String.raw`r -a H:tree/$'caf\xe9' :'tree/$(id)' :'tree/a&b;c' :'tree/#hash' :tree/$'nb\xc2\xa0sp' :'tree/q"uo'"'"te new/ && r -a tree/a.txt H:$'\xff x'`,
  },
  {
    name: "--old-args",
    script: `r -a --old-args "H:'tree/Program Files' tree/{a,b}.txt" new/`,
  },
  {
    name: "listing",
    script: "r --no-h H:tree/sub/ > l1 && r --list-only -r H:tree/sub/deep > l2 && touch -d 2020-01-01 l1 l2",
  },
  {
    name: "-s",
    script: String.raw`r -saHX tree/ 'H:a b/' && r -sa 'H:tree/[!d]*' n1/ && r -sa H:tree/$'new\nline' :'tree/back\slash' :'tree/{x,y}' n2/`,
  },
  {
    name: "-s with --iconv",
    script: String.raw`r -sa --iconv=utf8,latin1 H:tree/$'caf\xc3\xa9' new/`,
  },
  {
    name: "-s with escaped wildcards",
    script: String.raw`r -sa tree/sub/ 'H:p[1]/' && r -sa tree/a.txt 'H:p\[1\]/' && r -sa 'H:tree/star\*' new/`,
  },
  { name: "--iconv with //TRANSLIT", script: "r -a --iconv=utf8,ascii//TRANSLIT tree/sub/ H:new/" },
  { name: "--iconv", script: "r -a --iconv=utf8,koi8-r tree/sub/ H:new/" },
  {
    name: "maps and sizes",
    script: "r -rlto --usermap='*:daemon' --max-size=1k -@-1 --stats -i -B 2048 tree/ H:new/ >/dev/null",
  },
  {
    name: "--rsync-path",
    script: "r -a --rsync-path='nice -n 19 ionice -c2 -n7 /usr/bin/rsync' tree/sub H:new",
  },
];

let template;

/** A client folder and a root owned by `account`. `attempt` resets both, runs a job, and describes the outcome. */
export function playground(account) {
  const [local, root] = [scratch(), scratch(account)];
  if (!template) {
    template = scratch();
    sh("mkdir tree", template);
    awkwardTree(`${template}/tree`);
    sh(
      "cp -a tree old; echo older > old/a.txt; echo stale > old/stale; ln -s old latest; echo sub/deep/c.txt > list",
      template,
    );
    sh("touch -h -d 2019-01-01 old/a.txt old/stale latest list", template);
  }
  return {
    root,
    async attempt({ script }, rsh, program) {
      sh(`find ${local} ${root} -mindepth 1 -delete; cp -a ${template}/. ${root}; cp -a ${template}/tree ${local}`);
      if (account.uid !== 0) sh(`chown -hR ${account.uid}:${account.gid} ${root}`);
      const { status, stderr } = await clientScript(script, { rsh, program, cwd: local, env: { ROOT: root } });
      return { status, stderr, files: { local: manifest(local), root: manifest(root) } };
    },
  };
}
