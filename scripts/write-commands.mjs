// Rewrites the lower part of docs/commands.md from the built command line's help. With --print, prints the page instead.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const MARKER = "<!-- `npm run docs:commands` makes the rest of this page from the help. -->";
const root = join(import.meta.dirname, "..");
const page = join(root, "docs", "commands.md");

/** One line for a command, and one for each of its subcommands. */
function linesOf(command, above = []) {
  const names = [...above, command.name];
  const flags = command.options.map(({ flags }) => flags.replace(/^-\w, | [<[].*/g, ""));
  const options = flags.length > 0 ? ` \`${flags.join(" ")}\`` : "";
  const line = `- **\`${[...names, ...command.arguments].join(" ")}\`**: ${command.summary}.${options}`;
  return [line, ...command.commands.flatMap((inner) => linesOf(inner, names))];
}

const [written, generated] = readFileSync(page, "utf8").split(MARKER);
if (generated === undefined) throw new Error(`${page} has lost the line ${MARKER}`);

const help = execFileSync(process.execPath, [join(root, "dist", "waymark.cjs"), "help", "--all", "--json"]);
const { commands } = JSON.parse(help);
const sections = [...new Set(commands.map(({ group }) => group))].map((heading) => {
  const lines = commands.filter(({ group }) => group === heading).flatMap((command) => linesOf(command));
  return [`## ${heading}`, "", ...lines].join("\n");
});
const text = `${written}${[MARKER, ...sections].join("\n\n")}\n`;
if (process.argv.includes("--print")) process.stdout.write(text);
else writeFileSync(page, text);
