// Latent variable models in JavaScript. usp.d.ts documents every name.
import { c, check, namesFrom, read, readBytes, readText, withMemory } from "./heap.js";

export { adapt, compare, ifa, lca, link, recalibrate, score, sem, simulate } from "./door.js";

const MISSING = -(2 ** 31), ALL = 2 ** 32 - 1;
const types = namesFrom(c.type_name), rules = namesFrom(c.rule_name), endings = namesFrom(c.ending_name);
const forgotten = new FinalizationRegistry((at) => c.destroy(at));
const insides = new WeakMap(); // each model's address and sizes

export const version = readText(c.version());

// ---- Checks: WebAssembly would turn a wrong value into some number, and trust every length ----

function indexIn(list, value, what) {
  const index = typeof value === "string" ? list.indexOf(value) : value;
  if (!Number.isInteger(index) || index < 0 || index >= list.length) throw new RangeError(`there is no ${what} ${value}`);
  return index;
}

function sized(values, n, what) {
  if (values && values.length !== n) throw new RangeError(`${what} has ${values.length} entries, not ${n}`);
  return values;
}

const matrix = (rows, n, m, what) => sized(rows, n, what)?.flatMap((row) => [...sized(row, m, `a row of ${what}`)]);
const rowsOf = (values, m) => Array.from({ length: values.length / m }, (_, i) => values.slice(i * m, (i + 1) * m));

function whole(value, what) {
  if (value === Infinity) return ALL;
  if (!Number.isInteger(value) || value < 0 || value > ALL) throw new RangeError(`${what} is not a whole number: ${value}`);
  return value;
}

function codeOf(answer) {
  if (answer === null || answer === undefined) return MISSING;
  if (typeof answer !== "boolean" && (answer | 0) !== answer) throw new TypeError(`an answer is a whole number or null, not ${answer}`);
  return Number(answer);
}

function noOthers(rest) {
  for (const key in rest) throw new TypeError(`there is no option ${key}`);
}

function inside(model) {
  if (!insides.has(model)) throw new TypeError("this is not a model, or it has been destroyed");
  return insides.get(model);
}

// ---- Models ----

function adopt(at) {
  check(at);
  const [nItems, width, nDimensions, classes, beliefLength, workSize, nCategories, codes, names, dimensionNames, numbers] =
    withMemory(({ room }) => {
      const out = room(44);
      c.describe(at, out);
      return read(Uint32Array, out, 11);
    });
  const namesAt = (list, n, prefix) =>
    list ? read(Uint32Array, list, n).map(readText) : Array.from({ length: n }, (_, i) => prefix + (i + 1));
  const model = Object.assign(new Model(), {
    items: namesAt(names, nItems, "V"),
    codes: read(Uint32Array, nCategories, nItems).map((n, j) => read(Int32Array, codes + 4 * j * width, n)),
    dimensions: namesAt(dimensionNames, nDimensions, classes ? "skill" : "F"),
    classes,
    scale: Object.freeze({ origin: c.origin_of(at), unit: c.unit_of(at) }),
  });
  insides.set(model, { at, width, beliefLength, workSize, numbers });
  forgotten.register(model, at, model);
  return Object.freeze(model);
}

function readParameters(model, numbers) {
  const n = model.items.length, k = model.dimensions.length, steps = inside(model).width - 1;
  const [kinds, loadings, intercepts, guessing, correlation] = withMemory(({ room }) => {
    const out = room(20);
    c.arrays(numbers, out);
    return read(Uint32Array, out, 5);
  });
  const items = read(Int32Array, kinds, n).map((type, j) => ({
    name: model.items[j],
    type: types[type],
    loadings: read(Float64Array, loadings + 8 * j * k, k),
    intercepts: read(Float64Array, intercepts + 8 * j * steps, Math.max(model.codes[j].length - 1, 0)),
    guessing: read(Float64Array, guessing + 8 * j, 1)[0],
  }));
  return { items, correlation: rowsOf(read(Float64Array, correlation, k * k), k) };
}

function savedBytes(at, { origin = 0, unit = 1 } = {}) {
  return withMemory(({ room }) => {
    const size = c.save(at, origin, unit, 0, 0), bytes = room(size);
    if (!size) throw new RangeError("a scale needs a factor model, and a unit above 0");
    c.save(at, origin, unit, bytes, size);
    return readBytes(bytes, size);
  });
}

function scoreOf(model, belief, items, codes) {
  const { at, workSize } = inside(model), k = model.dimensions.length;
  return withMemory(({ room, put }) => {
    const mean = room(8 * k), sd = room(8 * k), posterior = model.classes ? room(8 * model.classes) : 0;
    check(!c.score(at, put(Float64Array, belief), items.length, put(Int32Array, codes), put(Uint32Array, items),
      room(workSize), mean, sd, posterior));
    return { mean: read(Float64Array, mean, k), sd: read(Float64Array, sd, k), posterior: read(Float64Array, posterior, model.classes) };
  });
}

