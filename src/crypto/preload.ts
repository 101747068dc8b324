import type { Require } from "../runtime/compiled.ts";
import { wrapNative } from "./native-sodium.ts";

const PORTABLE = "libsodium-wrappers";

/**
 * Makes libsodium ready for a compiled bundle, which cannot wait while it loads, and returns the bundle's `require`.
 * That gives the native build in place of the portable one, if the optional package loads.
 */
export async function withSodium(require: NodeJS.Require): Promise<Require> {
  try {
    const native = wrapNative(require("sodium-native"));
    return (name) => (name === PORTABLE ? native : require(name));
  } catch {
    await require(PORTABLE).ready;
    return require;
  }
}
