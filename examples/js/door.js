// The commands, on the library's front door. Their options come from the library's own list.
import { c, check, listener, read, readBytes, readText, withMemory } from "./heap.js";

const CANCELLED = 3, BINARY = ["save", "checkpoint"];
const isMissing = (cell) => cell === null || cell === undefined || Number.isNaN(cell);

/** Pairs of a name and its cells. */
function columnsOf(table) {
  if (!Array.isArray(table)) return Object.entries(table);
  const keys = new Set();
  for (const row of table) for (const key of Object.keys(row)) keys.add(key);
  return [...keys].map((key) => [Array.isArray(table[0]) ? `V${Number(key) + 1}` : key, table.map((row) => row[key])]);
}

/** The fields of a usp_column. */
function putColumn({ put, putText }, name, cells, nRows) {
  if (typeof cells === "string" || cells?.length !== nRows) throw new RangeError(`column ${name} has ${cells?.length} cells, not ${nRows}`);
  if (ArrayBuffer.isView(cells) || !Array.prototype.some.call(cells, (cell) => typeof cell === "string"))
    return [putText(name), put(Float64Array, Float64Array.from(cells, (cell) => Number(cell ?? NaN))), 0, 0, 0, 0, 0];
  const places = new Map(), placeOf = (label) => places.get(label) ?? places.set(label, places.size).size - 1;
  const indices = Int32Array.from(cells, (cell) => (isMissing(cell) ? -1 : placeOf(String(cell))));
  return [putText(name), 0, put(Int32Array, indices), put(Uint32Array, [...places.keys()].map(putText)), places.size, 0, 0];
}

/** The fields of a usp_input. */
function putInput(memory, name, value) {
  const { put, putText } = memory;
  if (typeof value === "string") value = new TextEncoder().encode(value);
  if (typeof value !== "object" || !value) throw new TypeError(`${name} is not a table, a model, text or bytes`);
  if (typeof value.save === "function") value = value.save();
  if (value instanceof ArrayBuffer) value = new Uint8Array(value);
  if (value instanceof Uint8Array) return [putText(name), put(Uint8Array, value), value.length, 0, 0, 0];
  const columns = columnsOf(value), nRows = columns[0]?.[1]?.length ?? 0;
  return [putText(name), 0, 0, put(Uint32Array, columns.flatMap(([key, cells]) => putColumn(memory, key, cells, nRows))), columns.length, nRows];
}

const camelCase = (name) => name.replace(/-(.)/g, (_, letter) => letter.toUpperCase());

function readReply(at) {
  const [message, outcome, text, , outputs, nOutputs, warnings, nWarnings] = read(Uint32Array, at, 8), files = {};
  if (readText(message)) throw new Error(readText(message));
  for (let i = 0; i < nOutputs; i++) {
    const [name, bytes, size] = read(Uint32Array, outputs + 12 * i, 3);
    files[camelCase(readText(name))] = BINARY.includes(readText(name)) ? readBytes(bytes, size) : readText(bytes);
  }
  const printed = outcome === CANCELLED ? { outcome: "cancelled" } : JSON.parse(readText(text));
  return { ...printed, warnings: read(Uint32Array, warnings, nWarnings).map(readText), files };
}

/** An exception must not unwind through C, which would keep its memory. It cancels, and is thrown afterwards. */
function ask(words, inputs, progress) {
  const outer = listener.progress, thrown = [];
  listener.progress = (iterations, error) => {
    try {
      return progress?.(iterations, error) !== false;
    } catch (exception) {
      return !thrown.push(exception);
    }
  };
  let at = 0;
  try {
    at = withMemory((memory) => c.ask(memory.putNames([...words, "--json"]), words.length + 1,
      memory.put(Uint32Array, inputs.flatMap(([name, value]) => putInput(memory, name, value))), inputs.length));
    if (thrown.length) throw thrown[0];
    check(at);
    return readReply(at);
  } finally {
    listener.progress = outer;
    c.end_reply(at);
  }
}

let known;

/** Every option of the command, with its help. */
export const listOptions = () => (known ??= ask(["--help"], []).options.map((option) => ({ ...option, key: camelCase(option.name) })));

function run(command, files, { progress, ...options } = {}) {
  const inputs = Object.entries(files).filter(([, value]) => value !== undefined), words = [command, ...inputs.map(([name]) => name)];
  for (const [key, value] of Object.entries(options)) {
    const option = listOptions().find((option) => option.key === key && option.commands.includes(command));
    if (!option) throw new TypeError(`${command} has no option ${key}`);
    if (value === undefined || value === false) continue;
    const isInput = option.file === "input" && (option.value !== "LIST" || (typeof value === "string" ? value.includes("\n") : !Array.isArray(value)));
    if (isInput) inputs.push([option.name, value]);
    words.push(!option.value && value === true ? `--${option.name}` : `--${option.name}=${isInput || option.file === "output" ? option.name : value}`);
  }
  return ask(words, inputs, progress);
}

export const ifa = (data, options) => run("ifa", { data }, options);
export const lca = (data, options) => run("lca", { data }, options);
export const sem = (data, options) => run("sem", { data }, options);
export const score = (model, data, options) => run("score", { model, data }, options);
export const simulate = (model, data, options) => run("simulate", { model, data }, options);
export const recalibrate = (model, log, options) => run("recalibrate", { model, log }, options);
export const adapt = (model, options) => run("adapt", { model }, options);
export const link = (from, to, options) => run("link", { from, to }, options);
export const compare = (models, options) => run("compare", Object.fromEntries(models.map((model, i) => [`model ${i + 1}`, model])), options);
