// Turns a JSON Schema into a surface's items: one for each field, at every depth.

const LIMITS = ["minLength", "maxLength", "minItems", "maxItems", "minimum", "maximum", "exclusiveMinimum"];

const variantsOf = (schema) => (schema.anyOf ?? schema.oneOf)?.flatMap(variantsOf) ?? [schema];

function traitsOf(schema, isInput) {
  if (schema.$ref || schema.allOf) throw new Error(`this schema cannot be listed yet: ${JSON.stringify(schema)}`);
  const values = "const" in schema ? [schema.const] : schema.enum;
  const types = values?.map((value) => JSON.stringify(value)) ?? [schema.type ?? "any"].flat();
  // Zod gives every integer the limits of a safe one.
  const limits = LIMITS.filter((key) => isInput && Math.abs(schema[key]) < Number.MAX_SAFE_INTEGER);
  return [...types, ...limits.map((key) => `${key}=${schema[key]}`)];
}

/** Tells apart the objects of a union, by their constant field. */
function tagOf({ properties }) {
  const [key, field] = Object.entries(properties).find(([, one]) => "const" in one) ?? [];
  if (!key) throw new Error("a union of objects needs a constant field in order to be listed");
  return `(${key}=${field.const})`;
}

/** `subject` starts with `in` or `out`. In a path, `[]` is an array's element and `{}` a record's value. */
export function* itemsOf(subject, schema, path = "", presence = []) {
  const isInput = subject.startsWith("in ");
  const variants = variantsOf(schema);
  const name = (at) => `${subject} ${at}`.trimEnd();
  yield [name(path), [...new Set([...presence, ...variants.flatMap((variant) => traitsOf(variant, isInput))])]];
  const isUnion = variants.filter(({ properties }) => properties).length > 1;
  for (const variant of variants) {
    const { properties, required = [], items, additionalProperties, propertyNames } = variant;
    const at = isUnion && properties ? path + tagOf(variant) : path;
    if (at !== path) yield [name(at), ["object"]];
    for (const [key, field] of Object.entries(properties ?? {})) {
      const [ifRequired, ifNot] = isInput ? [[], ["optional"]] : [["always"], []];
      yield* itemsOf(subject, field, `${at}.${key}`, required.includes(key) ? ifRequired : ifNot);
    }
    if (items) yield* itemsOf(subject, items, `${at}[]`);
    if (propertyNames) yield* itemsOf(subject, propertyNames, `${at}{key}`);
    if (additionalProperties) yield* itemsOf(subject, additionalProperties, `${at}{}`);
  }
}
