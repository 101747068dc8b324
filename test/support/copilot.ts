// How the tests run GitHub Copilot CLI: see agents.ts.
import { join } from "node:path";

export const copilot = (installed, platform, key) => ({
  command: [join(installed, `node_modules/@github/copilot-${platform}/copilot`)],
  env: (url) => ({
    COPILOT_OFFLINE: "true",
    COPILOT_AUTO_UPDATE: "false",
    COPILOT_PROVIDER_BASE_URL: `${url}/v1`,
    COPILOT_PROVIDER_API_KEY: key,
    COPILOT_MODEL: "model",
    // It would unpack 235 MB into each home.
    COPILOT_PKG_CACHE_HOME: join(installed, "copilot-cache"),
    // This trusts the folder and allows every tool, and records no permission in the transcript.
    COPILOT_ALLOW_ALL: "true",
  }),
  settings: () => ({ ".copilot/settings.json": {} }),
  headless: ["--silent"],
  shell: (command) => ({ name: "bash", input: { command, description: "run" } }),
  write: (path, content) => ({ name: "create", input: { path, file_text: content } }),
  mcp: (tool, input) => ({ name: `waymark-${tool}`, input }),
});
