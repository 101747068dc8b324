// What the rest of Waymark uses of this layer.
export {
  AgentName,
  type AgentWorkspace,
  type ConversationFile,
  type ConversationOnDisk,
  EARLIER,
  type Environment,
  Format,
  type HookEvent,
  type Launch,
  type Located,
  MAIN,
  Origin,
  type Stored,
} from "./adapter.ts";
export { agentNamed, isResumable, titleOf } from "./adapters.ts";
export * from "./conversation.ts";
export { cutBefore, withNote } from "./cut.ts";
export { conversationInFile, findConversation } from "./find.ts";
export { withMarks, withoutMarks } from "./fit.ts";
export { AGENT_VARIABLES } from "./folders.ts";
export {
  agentsPresent,
  hooksInstalled,
  installHooks,
  parseHookPayload,
  type SettingsChange,
  uninstallHooks,
} from "./hooks.ts";
export { parseJson, utf8Of } from "./jsonl.ts";
export { mainOf, messagesIn, readConversation } from "./read.ts";
export { type Rebuilt, rebuildConversation, resumeCommand, startCommand } from "./rebuild.ts";
export { REDACTED, redact, redactText } from "./redact.ts";
export { SPECSTORY_FOLDER, toSpecStory } from "./specstory.ts";
