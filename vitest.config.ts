import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    setupFiles: ["test/support/isolate.ts"],
    globalSetup: ["test/support/ceph-run.ts"],
    // Timeouts only catch hangs: speed is the benchmark's business.
    testTimeout: 400_000,
    hookTimeout: 180_000,
    maxWorkers: "100%",
    expect: { poll: { timeout: 60_000, interval: 50 } },
  },
});
