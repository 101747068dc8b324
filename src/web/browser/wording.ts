export const count = (amount: number): string => amount.toLocaleString("en");

export const plural = (amount: number, noun: string): string => `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;

export const capitalise = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

const compactFormat = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
export const compact = (amount: number): string => compactFormat.format(amount);

const fullFormat = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
const dayFormat = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
export const dateAndTime = (time: string | number): string => fullFormat.format(new Date(time));

export function relativeTime(time: string, now: number): string {
  const minutes = (now - Date.parse(time)) / 60_000;
  const size = Math.abs(minutes);
  if (size < 1) return "just now";
  if (size > 14 * 1440) return dayFormat.format(new Date(time));
  const hours = Math.round(size / 60);
  const span =
    size < 59.5 ? `${Math.round(size)} min` : hours < 24 ? `${hours} h` : plural(Math.round(hours / 24), "day");
  return minutes > 0 ? `${span} ago` : `in ${span}`;
}

export function clockTime(seconds: number): string {
  const whole = Math.floor(seconds);
  const two = (part: number): string => String(part % 60).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  return minutes < 60 ? `${minutes}:${two(whole)}` : `${Math.floor(minutes / 60)}:${two(minutes)}:${two(whole)}`;
}

/** Spells out control characters and those that reorder text, because they could disguise a path or a line. */
export function visible(text: string): string {
  return text.replace(
    /(?!\t)[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `‹U+${character.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}›`,
  );
}

export function matchesAll(query: string, ...texts: string[]): boolean {
  const text = texts.join("\n").toLowerCase();
  return query
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.includes(word));
}

export function firstFew(names: string[]): string {
  const shown = names.slice(0, 3).map(visible).join(", ");
  return names.length > 3 ? `${shown} and ${count(names.length - 3)} more` : shown;
}
