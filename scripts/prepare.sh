#!/bin/sh
# npm's prepare step. A global install from git runs it with no devDependencies in place,
# and with settings that would send an inner install to the global prefix too.
set -eu
if [ ! -d node_modules/esbuild ]; then
  npm ci --global=false --location=project --include=dev --ignore-scripts --no-dry-run --no-audit --no-fund >&2
fi
node scripts/build.js
