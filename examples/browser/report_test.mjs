// Each kind of report in a real browser: at a desktop's width, at a phone's, and as printed.
// USP names the command. With SHOTS, that folder gets the pages and pictures of them.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { resolve } from "node:path";
import { DESKTOP, launch, open, PHONE } from "./browser.mjs";

const usp = resolve(process.env.USP ?? "build/usp"), work = process.env.SHOTS ?? mkdtempSync(`${tmpdir()}/usp`);
let seed = 1;
const uniform = () => (seed = seed * 48271 % 2147483647) / 2147483647;
const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
const count = (n, each) => Array.from({ length: n }, (_, i) => each(i));
const right = (logit) => +(uniform() < 1 / (1 + Math.exp(-logit)));
const write = (name, rows) => writeFileSync(`${work}/${name}`, rows.map((row) => row.join(",")).join("\n") + "\n");
const table = (name, names, n, row) => write(name, [names, ...count(n, row)]);

// Item 3 is keyed backwards, 5 is a coin toss, 8 mostly copies 7, and 10 is easier in group g3.
const names = count(16, (j) => (j === 1 ? "<img src=x onerror=alert(1)>&" : `How_often_in_the_last_seven_days_did_you_feel_${j}`));
table("test.csv", [...names, "site"], 3300, (p) => {
  const x = normal(), y = count(16, (j) => right(j === 5 ? 0 : 1.5 * x + j / 5 - 1.5 + 2 * (j === 10 && p % 11 === 3)));
  y[3] = 1 - y[3];
  if (uniform() < 0.7) y[8] = y[7];
  return [...y, `g${p % 11}`];
});
const labels = ["never", "rarely", "often", "always"], twelve = count(12, (j) => `q${j}`);
const responses = () => { const g = normal(), x = [g + normal(), g + normal()]; return twelve.map((_, j) => x[j % 2] + normal()); };
table("survey.csv", twelve, 600, () => responses().map((y) => labels[(y > -1) + (y > 0) + (y > 1.2)]));
table("values.csv", twelve, 400, () => responses().map((y) => (5000 + 900 * y).toFixed(1)));
table("choices.csv", twelve, 600, () => { const x = normal(); return twelve.map(() => (right(1.5 * x) ? "A" : "BCD"[Math.floor(3 * uniform())])); });
table("skills.csv", twelve, 600, () => { const has = [right(0), right(0)]; return twelve.map((_, j) => right(3.4 * has[j % 2] - 1.7)); });
table("q.csv", ["item", "adding", "dividing"], 12, (j) => [`q${j}`, 1 - j % 2, j % 2]);
const skills = count(200, normal);
table("ratings.csv", ["id", "rater", "a", "b", "c"], 600, (i) => [`p${i % 200}`, `r${(i + Math.floor(i / 200)) % 5}`, ...count(3, () => right(skills[i % 200]) + right(skills[i % 200]))]);
table("long.csv", count(2000, (j) => `i${j}`), 300, () => { const x = normal(); return count(2000, (j) => (uniform() < 0.2 ? right(x + j % 5 / 2 - 1) : "")); });
writeFileSync(`${work}/paths.txt`, "f =~ q0 + q2 + q4\ng =~ q1 + q3 + q5\ng ~ f\n");

const reports = {
  groups: "ifa test.csv --group site --bias auto",
  graded: `ifa survey.csv --q q.csv --labels ${labels} --save bank.usp`,
  continuous: "ifa values.csv --model normal --factors 2",
  keyed: "ifa choices.csv --key A,A,C,A,A,A,A,A,A,A,A,A",
  factors: `ifa survey.csv --factors 1..3 --labels ${labels}`,
  classes: "lca skills.csv --classes 2..5",
  skills: "lca skills.csv --q q.csv --model dina",
  profiles: "lca values.csv --model normal --classes 1..3",
  structure: "sem values.csv --syntax paths.txt",
  ratings: "ifa ratings.csv --model pcm --facets rater --id id",
  trial: "simulate bank.usp --precision 0.45,0.5 --each-length 2..5 --persons 300",
  long: "ifa long.csv --model 1pl --no-se",
};

