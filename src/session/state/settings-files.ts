import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { readSettings, type Settings, type SettingsFile } from "../../config/settings.ts";
import { isMissing, messageOf, WaymarkError } from "../../domain/errors.ts";
import { stampOf } from "../../git/repository/rules.ts";
import type { Call } from "../../runtime/call.ts";

const LARGEST = 2 ** 20;

function read(path: string, owner: SettingsFile["owner"]): SettingsFile[] {
  try {
    // A teammate's checkpoint could make this a link to a device or a pipe.
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > LARGEST) throw new Error("it is not a regular file of at most 1 MiB");
    return [{ path, owner, bytes: readFileSync(path) }];
  } catch (error) {
    if (isMissing(error)) return [];
    throw new WaymarkError(
      "bad-settings",
      `${path} cannot be read: ${messageOf(error)}`,
      "correct or remove the file, and try again",
    );
  }
}

/** Reads `config.toml` in the home folder and `.waymark.toml` in a workspace, and caches them until they change. */
export class SettingsFiles {
  readonly #config: string;
  readonly #cache = new Map<string | null, { stamp: string } & ReturnType<typeof readSettings>>();

  constructor(home: string) {
    this.#config = join(home, "config.toml");
  }

  /** The settings that hold in the workspace at `root`, or outside any. Unknown names are reported to `call`. */
  at(root: string | null, call?: Call): Settings {
    const repository = root === null ? [] : [join(root, ".waymark.toml")];
    const stamp = stampOf([this.#config, ...repository]);
    let cached = this.#cache.get(root);
    if (cached?.stamp !== stamp) {
      cached = {
        stamp,
        ...readSettings([...read(this.#config, "device"), ...repository.flatMap((path) => read(path, "repository"))]),
      };
      this.#cache.set(root, cached);
    }
    for (const warning of cached.warnings) call?.warn(warning);
    return cached.settings;
  }

  /**
   * As `at`, but a broken file gives a warning, and the device's settings or the defaults apply. Automatic captures
   * must go on meanwhile, and so must the restore that would mend the file.
   */
  orDefaults(root: string | null, call?: Call): Settings {
    try {
      return this.at(root, call);
    } catch (error) {
      call?.warn(messageOf(error));
      return root === null ? readSettings([]).settings : this.orDefaults(null);
    }
  }
}
