#!/bin/sh
# Installs Debian packages, as root, without starting their services now or at the next boot.
set -eu
policy=/usr/sbin/policy-rc.d
if [ -e $policy ]; then
  mv $policy $policy.syncgate
  trap 'mv $policy.syncgate $policy' EXIT
else
  trap 'rm -f $policy' EXIT
fi
trap 'exit 1' HUP INT TERM
printf '#!/bin/sh\nexit 101\n' >$policy
chmod 755 $policy

enabled() { find /etc/systemd/system /etc/rc[2-5].d -type l \( -path '*.wants/*' -o -name 'S[0-9]*' \) 2>/dev/null || true; }
before=$(enabled)
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
enabled | grep -vxF "$before" | xargs -r rm
