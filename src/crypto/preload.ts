/** Makes libsodium ready for a compiled bundle, which cannot wait while it loads. */
export async function preloadSodium(require: NodeJS.Require): Promise<void> {
  await require("libsodium-wrappers").ready;
}
