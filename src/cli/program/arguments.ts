import { InvalidArgumentError } from "commander";

export const wholeNumber =
  (least: number) =>
  (value: string): number => {
    if (/^\d{1,15}$/.test(value) && Number(value) >= least) return Number(value);
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
  };

const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };
const AGO = /^(\d+(?:\.\d+)?) ?(s|secs?|seconds?|m|mins?|minutes?|h|hours?|d|days?|w|weeks?)(?: ago)?$/;
const DATE = /^(\d{4})-(\d\d)-(\d\d)(?:[t ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:z|[+-]\d\d:\d\d)?))?$/;

function timeOf(text: string, now: Date): number {
  const [, count, unit = ""] = AGO.exec(text) ?? [];
  if (count) return now.getTime() - Number(count) * (SECONDS[unit.charAt(0)] ?? 0) * 1000;
  if (text === "now") return now.getTime();
  if (text === "today" || text === "yesterday")
    return new Date(now.getFullYear(), now.getMonth(), now.getDate() - (text === "today" ? 0 : 1)).getTime();
  const [, hours, minutes] = /^([01]?\d|2[0-3]):([0-5]\d)$/.exec(text) ?? [];
  if (hours) return new Date(now).setHours(Number(hours), Number(minutes), 0, 0);
  const [, year, month, day, clock = "00:00"] = DATE.exec(text) ?? [];
  // Reject a day that the month does not have: `Date` would read 30 February as a day in March.
  if (new Date(`${year}-${month}-${day}`).getUTCDate() !== Number(day)) return Number.NaN;
  return Date.parse(`${year}-${month}-${day}T${clock.toUpperCase()}`);
}

/** Parses a time such as "2h" or "14:30" into ISO 8601. It is in the local time zone unless it names another. */
export function parseTime(value: string): string {
  const time = new Date(timeOf(value.trim().toLowerCase(), new Date()));
  if (time.getUTCFullYear() >= 0) return time.toISOString();
  throw new InvalidArgumentError("Give a time such as 2h, 3 days ago, yesterday, 14:30 or 2026-01-31.");
}

/** Collects the values of an option that may be given several times. */
export const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function positiveNumber(value: string): number {
  if (Number(value) > 0 && Number.isFinite(Number(value))) return Number(value);
  throw new InvalidArgumentError("It must be a number above 0.");
}