export class Model {
  static load(bytes) {
    const view = new Uint8Array(bytes);
    return adopt(withMemory(({ put }) => c.load(put(Uint8Array, view), view.length)));
  }

  static create({ items, correlation, ...rest }) {
    noOthers(rest);
    const k = items[0]?.loadings.length ?? 1, steps = items.reduce((n, item) => Math.max(n, item.intercepts.length), 1);
    const column = (pick) => items.map(pick), padded = ({ intercepts }) => [...intercepts, ...Array(steps - intercepts.length).fill(0)];
    return adopt(withMemory(({ put, putNames }) => c.create(
      items.length, steps + 1, put(Uint32Array, column((item) => item.intercepts.length + 1)),
      putNames(column((item, j) => item.name ?? `V${j + 1}`)), k,
      put(Int32Array, column((item) => indexIn(types, item.type ?? "graded", "item type"))),
      put(Float64Array, matrix(column((item) => item.loadings), items.length, k, "the loadings")),
      put(Float64Array, items.flatMap(padded)), put(Float64Array, column((item) => item.guessing ?? 0)),
      put(Float64Array, matrix(correlation, k, k, "the correlation")))));
  }

  get parameters() {
    return this.classes ? null : readParameters(this, inside(this).numbers);
  }

  save(scale = this.scale) {
    return savedBytes(inside(this).at, scale);
  }

  score(answers) {
    const pairs = Array.isArray(answers) ? [...sized(answers, this.items.length, "the list of answers").entries()] : Object.entries(answers);
    return scoreOf(this, null, pairs.map(([item]) => indexIn(this.items, item, "item")), pairs.map(([, answer]) => codeOf(answer)));
  }

  destroy() {
    if (!insides.has(this)) return;
    forgotten.unregister(this);
    c.destroy(inside(this).at);
    insides.delete(this);
  }
}

// ---- Beliefs ----

/** The rules' arrays, with names turned into indices. */
function ruleArrays(model, { allowed, enemies = [], topics, quotas }) {
  const item = (name) => indexIn(model.items, name, "item"), open = allowed && new Set(allowed.map(item));
  if (!topics !== !quotas) throw new TypeError("topics and quotas go together");
  const names = Object.keys(quotas ?? {});
  return {
    flags: open && model.items.map((_, j) => open.has(j)),
    pairs: matrix(enemies, enemies.length, 2, "enemies").map(item),
    indices: sized(topics, model.items.length, "topics")?.map((topic) => indexIn(names, String(topic), "quota for")),
    shares: Object.values(quotas ?? {}),
  };
}

const [CHOOSE, PROPOSE, RECORD, RETRACT] = [0, 1, 2, 3];

function takeStep(step, model, { belief, asked, codes }, {
  allowed, enemies, topics, quotas, counts, maxExposure = 1, recall = Infinity, chance = 0, amongBest = 1, warmUp = 0,
  minItems = 0, maxItems = Infinity, precision = 0, confidence = 0, passMark = 0, dimension = 0,
  scalePrecisions, scaleMinItems, scaleMaxItems, leastChange = 0, seed = Math.floor(Math.random() * ALL), ...rest
}) {
  noOthers(rest);
  const { flags, pairs, indices, shares } = ruleArrays(model, { allowed, enemies, topics, quotas }), k = model.dimensions.length;
  const sizes = Object.entries({
    asked: asked.length, seed, enemies: pairs.length / 2, topics: shares.length, recall, amongBest, warmUp, minItems, maxItems,
    dimension: typeof dimension === "string" ? indexIn(model.dimensions, dimension, "dimension") : dimension,
  }).map(([name, value]) => whole(value, name));
  const lengths = (values, what) => sized(values, k, what)?.map((value) => whole(value, what));
  return withMemory(({ room, put }) => {
    const out = room(24), uses = put(Uint32Array, sized(counts, model.items.length + 1, "counts"));
    check(!c.choose(step, inside(model).at, put(Float64Array, belief), put(Uint32Array, asked), put(Int32Array, codes), put(Uint32Array, sizes),
      put(Float64Array, [maxExposure, chance, precision, confidence, passMark, leastChange]), put(Uint8Array, flags), put(Uint32Array, pairs),
      put(Uint32Array, indices), put(Float64Array, shares), put(Float64Array, sized(scalePrecisions, k, "scalePrecisions")),
      put(Uint32Array, lengths(scaleMinItems, "scaleMinItems")), put(Uint32Array, lengths(scaleMaxItems, "scaleMaxItems")), uses, out));
    if (counts) read(Uint32Array, uses, counts.length).forEach((n, j) => (counts[j] = n));
    return read(Float64Array, out, 3);
  });
}

