// Edits of parsed records. Each returns the very same value if it changes nothing, so that the line keeps its bytes.

type Fields = Readonly<Record<string, unknown>>;

export const isFields = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Returns the field `name` of an object, and undefined for anything else. */
export const fieldOf = (value: unknown, name: string): unknown => (isFields(value) ? value[name] : undefined);

export function withoutFields(value: unknown, names: readonly string[]): unknown {
  if (!isFields(value) || !names.some((name) => name in value)) return value;
  return Object.fromEntries(Object.entries(value).filter(([name]) => !names.includes(name)));
}

/** Applies `edit` to the field `name`, if `value` has it. */
export function editField(value: unknown, name: string, edit: (inner: unknown) => unknown): unknown {
  if (!isFields(value) || !(name in value)) return value;
  const edited = edit(value[name]);
  return edited === value[name] ? value : { ...value, [name]: edited };
}

/** Applies `edit` to each item of a list, and removes those for which it returns null. */
export function editItems(value: unknown, edit: (item: unknown) => unknown): unknown {
  if (!Array.isArray(value)) return value;
  const edited = value.map((item) => edit(item));
  return edited.every((item, at) => item === value[at]) ? value : edited.filter((item) => item !== null);
}

/** Removes the parts whose text matches `pattern` from the list `name`. Returns null if that empties the message. */
export function withoutParts(message: unknown, name: string, pattern: RegExp): unknown {
  const matches = (text: unknown): boolean => typeof text === "string" && pattern.test(text);
  if (matches(fieldOf(message, name))) return null;
  const edited = editField(message, name, (parts) =>
    editItems(parts, (part) => (matches(fieldOf(part, "text")) ? null : part)),
  );
  const left = fieldOf(edited, name);
  return edited !== message && Array.isArray(left) && left.length === 0 ? null : edited;
}
