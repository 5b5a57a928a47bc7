// Takes the adaptive test by keyboard, at a phone's width, and compares with the terminal's. Then runs
// the module's own tests in the browser.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { basename } from "node:path";
import { launch, open, PHONE } from "./browser.mjs";

const server = createServer(({ url }, reply) => {
  const name = basename(url) || "index.html";
  reply.setHeader("content-type", name.endsWith(".html") ? "text/html" : "text/javascript");
  if (name === "usp_test.js") reply.end(readFileSync("examples/js/usp_test.mjs", "utf8").replaceAll('from "usp"', 'from "./usp.js"'));
  else if (existsSync(`build/js/${name}`)) reply.end(readFileSync(`build/js/${name}`));
  else reply.writeHead(404).end();
});
await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
const home = `http://127.0.0.1:${server.address().port}/`, browser = await launch();
try {
  const page = await open(browser, home, PHONE), question = () => page.textContent("#question");
  const focused = () => page.evaluate(() => document.activeElement.id || document.activeElement.localName);
  await page.waitForSelector("form");
  const first = await question(), answers = [];

  await page.click("#skip");
  assert.notEqual(await question(), first);
  assert.match(await page.textContent("#status"), /^Question 1 /, "a skip adds to no length");
  await page.click("#back");
  assert.equal(await question(), first);

  while (await page.isVisible("form")) { // this person can multiply when the product is under 400
    const [a, b] = (await question()).split(" × ");
    assert.equal(await focused(), "input");
    answers.push(a * b < 400 ? a * b : 0);
    await page.keyboard.type(`${answers.at(-1)}\n`);
  }
  assert.equal(await focused(), "result");
  assert.equal(await page.textContent("#score"), execFileSync("build/adaptive", { input: answers.join("\n") }).toString().trim().split("\n").at(-1));
  assert.match(await page.textContent("#meaning"), /average person scores 50/);
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
  if (process.env.SHOTS) await page.screenshot({ path: `${process.env.SHOTS}/adaptive.png` });

  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  assert.deepEqual([await question(), await focused()], [first, "input"], "it starts again");

  await page.evaluate(() => import("./usp_test.js").then(() => {}));
  assert.deepEqual(page.errors, []);

  const asFile = await open(browser, `file://${process.cwd()}/build/js/index.html`, PHONE);
  assert.match(await asFile.textContent("#status"), /does not load modules from a file/);
  console.log("the adaptive page passes");
} finally {
  await browser.close();
  server.close();
}
