// How the tests run opencode. See agents.ts.
import { join } from "node:path";

export const opencode = (modules, platform, apiKey) => ({
  command: [join(modules, `opencode-${platform}/bin/opencode`)],
  env: () => ({
    OPENCODE_DISABLE_MODELS_FETCH: "1",
    OPENCODE_DISABLE_AUTOUPDATE: "1",
    OPENCODE_DISABLE_LSP_DOWNLOAD: "1",
    OPENCODE_DISABLE_DEFAULT_PLUGINS: "1",
  }),
  settings: (url) => ({
    // Without these, opencode spends a minute on trying to install its plugins' library before it loads a plugin.
    ".config/opencode/node_modules/.keep": "",
    ".config/opencode/package-lock.json": { packages: { "": { dependencies: { "@opencode-ai/plugin": "*" } } } },
    ".config/opencode/opencode.json": {
      model: "scripted/model",
      enabled_providers: ["scripted"],
      permission: "allow",
      provider: {
        scripted: {
          npm: "@ai-sdk/anthropic",
          options: { baseURL: `${url}/v1`, apiKey },
          models: { model: { cost: { input: 1, output: 10 }, limit: { context: 200_000, output: 8000 } } },
        },
      },
    },
  }),
  // `opencode run` takes the last argument on stdin, because it would put quotes round it. It trusts `PWD`, which sh sets.
  withoutScreen: `if [ "$1" != import ]; then
  left=$#
  for a; do
    shift; left=$((left - 1))
    if [ $left = 0 ] || [ "\${a#--prompt=}" != "$a" ]; then prompt=\${a#--prompt=}; elif [ "$a" != --mini ] && [ "$a" != --no-replay ]; then set -- "$@" "$a"; fi
  done
  # Only its screen takes a command for one, so name it.
  case $prompt in /*) set -- "$@" --command "\${prompt#/}"; prompt=;; esac
  set -- run "$@"
  printf %s "$prompt" > "$HOME/prompt"; exec < "$HOME/prompt"
fi`,
  headless: [],
  shell: (command) => ({ name: "bash", input: { command, description: "run it" } }),
  write: (filePath, content) => ({ name: "write", input: { filePath, content } }),
  mcp: (tool, input) => ({ name: `waymark_${tool}`, input }),
});

/** A transcript up to its first tool call, which is made to look as it does while it runs. */
export function duringFirstCall(bytes) {
  const lines = bytes.toString().split("\n");
  const at = lines.findIndex((line) => line.includes('"type":"tool"'));
  const record = JSON.parse(lines[at]);
  const call = record.parts.find(({ type }) => type === "tool");
  call.state = { status: "running", input: call.state.input, time: { start: call.state.time.start } };
  return Buffer.from([...lines.slice(0, at), JSON.stringify(record), ""].join("\n"));
}