/** In the page: all that is wrong with how it is laid out. */
function faults() {
  const all = (selector) => [...document.querySelectorAll(selector)], width = document.documentElement.clientWidth, found = [];
  const outside = (inner, outer) => inner.left < outer.left - 2 || inner.right > outer.right + 2 || inner.top < outer.top - 2 || inner.bottom > outer.bottom + 2;
  if (document.documentElement.scrollWidth > width) found.push("the page is too wide");
  if (all("script, img, details").length) found.push("something runs, loads or folds");
  for (const svg of all("figure svg")) {
    const box = svg.getBoundingClientRect();
    if (12 * box.width / svg.viewBox.baseVal.width < 11) found.push("a chart's text is too small");
    if (!/ of .+ by .+/.test(svg.ariaLabel) || !svg.parentElement.querySelector("figcaption").textContent) found.push("a chart lacks a title");
    for (const text of svg.querySelectorAll("text")) if (outside(text.getBoundingClientRect(), box)) found.push(`${text.textContent} is cut off`);
  }
  for (const legend of all(".legend"))
    for (const look of ["stroke", "stroke-dasharray"]) {
      const looks = [...legend.querySelectorAll("path")].map((path) => path.getAttribute(look));
      if (new Set(looks).size < looks.length) found.push(`two series share a ${look}`);
    }
  for (const table of all("table")) {
    const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent.trim());
    if (new Set(headings).size < headings.length) found.push(`${table.caption.textContent} repeats a heading`);
  }
  for (const link of all("a")) if (!document.getElementById(link.hash.slice(1))) found.push(`${link.hash} leads nowhere`);
  for (const heading of all("h2")) if (heading.nextElementSibling.localName === "h2") found.push(`${heading.textContent} is empty`);
  return [...new Set(found)];
}

/** In the page: each table's rows, as objects by heading. */
function tables() {
  const own = (cell) => cell.firstChild?.textContent.trim() ?? "";
  return [...document.querySelectorAll("table")].flatMap((table) => [...table.tBodies[0].rows].map((row) => ({
    ...Object.fromEntries([...row.cells].map((cell, i) => [own(table.tHead.rows[0].cells[i]), own(cell)])),
    marks: [...row.cells[0].querySelectorAll(".mark")].map((mark) => mark.textContent.slice(1, -1)),
  })));
}

function compareFigures(json, rows) {
  const shown = (key, name, column, value) => {
    const text = rows.find((row) => row[key] === name && column in row)[column];
    assert.ok(Math.abs(parseFloat(text.replace("*", "")) - value) <= 0.51 * 10 ** -text.match(/\.(\d+)/)[1].length, `${name}, ${column}: ${text} is not ${value}`);
  };
  for (const fit of json.fits ?? []) shown("model", fit.name, "BIC", fit.bic);
  for (const scale of json.scales ?? []) if (scale.alpha !== null) shown("scale", scale.name, "alpha", scale.alpha);
  if (json.exposure) json.items.forEach((name, j) => shown("item", name, "share of the candidates", json.exposure[j]));
  for (const item of json.scales ? json.items.slice(0, 50) : []) {
    const kinds = json.findings.filter((finding) => finding.item === item.name).map((finding) => finding.kind);
    shown("item", item.name, "infit", item.infit);
    shown("item", item.name, "item-rest", item.item_rest);
    if (item.communality) shown("item", item.name, "communality", item.communality);
    for (const row of rows) if (row.item === item.name) assert.deepEqual(row.marks, kinds);
  }
  for (const row of rows) for (const key in row) assert.ok(!/(^| )p$/.test(key) || row[key] !== "0.000", "a p value is 0.000");
}

const browser = await launch();
try {
  for (const [name, words] of Object.entries(reports)) {
    const run = spawnSync(usp, [...words.split(" "), "--json", "--report", `${name}.html`], { cwd: work, encoding: "utf8", maxBuffer: 1e8 });
    assert.equal(run.status, 0, `${name}: ${run.stderr}`);
    const json = JSON.parse(run.stdout), began = Date.now(), page = await open(browser, `file://${work}/${name}.html`, DESKTOP);
    const seconds = (Date.now() - began) / 1000;
    compareFigures(json, await page.evaluate(tables));
    if (json.findings) assert.deepEqual((await page.locator("#findings li").allTextContents()).map((text) => text.trim()), json.findings.map((finding) => finding.text));
    if (name === "groups")
      for (const [j, kind] of [[3, "reversed"], [5, "uninformative"], [8, "dependent"], [10, "biased"]])
        assert.ok(json.findings.some((finding) => finding.item === names[j] && finding.kind === kind), `item ${j} is not ${kind}`);
    if (name === "keyed") assert.deepEqual(json.findings.filter((finding) => finding.kind === "miskeyed").map((finding) => finding.item), ["q2"]);
    if (name === "graded") assert.match(await page.textContent(".legend"), /never\s+rarely\s+often\s+always/);
    for (const [look, viewport, media] of [["desktop", DESKTOP, "screen"], ["phone", PHONE, "screen"], ["paper", { width: 718, height: 1040 }, "print"]]) {
      await page.setViewportSize(viewport);
      await page.emulateMedia({ media });
      assert.deepEqual(await page.evaluate(faults), [], `${name} on ${look}`);
      if (process.env.SHOTS && name !== "long") await page.screenshot({ path: `${work}/${name}-${look}.png`, fullPage: true });
    }
    assert.deepEqual(page.errors, []);
    console.log(`${name}: opens in ${seconds} s`);
    await page.close();
  }
} finally {
  await browser.close();
  if (!process.env.SHOTS) rmSync(work, { recursive: true });
}
