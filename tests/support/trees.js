import { sh } from "./machine.js";

/** Everything that a backup should keep about a tree, as text: types, modes, owners, links, contents, ACLs, xattrs. */
export const manifest = (folder) =>
  sh(
    `export LC_ALL=C
    find . -mindepth 1 ! -type d -printf '%p %y %m %U:%G %s %Ts links=%n -> %l\\n' -o -printf '%p %y %m %U:%G\\n' | sort
    find . -type f -print0 | sort -z | xargs -0r md5sum
    find . ! -type l -print0 | sort -z | xargs -0r getfacl -ns
    find . -print0 | sort -z | xargs -0r getfattr -hd -m '^(user|trusted)\\.'`,
    folder,
  );

/** Fills a folder with the awkward things that real trees hold. */
export function awkwardTree(folder) {
  sh(
    `mkdir -p sub/deep 'Program Files' empty
    echo one > a.txt; echo two > b.txt; echo hidden > .hidden; echo deep > sub/deep/c.txt; echo space > 'Program Files/x y'
    echo skipped > sub/skip.tmp; echo '- *.tmp' > sub/.rsync-filter
    for name in $'caf\\xe9' $'caf\\xc3\\xa9' $'new\\nline' 'q"uo'"'"'te' '$(id)' 'back\\slash' 'star*' '-dash' '#hash' 'a&b;c' '{x,y}' $'nb\\xc2\\xa0sp'; do
      echo "$name" > "./$name"
    done
    ln a.txt sub/hard; mkfifo fifo; truncate -s 1M sparse; echo tail >> sparse
    ln -s /etc/shadow absolute; ln -s ../../../.. climbing; ln -s nowhere dangling; ln -s sub inner
    setfattr -n user.note -v kept a.txt; setfacl -m u:daemon:r b.txt; setfacl -d -m g:daemon:rx sub/deep
    chown daemon:daemon b.txt; chown 54321:54321 sub/deep/c.txt; chmod 751 sub
    find . -exec touch -h -d 2020-01-02T03:04:05Z {} +`,
    folder,
  );
  return folder;
}
