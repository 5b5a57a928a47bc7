import type * as Options from "./options.js";

/** The library's version. */
export const version: string;

/** An item's name, or its index. */
export type Item = string | number;

/** A whole-number code, or a boolean for 0 and 1. Null is no answer. */
export type Answer = number | boolean | null | undefined;

export type ItemType = "graded" | "probit" | "gpcm" | "1pl" | "3pl" | "pcm" | "rsm" | "cloglog" | "4pl" | "nominal" | "normal";

export interface ItemParameters {
  name?: string;
  type?: ItemType;
  /** One for each factor. */
  loadings: number[];
  /** One fewer than the categories. */
  intercepts: number[];
  guessing?: number;
}

export interface Parameters {
  items: ItemParameters[];
  correlation?: number[][];
}

export interface Scores {
  /** Each factor's posterior mean, or each skill's chance of mastery. */
  mean: number[];
  sd: number[];
  /** Each class's probability; empty for a factor model. */
  posterior: number[];
}

/** Calibrated parameters. Every call throws an Error that names the cause of a failure. */
export class Model {
  private constructor();
  /** Opens what `usp ifa --save`, `usp lca --save` or `save` wrote. */
  static load(bytes: Uint8Array | ArrayBuffer): Model;
  /** Builds a factor model from numbers. Codes count from 0. */
  static create(parameters: Parameters): Model;
  readonly items: readonly string[];
  /** Each item's codes, from the lowest. */
  readonly codes: readonly (readonly number[])[];
  /** The names of the factors or skills. */
  readonly dimensions: readonly string[];
  /** 0 for a factor model. */
  readonly classes: number;
  /** Null for a class model. */
  readonly parameters: Parameters | null;
  save(scale?: { origin: number; unit: number }): Uint8Array;
  /** Scores are shown as origin + unit x. T scores are 50 and 10. */
  readonly scale: { origin: number; unit: number };
  /** Scores an answer to each item, or some answers by the items' names. */
  score(answers: Answer[] | Record<string, Answer>): Scores;
  /** Frees its memory now, and not when it is collected. */
  destroy(): void;
}

/** How persons change in a unit of time. The first two are for factors, the others for skills. */
export interface Dynamics {
  drift?: number;
  growth?: number;
  learning?: number;
  forgetting?: number;
}

export interface Rules {
  /** The only items that may be chosen. */
  allowed?: Item[];
  /** How many of the last items asked may not come again; all by default. */
  recall?: number;
  /** Pairs of which a person gets only one. */
  enemies?: [Item, Item][];
  /** Each item's topic. */
  topics?: string[];
  /** Each topic's share of the test. */
  quotas?: Record<string, number>;
  /** The largest share of the candidates that an item goes to. It needs `counts`. */
  maxExposure?: number;
  /** Each item's uses and then the candidates, from 0. `next` updates them. */
  counts?: Uint32Array | number[];
  /** Takes the item closest to this chance of success, and not the most informative. */
  chance?: number;
  /** Takes one of so many best items at random. */
  amongBest?: number;
  /** The choice goes from random to best over so many items. */
  warmUp?: number;
  minItems?: number;
  maxItems?: number;
  /** Ends once no standard deviation is larger. */
  precision?: number;
  /** For each factor. One that has ended gets no more items. */
  scalePrecisions?: number[];
  scaleMinItems?: number[];
  scaleMaxItems?: number[];
  /** In a Session: a factor ends once an answer changes its standard deviation by less. */
  leastChange?: number;
  /** Ends once passing or failing is this sure. */
  confidence?: number;
  passMark?: number;
  /** The factor or skill that is passed. */
  dimension?: string | number;
  /** For the random choices; drawn anew by default. */
  seed?: number;
}

/** The next item's index, or why the test has ended; and the chance of being past the pass mark. */
export type Choice =
  | { item: number; ending: null; passing: number }
  | { item: null; ending: "passed" | "failed" | "precise" | "length" | "exhausted" | "stalled"; passing: number };

