// Lists the surface of the build in dist/, by running it. compare.mjs describes the result.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { build } from "esbuild";
import pLimit from "p-limit";
import { itemsOf } from "./schema.mjs";

const PACKAGE = join(import.meta.dirname, "..", "..");
const read = (...names) => readFileSync(join(...names), "utf8");
const manifest = JSON.parse(read(PACKAGE, "package.json"));
const CLI = join(PACKAGE, manifest.bin.waymark);
const DIST = dirname(CLI);
const SDK = join(PACKAGE, manifest.exports["."].default);

/** The build cannot list its settings, so each is tried with these values. `true` would use the real keyring. */
export const SETTINGS = {
  "device.name": ["laptop"],
  "device.user": ["ann"],
  "device.keyring": [false],
  "session.base": ["main"],
  "limits.max-file-size": [1000000, "50 MiB"],
  "limits.max-new-bytes": [1000000, "2 GB"],
  "limits.max-new-files": [1000],
  "limits.allow-home": [true, false],
  "limits.max-received-bytes": [1000000, "16 GiB"],
  "limits.max-received-paths": [1000],
  "limits.max-fetch-seconds": [900],
  "captures.auto": [true, false],
  "captures.quiet-seconds": [0.5],
  "captures.keep-days": [30],
  "captures.budget": [1000000, "2 GiB"],
  "sync.upload-anchor": ["when-needed", "always"],
  "conflicts.automation": ["auto", "suggest-only", "off"],
  "commands.init": ["true", ["true"]],
  "commands.run": ["true", ["true"]],
  "agents.autosave": ["off", "turn", "exit"],
  "agents.redact": [true, false],
  "proposals.accept": ["ask", "all"],
};

/** The codes that `KnownErrorCode` leaves out. Each counts for as long as a bundle has it as a string. */
const CLI_CODES = [
  ...["agent-not-started", "cannot-write", "consent-needed", "demo-failed", "file-exists", "no-conflicts"],
  ...["no-recording", "no-repository", "no-terminal", "service-failed", "unknown-program"],
];
const WEB_CODES = ["link-used", "signed-out", "unknown-file", "wrong-host", "wrong-origin"];
/** The command line answers these by starting another daemon, so they have no exit code of their own. */
const RETRIED_CODES = ["stale-daemon", "daemon-stopping"];

/** Runs Node, and resolves to the JSON that it writes to descriptor 3. */
async function reportOf(args, env) {
  const child = spawn(process.execPath, args, { cwd: env.HOME, env, stdio: ["ignore", "ignore", "pipe", "pipe"] });
  const [report, errors] = await Promise.all([child.stdio[3].toArray(), child.stderr.toArray(), once(child, "close")]);
  if (report.length === 0) throw new Error(`node ${args.join(" ")} reported nothing\n${Buffer.concat(errors)}`);
  return JSON.parse(Buffer.concat(report));
}