const choiceOf = ([ending, item, passing]) => (ending ? { item: null, ending: endings[ending], passing } : { item, ending: null, passing });

export class Belief {
  #model;

  constructor(model, { centre, covariance, state, asked = [], ...rest } = {}) {
    noOthers(rest);
    const { beliefLength } = inside(model), k = model.dimensions.length;
    this.#model = model;
    this.asked = [...asked];
    this.state = [...(state ?? Array(beliefLength).fill(0))];
    if (state) this.score();
    else this.#update((at, belief, put) => c.start(at, belief, put(Float64Array, sized(centre, model.classes || k, "the centre")),
      put(Float64Array, matrix(covariance, k, k, "the covariance"))));
  }

  #checked() {
    return sized(this.state, inside(this.#model).beliefLength, "the state");
  }

  #update(call) {
    withMemory(({ put }) => {
      const belief = put(Float64Array, this.#checked());
      check(!call(inside(this.#model).at, belief, put));
      this.state = read(Float64Array, belief, this.state.length);
    });
  }

  answer(item, answer) {
    const j = indexIn(this.#model.items, item, "item");
    this.#update((at, belief) => c.answer(at, belief, j, codeOf(answer)));
    this.asked.push(j);
  }

  wait(elapsed, { drift = 0, growth = 0, learning = 0, forgetting = 0, ...rest }) {
    noOthers(rest);
    this.#update((at, belief) => c.elapse(at, belief, elapsed, drift, growth, learning, forgetting));
  }

  score() {
    return scoreOf(this.#model, this.#checked(), [], []);
  }

  predict(item) {
    const j = indexIn(this.#model.items, item, "item"), { at, width } = inside(this.#model);
    return withMemory(({ room, put }) => {
      const out = room(8 * width);
      check(!c.predict(at, put(Float64Array, this.#checked()), j, out));
      return read(Float64Array, out, this.#model.codes[j].length);
    });
  }

  next(rules = {}) {
    return choiceOf(takeStep(CHOOSE, this.#model, { belief: this.#checked(), asked: this.asked }, rules));
  }
}

export class Session {
  #model;
  #rules;

  constructor(model, rules = {}, { asked = [], answers = [], ...rest } = {}) {
    noOthers(rest);
    this.#model = model;
    this.#rules = { seed: Math.floor(Math.random() * ALL), ...rules };
    this.asked = [...asked];
    this.answers = [...answers];
    this.next();
  }

  #step(step, asked = this.asked, answers = this.answers) {
    return takeStep(step, this.#model, { asked, codes: sized(answers, asked.length, "the list of answers").map(codeOf) }, this.#rules);
  }

  next() {
    return choiceOf(this.#step(PROPOSE));
  }

  answer(item, answer) {
    const asked = [...this.asked, indexIn(this.#model.items, item, "item")], answers = [...this.answers, answer ?? null];
    this.#step(PROPOSE, asked, answers);
    if (this.#rules.counts && !this.#step(RECORD, asked, answers)[0]) return false;
    Object.assign(this, { asked, answers });
    return true;
  }

  undo() {
    if (this.#rules.counts && this.asked.length) this.#step(RETRACT);
    this.asked.pop();
    this.answers.pop();
  }

  score() {
    return scoreOf(this.#model, null, this.asked, this.answers.map(codeOf));
  }
}

// ---- Fits ----

function findingsOf(at) {
  const [converged, loglik, aic, bic, nWarnings] = withMemory(({ room }) => {
    const out = room(40);
    c.summarise(at, out);
    return read(Float64Array, out, 5);
  });
  const model = Model.load(savedBytes(c.model_of(at))), errors = c.errors_of(at);
  const warnings = Array.from({ length: nWarnings }, (_, i) => readText(c.warning(at, i)));
  return { model, converged: converged > 0, loglik, aic, bic, warnings, errors: errors ? readParameters(model, errors) : null };
}

export function fit(rows, { names, weights, q, factors = q?.[0]?.length ?? 1, type = "graded", classes = 0, rule, seed = 1, ...rest } = {}) {
  noOthers(rest);
  const n = rows[0]?.length ?? 0;
  const at = withMemory(({ put, putNames }) => c.fit(
    put(Int32Array, matrix(rows, rows.length, n, "the answers").map(codeOf)), rows.length, n, putNames(sized(names, n, "names")),
    put(Float64Array, sized(weights, rows.length, "weights")), whole(factors, "factors"), put(Uint8Array, matrix(q, n, factors, "q")),
    indexIn(types, type, "item type"), whole(classes, "classes"), rule ? 1 + indexIn(rules, rule, "rule") : 0, whole(seed, "seed")));
  check(at);
  try {
    return findingsOf(at);
  } finally {
    c.end_fit(at);
  }
}