/** What is known of one person. `new Belief(model, JSON.parse(JSON.stringify(belief)))` restores it. */
export class Belief {
  /** Starts from the population, from your own prior, or from a stored belief. */
  constructor(model: Model, from?: { centre?: number[]; covariance?: number[][] } | { state: number[]; asked?: number[] });
  /** The same numbers as a belief has in C. */
  state: number[];
  /** The items answered, in order, for `next`. Empty it to begin another test. */
  asked: number[];
  answer(item: Item, answer: Answer): void;
  wait(elapsed: number, dynamics: Dynamics): void;
  score(): Scores;
  /** The probability of each of the item's codes. */
  predict(item: Item): number[];
  next(rules?: Rules): Choice;
}

/** One person's test. Its score is the exact posterior, and only `answer` counts an exposure. */
export class Session {
  /** Begins a test, or goes on with a stored one. */
  constructor(model: Model, rules?: Rules, from?: { asked: number[]; answers: Answer[] });
  asked: number[];
  answers: Answer[];
  /** The same choice, however often it is called. */
  next(): Choice;
  /** `null` skips the item. False, and nothing changes, if others have taken its last use. */
  answer(item: Item, answer: Answer): boolean;
  /** Takes the last answer back. */
  undo(): void;
  score(): Scores;
}

export interface FitOptions {
  names?: string[];
  /** A frequency for each row. */
  weights?: number[];
  /** How many factors to explore; 1 by default. */
  factors?: number;
  /** A row of 0 and 1 for each item: the factors or skills that it measures. */
  q?: number[][];
  type?: ItemType;
  /** Fits so many unrestricted classes. */
  classes?: number;
  /** Fits skills, by `q`. */
  rule?: "restricted" | "gdina" | "dina" | "dino";
  seed?: number;
}

export interface Fit {
  model: Model;
  converged: boolean;
  loglik: number;
  aic: number;
  bic: number;
  warnings: string[];
  /** A factor model's standard errors, shaped like its parameters; 0 where there is none. */
  errors: Parameters | null;
}

/** A plain fit of a row of codes for each person. `ifa` and `lca` offer every model and option. */
export function fit(rows: Answer[][], options?: FitOptions): Fit;

/** Null, undefined and NaN are missing. */
export type Cell = number | string | boolean | null | undefined;

/** A file's text or bytes; columns by name; or rows, as objects or as arrays. */
export type Data = string | Uint8Array | ArrayBuffer | Record<string, ArrayLike<Cell>> | Record<string, Cell>[] | Cell[][];

/** What the command would read from a file. */
export type Input = Data | Model;

export interface Watching {
  /** Called after each iteration, with the distance left in standard errors, or -1. Return false to cancel. */
  progress?: (iterations: number, error: number) => boolean | void;
}

/** The command's JSON, whose keys docs/command.md lists. A cancelled request has only `outcome`. */
export interface Result {
  [key: string]: any;
  warnings: string[];
  /** What was asked for by an option such as `report: true`. Pass `save` to `Model.load`. */
  files: { save: Uint8Array; checkpoint: Uint8Array } & Record<Exclude<Options.Output, "save" | "checkpoint">, string>;
}

// The commands, with their options in camel case. Each blocks, so give a large fit to a worker.
export function ifa(data: Data, options?: Options.Ifa & Watching): Result;
export function lca(data: Data, options?: Options.Lca & Watching): Result;
export function sem(data: Data, options: Options.Sem & Watching): Result;
export function score(model: Input, data?: Data, options?: Options.Score & Watching): Result;
export function simulate(model: Input, data?: Data, options?: Options.Simulate & Watching): Result;
export function recalibrate(model: Input, log: Input, options?: Options.Recalibrate & Watching): Result;
export function adapt(model: Input, options?: Options.Adapt & Watching): Result;
export function link(from: Input, to: Input, options?: Options.Link & Watching): Result;
export function compare(models: Input[], options?: Options.Compare & Watching): Result;
