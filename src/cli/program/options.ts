import { Option } from "commander";

export type Only = "files" | "conversation";

export const onlyOption = (): Option =>
  new Option("--only <what>", "leave the other as it is").choices(["files", "conversation"]);

export const SESSION_OPTION = [
  "-s, --session <session>",
  "another session: a name, id, commit, branch or URL",
] as const;

export const asSavedOption = (): Option =>
  new Option("--as-saved", "the exact bytes, without what git has brought in since");
