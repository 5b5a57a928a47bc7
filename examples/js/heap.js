// The WebAssembly instance, and moving values in and out of its memory.
import encoded from "./wasm.js";

const bytes = Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0));
/** Where the library reports the request under way. */
export const listener = { progress: () => true };
const imports = { env: { emscripten_notify_memory_growth() {}, progress: (n, error) => listener.progress(n, error) } };
// Not awaited: a top-level await would keep the module from `require` and from many bundles.
export const c = new WebAssembly.Instance(new WebAssembly.Module(bytes), imports).exports;
c._initialize();

/** A copy of n values, since memory moves when it grows. */
export const read = (Type, at, n) => Array.from(new Type(c.memory.buffer, at >>> 0, n));

export const readBytes = (at, n) => new Uint8Array(c.memory.buffer, at >>> 0, n).slice();

export function readText(at) {
  const rest = new Uint8Array(c.memory.buffer, at >>> 0);
  return new TextDecoder().decode(rest.subarray(0, rest.indexOf(0)));
}

/** Every name that one of the library's lists has. */
export function namesFrom(nameOf) {
  const names = [];
  while (nameOf(names.length)) names.push(readText(nameOf(names.length)));
  return names;
}

export function check(ok) {
  if (!ok) throw new Error(readText(c.message()));
}

/** Calls `use` with ways to get memory, all of which is freed afterwards. */
export function withMemory(use) {
  const blocks = [];
  function room(size) {
    const at = size < 2 ** 31 ? c.allocate(size) : 0;
    if (!at) throw new RangeError(`out of memory, for ${size} bytes`);
    blocks.push(at);
    return at;
  }
  function put(Type, values) {
    if (!values) return 0;
    const at = room(values.length * Type.BYTES_PER_ELEMENT);
    new Type(c.memory.buffer, at >>> 0, values.length).set(values);
    return at;
  }
  const putText = (text) => put(Uint8Array, new TextEncoder().encode(text));
  try {
    return use({ room, put, putText, putNames: (names) => put(Uint32Array, names?.map(putText)) });
  } finally {
    blocks.forEach((at) => c.release(at));
  }
}
