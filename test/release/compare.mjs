// Reads, writes and compares surfaces. A surface maps each item's name to its traits, and is stored one item a line:
//
//     in POST /v1/save .labels: optional array maxItems=100
//
// A name starts with `in` if the caller supplies the item, and with `out` if Waymark answers with it.

const TYPES = ["any", "array", "boolean", "integer", "null", "number", "object", "string"];
const LIMIT = /^(max|min|exclusiveMax|exclusiveMin)\w+=/;

export const format = (surface) =>
  [...surface].map(([name, traits]) => `${name}:${traits.map((trait) => ` ${trait}`).join("")}\n`).join("");

export function parse(text) {
  const lines = text.split("\n").filter((line) => line !== "" && !line.startsWith("#"));
  return new Map(
    lines.map((line) => {
      const [, name, traits] = /^(.+?):( .*|)$/.exec(line);
      return [name, traits.match(/"(?:[^"\\]|\\.)*"|\S+/g) ?? []];
    }),
  );
}

/** The item that holds this one: an object for its field, a command for its flag or argument. */
const parentOf = (name) => name.replace(/( ?\.[^. ]+| (-\S+|argument \d+))$/, "");

/** The type of a trait that is a type or a literal value. */
function typeOf(trait) {
  if (TYPES.includes(trait)) return trait;
  if (trait.startsWith('"')) return "string";
  return trait === "true" || trait === "false" ? "boolean" : undefined;
}

/** Whether `traits` allow every value that `trait`, a type or a literal value, allows. */
const allows = (traits, trait) =>
  [trait, typeOf(trait), trait === "integer" && "number", typeOf(trait) && "any"].some((one) => traits.includes(one));

function isTighter(limit, released) {
  const [key, value] = limit.split("=");
  const before = released.find((trait) => trait.startsWith(`${key}=`))?.split("=")[1];
  if (before === undefined) return true;
  return /max/i.test(key) ? Number(value) < Number(before) : Number(value) > Number(before);
}

function changesToInput(released, current) {
  return [
    ...released.filter((trait) => !LIMIT.test(trait) && !allows(current, trait)).map((trait) => `no longer ${trait}`),
    ...current.filter((trait) => LIMIT.test(trait) && isTighter(trait, released)).map((trait) => `now ${trait}`),
  ];
}

/** An answer may gain enum values, but no type: a caller is not ready for a null where there was none. */
function changesToOutput(released, current) {
  const types = released.map(typeOf);
  return [
    ...released.filter((trait) => !current.includes(trait)).map((trait) => `no longer ${trait}`),
    ...current.filter((trait) => typeOf(trait) && !allows(types, trait)).map((trait) => `now also ${trait}`),
  ];
}

/** Each way in which `current` would break a user of `released`, as a sentence. */
export function breakingChanges(released, current) {
  const found = [];
  for (const [name, traits] of released) {
    const now = current.get(name);
    if (!now) found.push(`${name} is gone`);
    else {
      const changes = name.startsWith("out ") ? changesToOutput(traits, now) : changesToInput(traits, now);
      found.push(...changes.map((change) => `${name} is ${change}`));
    }
  }
  for (const [name, traits] of current) {
    const isNewInput = name.startsWith("in ") && !released.has(name) && released.has(parentOf(name));
    if (isNewInput && !traits.includes("optional")) found.push(`${name} is new and required`);
  }
  return found;
}
