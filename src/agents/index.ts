// What the rest of Waymark uses of this layer.
export { EARLIER, type HookEvent, type Launch, MAIN, SIDE } from "./contract/adapter.ts";
export * from "./contract/conversation.ts";
export {
  type AgentWorkspace,
  type ConversationFile,
  type ConversationOnDisk,
  type Located,
  Origin,
  type Stored,
} from "./conversation-files.ts";
export { type Copy, copyConversation } from "./copy.ts";
export { closingNoteAfterCut, isClosingNote } from "./copying/notes.ts";
export { originalsOfRemoved } from "./copying/originals.ts";
export { MOST_COPIED_BYTES } from "./copying/shorten.ts";
export { cutBefore, withNote } from "./cut.ts";
export { type AgentFile, expandedSize, openAgentFile, readFileRange, storedAt } from "./files/agent-file.ts";
export { within } from "./files/folders.ts";
export { parseJson, utf8Of } from "./files/jsonl.ts";
export {
  conversationInFile,
  directoryOfTranscript,
  findConversation,
  loadFromDisk,
  possibleTranscripts,
  specStoryAfter,
} from "./find.ts";
export { toSpecStory } from "./formats/specstory.ts";
export { branchIn, type PastConversation, pastConversations, withPastConversation } from "./history.ts";
export { completeHookPayload } from "./hook-payload.ts";
export {
  agentsPresent,
  change as editSettingsFiles,
  hooksInstalled,
  installHooks,
  parseHookPayload,
  type SettingsChange,
  uninstallHooks,
} from "./hooks.ts";
export { sideFileWithMarks, withMarks, withoutMarks } from "./id-and-paths.ts";
export { isFoundBy, isInUse } from "./in-use.ts";
export { agentsFound, hookFiles, missingPrograms } from "./installation.ts";
export { type MemoryFile, memoryFile, memoryFiles, memoryFolder, readMemory, writeMemory } from "./memory.ts";
export { databaseProblem, removeMirror } from "./mirrors.ts";
export { type Edit, editsOf } from "./parsing/edits.ts";
export { agentsIn, type SettingsFile, settingsFilesIn } from "./project-settings.ts";
export { messagesIn, readConversation } from "./read.ts";
export { rebuildConversation, resumeCommand, startCommand } from "./rebuild.ts";
export { holdsSecret, REDACTED, redact, redactText } from "./redaction/redact.ts";
export {
  AGENT_VARIABLES,
  AgentName,
  agentNamed,
  compresses,
  Format,
  isResumable,
  sharesServer,
  titleOf,
} from "./registry.ts";
export { endsStopped, reportsStop } from "./stopped.ts";
export { withoutInstructions } from "./strip.ts";
export { unreadReport } from "./unread.ts";
