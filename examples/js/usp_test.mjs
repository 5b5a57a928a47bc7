// @ts-check
// The package, as a user installs it. The compiler checks this file against its types.
import { Belief, Model, fit, version } from "usp";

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
