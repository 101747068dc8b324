import { explain } from "../../domain/errors.ts";

export interface Finding {
  status: "ok" | "warning" | "failed";
  detail: string;
  hint: string | null;
}

export interface Check extends Finding {
  name: string;
}

export const fine = (detail: string): Finding => ({ status: "ok", detail, hint: null });
export const warning = (detail: string, hint: string): Finding => ({ status: "warning", detail, hint });
export const failed = (detail: string, hint: string): Finding => ({ status: "failed", detail, hint });

/** Runs one check. An error becomes a failed check, so that it never hides the others. `subject` goes before the detail. */
export async function check(name: string, look: () => Finding | Promise<Finding>, subject?: string): Promise<Check> {
  let finding: Finding;
  try {
    finding = await look();
  } catch (error) {
    const { message, hint } = explain(error);
    finding = failed(message, hint);
  }
  return { name, ...finding, detail: subject ? `${subject}: ${finding.detail}` : finding.detail };
}
