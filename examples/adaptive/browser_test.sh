#!/bin/sh
# Runs the module's tests in headless Chromium. Then takes the adaptive test there and in the
# terminal, with the same answers, and compares.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp build/js/index.html build/js/*.js "$work"
sed 's|from "usp"|from "./usp.js"|' examples/js/usp_test.mjs >"$work/usp_test.js"
# This person can multiply when the product is under 400.
cat >>"$work/index.html" <<'END'
<script type="module">
  import "./usp_test.js";
  await new Promise((resolve) => setTimeout(resolve));
  const form = document.querySelector("form"), answers = [];
  while (!form.hidden) {
    const [a, b] = document.getElementById("question").textContent.split(" x ");
    answers.push(form.querySelector("input").value = a * b < 400 ? a * b : 0);
    form.querySelector("button").click();
  }
  document.title = answers.join(" ");
</script>
END
sandbox=
[ "$(id -u)" != 0 ] || sandbox=--no-sandbox
"${CHROMIUM:-chromium}" --headless $sandbox --disable-gpu --disable-quic --no-first-run --allow-file-access-from-files \
  --disable-background-networking --disable-component-update --disable-sync \
  --user-data-dir="$work/profile" --virtual-time-budget=10000 --dump-dom "file://$work/index.html" \
  >"$work/page" 2>/dev/null
in_browser=$(sed -n 's/.*role="status">\([^<]*\)<.*/\1/p' "$work/page")
in_terminal=$(sed -n 's/.*<title>\([^<]*\)<.*/\1/p' "$work/page" | tr ' ' '\n' | build/adaptive | tail -n 1)
echo "browser:  $in_browser"
echo "terminal: $in_terminal"
[ "$in_browser" = "$in_terminal" ]
