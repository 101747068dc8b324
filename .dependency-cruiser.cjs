// Each layer may import only the layers below it. Files directly in src/ are leaves that any layer may use.
const layers = [["session"], ["sync", "workspace", "agents"], ["space", "git"], ["store", "crypto", "timeline"]];
const frontEnds = ["cli", "mcp", "web", "adk"];
const folders = (names) => `^src/(${names.join("|")})/`;
const rule = (name, from, to) => ({ name, severity: "error", from, to });
const only = (name, module, owner) => rule(name, { pathNot: owner }, { path: `node_modules/${module}` });

module.exports = {
  forbidden: [
    // The parser cannot tell `import type` from `import`, and a Device and its parts name each other's types.
    rule("no-cycles", { pathNot: "^src/session/" }, { circular: true }),
    rule("nothing-imports-the-daemon", { path: "^src/" }, { path: "^daemon/" }),
    rule("front-ends-use-only-the-api", { path: folders([...frontEnds, "api"]) }, { path: folders(layers.flat()) }),
    rule("nothing-imports-a-front-end", { pathNot: folders(frontEnds) }, { path: folders(frontEnds) }),
    rule("the-core-does-not-know-the-api", { path: folders(layers.flat()) }, { path: "^src/api/" }),
    rule("leaves-import-no-layer", { path: "^src/[^/]+$" }, { path: "^src/[^/]+/" }),
    ...layers.flatMap((layer, depth) =>
      layer.flatMap((name) => {
        const barred = layers
          .slice(0, depth + 1)
          .flat()
          .filter((other) => other !== name);
        return barred.length > 0
          ? [rule(`${name}-imports-downwards`, { path: folders([name]) }, { path: folders(barred) })]
          : [];
      }),
    ),
    rule("the-timeline-does-no-io", { path: "^src/timeline/" }, { dependencyTypes: ["core"] }),
    only("only-crypto-imports-libsodium", "(libsodium|sodium-native)", "^src/crypto/"),
    only("only-the-store-imports-the-aws-sdk", "@aws-sdk/", "^src/store/"),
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
