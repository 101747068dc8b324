import { explain } from "../../../domain/errors.ts";
import type { Terminal } from "../../terminal/terminal.ts";
import { plural } from "../../terminal/text.ts";
import type { Check } from "../../views/checks.ts";
import { importAmount } from "../../views/imports.ts";
import { confirm, say } from "./questions.ts";

const LATER = "`waymark agents import` takes them in";

async function offer(terminal: Terminal, yes: boolean): Promise<Omit<Check, "name"> | null> {
  const found = await terminal.call("importConversations", { dryRun: true });
  if (found.imported === 0) return null;
  const amount = importAmount(found);
  if (yes || terminal.interactive) say([`Your agents have ${amount} that Waymark lacks, and may delete old ones.`]);
  const question = "Import them into your personal space, to search and resume on any of your devices?";
  if (!yes && !(terminal.interactive && (await confirm(terminal, question, true))))
    return { status: "warning", detail: `not imported: ${amount}`, hint: LATER };
  const done = await terminal.call("importConversations", {});
  const detail = `${importAmount(done)}; \`waymark search TEXT\` finds one`;
  if (done.skipped.length === 0) return { status: "ok", detail, hint: null };
  const hint = `${plural(done.skipped.length, "file")} had to be skipped; \`waymark agents import\` says which`;
  return { status: "warning", detail, hint };
}

/** Offers to import the agents' past conversations, with their count and size first. A failure is only a warning. */
export async function importStep(terminal: Terminal, yes: boolean): Promise<Check[]> {
  const finding = await offer(terminal, yes).catch(
    (error: unknown) => ({ status: "warning", detail: explain(error).message, hint: LATER }) as const,
  );
  return finding ? [{ name: "import", ...finding }] : [];
}
