import { isFields } from "../parsing/records.ts";
import { folded } from "./roles.ts";

const LONGEST_QUOTE = 40;

/** The fields of an object that have a value, by their folded names. Anything but an object has none. */
export class LooseFields {
  readonly #values = new Map<string, unknown>();

  /** A later object's field replaces an earlier one's. */
  constructor(...objects: unknown[]) {
    for (const object of objects.filter(isFields))
      for (const [name, value] of Object.entries(object)) if (value !== null) this.#values.set(folded(name), value);
  }

  get names(): string[] {
    return [...this.#values.keys()];
  }

  all(...names: string[]): unknown[] {
    return names.filter((name) => this.#values.has(name)).map((name) => this.#values.get(name));
  }

  first(...names: string[]): unknown {
    return this.all(...names)[0];
  }

  /** The first of these fields that is a string or a number, as a string. */
  text(...names: string[]): string | undefined {
    const found = this.all(...names).find((value) => typeof value === "string" || typeof value === "number");
    return found === undefined ? undefined : String(found);
  }

  inner(...names: string[]): LooseFields {
    return new LooseFields(this.all(...names).find(isFields));
  }
}

/** A value as a report shows it. */
export function quoted(value: unknown): string {
  const text = JSON.stringify(value) ?? "";
  return text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE).replace(/[\ud800-\udbff]$/, "")}…` : text;
}
