const { readdirSync } = require("node:fs");

// For each parent folder, its folders by level, the lowest first. A folder may import only from lower levels.
const LEVELS = {
  src: [
    ["runtime", "text"],
    ["domain"],
    ["config", "database"],
    ["crypto", "timeline"],
    ["git"],
    ["store"],
    ["space"],
    ["sync", "workspace", "agents"],
    ["search"],
    ["api"],
    ["session", "cli", "mcp", "web", "adk"],
  ],
  "src/session": [
    ["state", "shells"],
    ["core"],
    ["repository", "project-commands", "agent-settings", "syncing", "outgoing"],
    ["following"],
    ["sessions", "update", "health"],
    ["members", "publish", "recording"],
    ["conversation"],
    ["proposals", "imports"],
    ["reading"],
    ["checkpoints", "review"],
    ["agent", "runs", "page"],
    ["upkeep", "setup", "continue"],
    ["search"],
  ],
  daemon: [["machine"], ["schedules", "browser"], ["handlers"]],
  "src/api": [["fields"], ["operations"]],
  "src/cli": [["terminal"], ["program", "views", "demo", "hooks", "relay"], ["commands"]],
  "src/agents": [["contract"], ["files"], ["parsing", "settings", "redaction"], ["adapters", "formats", "copying"]],
  "src/git": [["process"], ["objects"], ["packs", "diff"], ["repository"], ["publishing", "history"]],
  "src/store": [["contract"], ["folder", "git", "s3"]],
};
const FRONT_ENDS = ["cli", "mcp", "web", "adk"];
const ENGINE = "database store crypto timeline space git sync workspace agents search session".split(" ");

const folders = (parent, names) => `^${parent}/(${names.join("|")})/`;
const rule = (name, from, to) => ({ name, severity: "error", from, to });
const only = (name, module, owner) => rule(name, { pathNot: owner }, { path: `node_modules/${module}` });

function levelRules(parent, levels) {
  for (const entry of readdirSync(`${__dirname}/${parent}`, { withFileTypes: true }))
    if (entry.isDirectory() && !levels.flat().includes(entry.name))
      throw new Error(`give ${parent}/${entry.name} a level in .dependency-cruiser.cjs`);
  return levels.flatMap((level, depth) =>
    level.map((name) => {
      const allowed = [name, ...levels.slice(0, depth).flat()];
      const to = { path: `^${parent}/`, pathNot: folders(parent, allowed) };
      return rule(`${name}-imports-only-lower-levels`, { path: folders(parent, [name]) }, to);
    }),
  );
}

module.exports = {
  forbidden: [
    ...Object.entries(LEVELS).flatMap(([parent, levels]) => levelRules(parent, levels)),
    // A Device and its parts name each other's types. This parser cannot tell `import type` from `import`, so Biome's
    // `noImportCycles`, which can, keeps cycles of values out of the core.
    rule("no-cycles-outside-the-core", { pathNot: "^src/session/core/" }, { circular: true }),
    rule("nothing-imports-the-daemon", { path: "^src/" }, { path: "^daemon/" }),
    rule("the-daemon-imports-no-front-end", { path: "^daemon/" }, { path: folders("src", FRONT_ENDS) }),
    rule(
      "front-ends-use-only-the-api",
      { path: folders("src", [...FRONT_ENDS, "api"]) },
      { path: folders("src", ENGINE) },
    ),
    rule(
      "use-cases-know-only-the-schemas",
      { path: "^src/session/" },
      { path: "^src/api/", pathNot: "^src/api/operations.ts" },
    ),
    rule("the-timeline-does-no-io", { path: "^src/timeline/" }, { dependencyTypes: ["core"] }),
    only("only-crypto-imports-libsodium", "(libsodium|sodium-native)", "^src/crypto/"),
    only("only-the-s3-store-imports-the-aws-sdk", "@aws-sdk/", "^src/store/s3/"),
    only("only-the-timeline-imports-yjs", "yjs/", "^src/timeline/"),
    only("only-the-daemon-imports-level", "level/", "^daemon/"),
  ],
  options: {
    parser: "swc",
    // That parser cannot read JSX. scripts/build-web.mjs holds the web app to its imports instead.
    extraExtensionsToScan: [".tsx"],
    doNotFollow: { path: "node_modules" },
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "node", "default"] },
  },
};
