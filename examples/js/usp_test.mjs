// @ts-check
// The package, as a user installs it. The compiler checks this file against its types.
import { Belief, Model, Session, compare, fit, ifa, lca, link, score, simulate, version } from "usp";

/** @type {(ok: unknown, what: string) => void} */
const check = (ok, what) => {
  if (!ok) throw new Error(`failed: ${what}`);
};

/** @type {(got: number | undefined, want: number, tolerance: number) => void} */
const near = (got, want, tolerance) => check(Math.abs(Number(got) - want) <= tolerance, `${got} is ${want}`);

/** @type {(call: () => unknown, words: string) => void} */
function refused(call, words) {
  let message = "no error";
  try {
    call();
  } catch (error) {
    message = String(error);
  }
  check(message.includes(words), `${message} says ${words}`);
}

// LSAT section 7 (Bock and Lieberman, 1970).
const weights = [12, 19, 1, 7, 3, 19, 3, 17, 10, 5, 3, 7, 7, 23, 8, 28, 7, 39, 11, 34, 14, 51, 15, 90, 6, 25, 7, 35, 18, 136, 32, 308];
const rows = weights.map((_, i) => [16, 8, 4, 2, 1].map((bit) => (i & bit) > 0));
const lsat = fit(rows, { weights, names: ["a", "b", "c", "d", "é"] });
check(lsat.converged && /^\d+\.\d+\.\d+$/.test(version), "a converged fit, and a version");
near(lsat.loglik, -2658.805, 0.01);
near(lsat.model.parameters?.items[2].loadings[0], 1.707, 0.01);
near(lsat.errors?.items[2].loadings[0], 0.321, 0.01);

const model = Model.load(lsat.model.save());
const exact = model.score({ a: 1, b: 1, c: 0, d: 1, é: 1 });
near(exact.mean[0], -0.235, 0.003);
near(Model.create(model.parameters ?? { items: [] }).score([1, 1, 0, 1, 1]).mean[0], exact.mean[0], 1e-9);

let belief = new Belief(model);
near(belief.predict("a")[1], 0.828, 0.002);
for (let next = belief.next(); next.item !== null; next = belief.next()) {
  belief.answer(next.item, next.item !== 2);
  belief = new Belief(model, JSON.parse(JSON.stringify(belief)));
}
check(belief.asked[0] === 2 && belief.next().ending === "exhausted", "the steepest item comes first");
near(belief.score().mean[0], exact.mean[0], 0.03);
const [before] = belief.score().sd;
belief.wait(4, { drift: 0.5 });
near(belief.score().sd[0], Math.hypot(before, 1), 1e-9);

const counts = new Uint32Array(6), topics = ["x", "x", "x", "x", "y"];
for (let i = 0; i < 30; i++)
  new Belief(model).next({ counts, maxExposure: 0.4, topics, quotas: { x: 1, y: 0 }, allowed: ["a", "c", "d", "é"], amongBest: 2 });
check(counts[5] === 30 && Math.max(counts[0], counts[2], counts[3]) <= 12 && counts[1] + counts[4] === 0, "the rules hold");
check(new Belief(model, { centre: [3] }).next({ confidence: 0.99 }).ending === "passed", "a pass mark");

for (const options of [{ classes: 2 }, { q: rows[0].map(() => [1]), rule: /** @type {const} */ ("dina") }]) {
  const classes = fit(rows, { weights, ...options }), person = new Belief(classes.model);
  rows[5].forEach((answer, j) => person.answer(j, answer));
  near(classes.loglik, -2660.297, 0.01);
  near(person.score().posterior[0], classes.model.score(rows[5]).posterior[0], 1e-9);
}

// The front door, on columns, records and text.
const names = ["a", "b", "c", "d", "é"];
const columns = { ...Object.fromEntries(names.map((name, j) => [name, rows.map((row) => row[j])])), n: Float64Array.from(weights) };
const full = ifa(columns, { weights: "n", save: true, report: true }), rasch = ifa(columns, { weights: "n", model: "1pl", save: true });
near(full.loglik, lsat.loglik, 1e-6);
check(full.files.report.includes("<svg") && full.items[4].name === "é", "a report, and the names");
near(compare([rasch.files.save, Model.load(full.files.save)], { nested: true }).fits[1].chi_square, 2 * (full.loglik - rasch.loglik), 1e-4);
near(score(model, [{ a: 1, b: 1, c: 0, d: 1, é: 1 }, { a: null }]).persons[0].eap[0], exact.mean[0], 1e-9);
near(score(model, "a,b,c,d,é\n1,1,0,1,1\n").persons[0].eap[0], exact.mean[0], 1e-9);
near(link(model, model).stocking_lord.slope[0], 1, 1e-4);
near(lca(columns, { weights: "n", q: { item: names, skill: [1, 1, 1, 1, 1] }, model: "dina", noSe: true }).loglik, -2660.297, 0.01);
check(JSON.stringify(simulate(model, undefined, { persons: 3 })).length > 30, "simulated answers");
const twice = [...rows, ...rows].map((row, i) => ({ ...Object.fromEntries(names.map((name, j) => [name, row[j]])), n: weights[i % 32], g: i < 32 ? "x" : "y" }));
near(ifa(twice, { weights: "n", group: "g" }).groups[1].mean[0], 0, 0.005);
check(ifa(columns, { weights: "n", progress: (n) => n < 2 }).outcome === "cancelled", "a cancelled fit");
refused(() => ifa(columns, { weights: "n", progress: () => { throw new Error("mine"); } }), "mine");
refused(() => ifa(columns, { weights: "m" }), "no column 'm'");
refused(() => ifa({ a: [0, 1], b: [0] }), "column b has 1");
// @ts-expect-error
refused(() => ifa(columns, { classes: 2 }), "no option classes");

const uses = Array(6).fill(0), session = new Session(model, { counts: uses, maxItems: 2 }), opener = Number(session.next().item);
check(session.next().item === opener && uses[5] === 0, "looking ahead counts nothing");
check(session.answer(opener, null) && session.answer(Number(session.next().item), 1) && session.next().item !== null, "a skip adds to no length");
near(session.score().mean[0], model.score({ [model.items[session.asked[1]]]: 1 }).mean[0], 1e-9);
refused(() => session.answer(Number(session.next().item), 7), "7");
session.undo(), session.undo();
check(uses.every((n) => n === 0) && session.next().item === opener, "answers are taken back");
check(Model.load(model.save({ origin: 50, unit: 10 })).scale.unit === 10 && model.scale.unit === 1, "a reporting scale");

refused(() => Model.load(model.save().slice(0, 50)), "model");
refused(() => belief.answer("z", 1), "no item z");
refused(() => belief.answer("a", 0.5), "whole number");
refused(() => belief.answer("a", 7), "7");
refused(() => belief.next({ maxExposure: 0.5 }), "needs counts");
refused(() => new Belief(model, { state: [0] }), "not 2");
refused(() => fit([[0, 1], [1]]), "a row of the answers");
model.destroy();
refused(() => belief.score(), "destroyed");
console.log("the module works");
