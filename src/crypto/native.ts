import { createRequire } from "node:module";
import { wrapNative } from "./native-sodium.ts";
import { sodium } from "./sodium.ts";

/** Makes a worker thread use libsodium's native build. Returns false if that optional package does not load. */
export function accelerate(): boolean {
  try {
    Object.assign(sodium, wrapNative(createRequire(`${import.meta.dirname}/`)("sodium-native")));
    return true;
  } catch {
    return false;
  }
}
