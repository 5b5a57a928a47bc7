#!/bin/sh
# Packs build/js, installs the tarball in a new project, and tests it there.
set -eu
root=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export npm_config_cache="$work/cache" npm_config_update_notifier=false
echo '{}' >package.json
npm install --silent --offline --no-audit "./$(npm pack --silent "$root/build/js")"
cp "$root/examples/js/usp_test.mjs" .
tsc --noEmit --strict --allowJs --target es2022 --module node16 usp_test.mjs
node usp_test.mjs
