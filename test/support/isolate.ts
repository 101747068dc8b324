// Runs before every test file, so that no test can reach the settings, keys or transcripts of whoever runs it.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

const personal =
  /^(AWS_|GIT_|XDG_|WAYMARK_(?!TEST_)|CLAUDE|ANTHROPIC_|CODEX_|COPILOT_|OPENAI_|GEMINI_|QWEN_|OPENCODE_|PI_|SSH_|NODE_EXTRA_CA_CERTS)/;
for (const name of Object.keys(process.env)) if (personal.test(name)) delete process.env[name];

const home = mkdtempSync(join(tmpdir(), "wm-home-"));
Object.assign(process.env, {
  HOME: home,
  WAYMARK_HOME: join(home, "waymark"),
  GIT_CONFIG_NOSYSTEM: "1",
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
});
afterAll(() => rmSync(home, { recursive: true, force: true }));