async function http(api) {
  const link = new URL((await api.ui()).url);
  const items = [];
  async function probe(method, path, token, name = path) {
    const response = await fetch(link.origin + path, { method, headers: { authorization: `Bearer ${token}` } });
    const type = response.headers.get("content-type").split(";")[0];
    items.push([`route ${method} ${name}`, [String(response.status), type]]);
    return response;
  }
  const signedIn = await (await probe("POST", "/sign-in", link.hash.replace(/^#(.*=)?/, ""))).json();
  items.push(...Object.keys(signedIn).map((key) => [`out POST /sign-in .${key}`, ["always"]]));
  const page = await (await probe("GET", "/")).text();
  await (await probe("GET", /\/assets\/[^"]+\.js/.exec(page)[0], "", "/assets/{name}")).body.cancel();
  await (await probe("GET", "/v1/events", signedIn.token)).body.cancel();
  const { paths } = await (await probe("GET", "/v1/openapi.json", signedIn.token)).json();

  const schemaOf = ({ content }) => Object.values(content)[0].schema;
  const failures = new Map();
  for (const [path, methods] of Object.entries(paths).sort(([a], [b]) => a.localeCompare(b, "en"))) {
    for (const [method, { requestBody, responses }] of Object.entries(methods)) {
      const route = `${method.toUpperCase()} ${path}`;
      if (requestBody) items.push(...itemsOf(`in ${route}`, schemaOf(requestBody)));
      items.push(...itemsOf(`out ${route}`, schemaOf(responses[200])));
      // All operations fail in one shape, so an item counts only with the traits that it has in each of them.
      for (const [name, traits] of responses.default ? itemsOf("out failure", schemaOf(responses.default)) : [])
        failures.set(name, failures.get(name)?.filter((trait) => traits.includes(trait)) ?? traits);
    }
  }
  return [...items, ...failures];
}

/** Each command is read from a run of that command, since not all of them come from one bundle. */
async function commandLine(env) {
  const treeFor = (...words) =>
    reportOf(["--require", join(import.meta.dirname, "print-commands.cjs"), CLI, ...words, "--help"], env);
  const flatten = (prefix, { name, aliases, inputs, commands }) => [
    [`${prefix} ${name}`, aliases.map((alias) => `alias=${alias}`)],
    ...inputs.map(([input, traits]) => [`${prefix} ${name} ${input}`, traits]),
    ...commands.flatMap((command) => flatten(`${prefix} ${name}`, command)),
  ];
  const program = await treeFor();
  const names = program.commands.map(({ name }) => name).sort();
  const commands = await pLimit(4).map(names, async (name) =>
    (await treeFor(name)).commands.filter((command) => command.name === name),
  );
  return flatten("in", { ...program, commands: commands.flat() });
}

async function errors(env) {
  const textsOf = (folder, ending, recursive) =>
    readdirSync(folder, { recursive })
      .filter((name) => ending.test(name))
      .map((name) => read(folder, name))
      .join("\n");
  const union = /type KnownErrorCode =([^;]+);/.exec(textsOf(join(DIST, "types"), /\.d\.ts$/, true))?.[1] ?? "";
  const typed = union.match(/[a-z0-9-]+/g) ?? [];
  // The bundler breaks long lines, also within a string.
  const bundles = textsOf(DIST, /\.c?js$/, false).replaceAll("\\\n", "");
  const codes = [...new Set([...typed, ...[...CLI_CODES, ...WEB_CODES].filter((one) => bundles.includes(`"${one}"`))])];
  const exiting = codes.filter((code) => !RETRIED_CODES.includes(code) && !WEB_CODES.includes(code));
  const exits = await reportOf([join(import.meta.dirname, "print-exit-codes.cjs"), CLI, ...exiting], {
    ...env,
    WAYMARK_HOME: join(env.HOME, "mock"),
  });
  return codes
    .sort()
    .map((code) => [
      `error ${code}`,
      [...(code in exits ? [`exit=${exits[code]}`] : []), ...(typed.includes(code) ? ["KnownErrorCode"] : [])],
    ]);
}

async function mcp(env, cwd) {
  const client = new Client({ name: "surface", version: "1" });
  await client.connect(new StdioClientTransport({ command: process.execPath, args: [CLI, "mcp"], cwd, env }));
  try {
    const { tools } = await client.listTools();
    return tools.flatMap(({ name, inputSchema }) => [...itemsOf(`in mcp ${name}`, inputSchema)]);
  } finally {
    await client.close();
  }
}

/** A setting's traits are the values that it takes, and `workspace` if `.waymark.toml` may set it. */
async function settings(api) {
  async function accepts(file, name, value) {
    const warnings = [];
    writeFileSync(file, `${name} = ${JSON.stringify(value)}\n`);
    try {
      await api.status({}, { onWarning: (warning) => warnings.push(warning) });
    } catch (error) {
      if (error.code !== "bad-settings") throw error;
      return false;
    } finally {
      rmSync(file);
    }
    return warnings.length === 0;
  }
  const [own, shared] = [join(api.home, "config.toml"), join(api.cwd, ".waymark.toml")];
  if (await accepts(own, "limits.no-such-setting", 1)) throw new Error("an unknown setting gives no warning");
  const items = [];
  for (const [name, values] of Object.entries(SETTINGS)) {
    const traits = [];
    for (const value of values)
      if (await accepts(own, name, value)) traits.push(Array.isArray(value) ? "array" : JSON.stringify(value));
    if (await accepts(shared, name, values[0])) traits.push("workspace");
    if (traits.length > 0) items.push([`setting ${name}`, traits]);
  }
  return items;
}

/** The names that a declaration file exports. */
function declaredIn(file) {
  const text = read(file);
  const lists = [...text.matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(
    ([, list]) => list.match(/\w+(?=\s*(,|$))/g) ?? [],
  );
  const own = [
    ...text.matchAll(/^export (?:declare )?(?:abstract )?(?:type|interface|class|function|const|enum) (\w+)/gm),
  ];
  const whole = [...text.matchAll(/^export (?:type )?\* from "(.+)\.[jt]s"/gm)];
  return [
    ...lists,
    ...own.map(([, name]) => name),
    ...whole.flatMap(([, path]) => declaredIn(join(dirname(file), `${path}.d.ts`))),
  ];
}

/** Loads `waymark/adk` with a stand-in for `@google/adk`, which is an optional peer. */
async function importAdk(folder) {
  const [peer, outfile] = [join(folder, "peer.cjs"), join(folder, "adk.mjs")];
  writeFileSync(peer, "module.exports = { BaseSessionService: class {} };");
  const entryPoints = [join(PACKAGE, manifest.exports["./adk"].default)];
  await build({ entryPoints, outfile, bundle: true, platform: "node", format: "esm", alias: { "@google/adk": peer } });
  return import(outfile);
}

/** An object's own members, and those that it inherits. */
function membersOf(name, object) {
  const items = [];
  for (let holder = object; holder !== Object.prototype; holder = Object.getPrototypeOf(holder)) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder)))
      if (key !== "constructor") items.push([`sdk ${name} .${key}`, typeof value === "function" ? ["function"] : []]);
  }
  return items.sort(([a], [b]) => a.localeCompare(b, "en"));
}

async function libraries(sdk, api, folder) {
  const adk = await importAdk(folder);
  const exported = (name, module, entry) => {
    const declared = declaredIn(join(PACKAGE, manifest.exports[entry].types));
    return [...new Set([...Object.keys(module), ...declared])]
      .sort()
      .map((key) => [
        `sdk ${name} ${key}`,
        [...(key in module ? [typeof module[key]] : []), ...(declared.includes(key) ? ["declared"] : [])],
      ]);
  };
  return [
    ...Object.keys(manifest.exports).map((entry) => [`sdk entry ${entry}`, []]),
    ...exported("waymark", sdk, "."),
    ...exported("waymark/adk", adk, "./adk"),
    ...membersOf("Client", api),
    ...membersOf("Run", await sdk.startRun(api, { name: "surface", state: null })),
    ...Object.keys(new sdk.WaymarkError("usage", "", "")).map((key) => [`sdk WaymarkError .${key}`, []]),
    ...membersOf("WaymarkSessionService", adk.WaymarkSessionService.prototype),
  ];
}

/** `env` must name a scratch `HOME` and `WAYMARK_HOME`. This starts that home's daemon, and the caller stops it. */
export async function currentSurface(env) {
  const cwd = join(env.HOME, "work");
  mkdirSync(cwd);
  const sdk = await import(SDK);
  const api = sdk.connect({ cwd, env });
  await api.new();
  const throughDaemon = async () => [
    ...(await http(api)),
    ...(await mcp(env, cwd)),
    ...(await libraries(sdk, api, env.HOME)),
    ...(await settings(api)),
  ];
  return new Map((await Promise.all([throughDaemon(), commandLine(env), errors(env)])).flat());
}
