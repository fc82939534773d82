#!/bin/sh
# Runs a command for the tests, the demonstration or the benchmarks. As root it gets private mount and PID
# namespaces with their own /etc, /dev, /run and home, so the machine's accounts, sudoers, ~/.ssh and syslog stay
# untouched, and every mount and process ends with the command. SYNCGATE_ISOLATED tells the command that it did.
set -eu
cd "$(dirname "$0")/.."
export PATH="$PATH:/usr/sbin:/sbin"

if [ "${1-}" != --inside ]; then
  TMPDIR=$(mktemp -d /tmp/syncgate.XXXXXX)
  export TMPDIR
  chmod 755 "$TMPDIR"
  trap 'rm -rf "$TMPDIR"' EXIT
  trap 'exit 130' HUP INT TERM
  if [ "$(id -u)" = 0 ] && unshare --mount --pid --fork true 2>/dev/null; then
    unshare --mount --pid --fork --kill-child --mount-proc sh scripts/isolate.sh --inside "$@"
  else
    "$@"
  fi
  exit
fi
shift

mount -t tmpfs -o mode=755 tmpfs /run
mkdir /run/sshd /run/syslog /run/lock /run/home /run/home/root /run/project /run/new-dev
# Plain accounts can read the project here, wherever it was cloned.
mount --bind . /run/project

cp -a /etc /run/new-etc
sed -i 's|^root:\([^:]*:[^:]*:[^:]*:[^:]*\):[^:]*|root:\1:/run/home/root|' /run/new-etc/passwd
sed -i 's|^root:[^:]*|root:*|' /run/new-etc/shadow
mount --bind /run/new-etc /etc

mount -t tmpfs -o mode=755 tmpfs /run/new-dev
find /dev -mindepth 1 -maxdepth 1 ! -type d ! -name log -exec cp -a -t /run/new-dev {} +
mkdir -m 1777 /run/new-dev/pts /run/new-dev/shm
mount --bind /dev/pts /run/new-dev/pts
for n in $(seq 0 63); do [ -e "/run/new-dev/loop$n" ] || mknod "/run/new-dev/loop$n" b 7 "$n"; done
ln -s /run/syslog/log /run/new-dev/log
mount --move /run/new-dev /dev

# Not exec: this shell is process 1, and reaps orphans.
HOME=/run/home/root SYNCGATE_ISOLATED=1 "$@"
