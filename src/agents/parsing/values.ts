// Reads numbers and times as other programs write them. Each function returns null for what it cannot be sure of.

const GROUPED = /^[1-9]\d{0,2}([,._'\s])\d{3}(\1\d{3})*$/;
const DECIMAL = /^\+?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const YEAR_FIRST =
  /^(\d{4})([-/.]?)(\d\d?)\2(\d\d?)(?:[T_\s]+(\d\d?):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?\s*([ap]m)?\s*(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?)?(?:\s*UTC|\[[\w/+-]+\])?$/i;
const YEAR_LAST = /^(\d\d?)([-/.])(\d\d?)\2(\d{4}),?(.*)$/;
const WITH_MONTH = /^(?=.*\b\d{4}\b)(?=.*\b\d\d?\b).*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)/i;
/** As seconds this is in 1973, and 1,000 times it is in the year 5138. So the size of a number tells its unit. */
const EARLIEST_SECONDS = 1e8;

function numberOf(value: unknown): number | null {
  const number = typeof value === "string" && DECIMAL.test(value) ? Number(value) : value;
  return typeof number === "number" && Number.isFinite(number) && number >= 0 ? number : null;
}

/** Reads a count. It is whole, so a point before three digits separates thousands. */
export function countOf(value: unknown): number | null {
  if (typeof value !== "string") return numberOf(value);
  const text = value.trim().replace(/\s*tokens?$/i, "");
  const count = numberOf(GROUPED.test(text) ? text.replace(/\D/g, "") : text);
  return Number.isInteger(count) ? count : null;
}

/** Reads US dollars. `1,234` could be either of two amounts, so it is not read. */
export function dollarsOf(value: unknown): number | null {
  if (typeof value !== "string") return numberOf(value);
  const text = value.trim().replace(/^(US)?\$\s*|^USD\s*|\s*(USD|\$)$/gi, "");
  if (/^\d{1,3}(,\d{3})+\.\d+$/.test(text)) return numberOf(text.replaceAll(",", ""));
  return /^[1-9]\d{0,2},\d{3}$/.test(text) ? null : numberOf(text.replace(",", "."));
}

function sinceEpoch(number: number): number | null {
  const unit = [1, 1e3, 1e6, 1e9].find((perSecond) => number / perSecond < 1000 * EARLIEST_SECONDS);
  return unit && number >= EARLIEST_SECONDS ? Math.round((number / unit) * 1000) : null;
}

function withYearFirst(text: string): number {
  const [, year, , month = "", day = "", hour = "0", minute = "00", second = "00", fraction = "", half, zone = ""] =
    YEAR_FIRST.exec(text) ?? [];
  const hours = half ? (Number(hour) % 12) + (half.toLowerCase() === "pm" ? 12 : 0) : Number(hour);
  const date = `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
  // `Date.parse` would take 30 February for a day in March.
  if (new Date(date).getUTCDate() !== Number(day)) return Number.NaN;
  const [, shift, minutes = "00"] = /([+-]\d\d):?(\d\d)?/.exec(zone) ?? [];
  const offset = shift ? `${shift}:${minutes}` : zone || text.length <= date.length ? "Z" : "";
  const clock = `${String(hours).padStart(2, "0")}:${minute}:${second}.${fraction.padEnd(3, "0").slice(0, 3)}`;
  return Date.parse(`${date}T${clock}${offset}`);
}

/**
 * Reads a time, as milliseconds since 1970: a number of seconds or of a finer unit, or a date with its time. One with no
 * zone is in this device's. `01/02/2026` is not read, since either number could be the month.
 */
export function instantOf(value: unknown): number | null {
  const text = typeof value === "string" ? value.trim() : "";
  const number = numberOf(text || value);
  if (number !== null) return sinceEpoch(number);
  const [, first, , second, year, rest] = YEAR_LAST.exec(text) ?? [];
  const [month = 0, day = 0] = [Number(first), Number(second)].sort((a, b) => a - b);
  const ordered = day > 12 || day === month ? `${year}-${month}-${day}${rest}` : text;
  const time = WITH_MONTH.test(text) ? Date.parse(text.replace(" at ", " ")) : withYearFirst(ordered);
  return Number.isNaN(time) ? null : time;
}
