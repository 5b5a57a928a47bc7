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

# The same fit through `require`, and bundled for a page by esbuild and by Vite.
use='if (fit([[1, 0, 1], [0, 0, 1], [1, 1, 1], [0, 1, 0], [1, 0, 0], [0, 0, 0]]).model.items.length !== 3) throw new Error("no fit");'
node -e "const { fit } = require('usp'); $use"
echo "import { fit } from 'usp'; $use" >page.js
npm install --silent --no-audit esbuild@0.25 vite@6
npx esbuild page.js --bundle --format=iife --log-level=error --outfile=bundle.cjs
node bundle.cjs
echo '<script type="module" src="./page.js"></script>' >index.html
echo 'export default { build: { modulePreload: false } };' >vite.config.mjs
npx vite build --logLevel error
cp dist/assets/*.js built.mjs
node built.mjs
