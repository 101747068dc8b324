import { spawnSync } from "node:child_process";
import { chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];
const find = (name) => spawnSync("sh", ["-c", 'command -v "$1"', "sh", name], { encoding: "utf8" }).stdout.trim();

/** The browser on PATH, if there is one. */
export const executablePath = NAMES.map(find).find(Boolean);

const QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"].map((what) => `--disable-${what}`);

export const launch = () => chromium.launch({ executablePath, args: [...QUIET, "--no-first-run"] });
