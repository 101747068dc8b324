import * as z from "zod";

/** One route, defined once. The daemon's validation, the OpenAPI document and the client's types all come from it. */
export interface Operation<Input extends z.ZodType = z.ZodType, Output extends z.ZodType = z.ZodType> {
  summary: string;
  input: Input;
  output: Output;
}

export function operation<Shape extends z.ZodRawShape, Output extends z.ZodType>(
  summary: string,
  input: Shape,
  output: Output,
): Operation<z.ZodObject<Shape>, Output> {
  return { summary, input: z.object(input), output };
}

export const Cwd = z
  .string()
  .startsWith("/", "must be an absolute path")
  .describe("A directory in the workspace, or the one that relative paths start from");
export const Ref = z.string().describe("An id or a unique prefix of one, a label, `base`, `@`, or `@~N`");
export const Id = z.string();
export const Time = z.string().describe("ISO 8601, by the author's clock");
export const Name = z.string().trim().min(1).max(200);
export const Sharing = z
  .enum(["ask", "yes", "no", "if-tied"])
  .describe(
    "For a new session that would go to a team space by default: `ask` fails with `sharing-undecided`, `yes` and `no` are the user's answer and tie the project, and `if-tied`, for what a program does unasked, uses the project's tie or else the personal space",
  );
export const Title = z.string().max(1000);
export const Description = z.string().max(100_000);

/** The fields that pick a session where no workspace is needed: the one named, or else the one open around `cwd`. */
export const locator = {
  cwd: Cwd.optional(),
  session: z.string().optional().describe("An id, a prefix of one, a name, a commit, a branch or a URL"),
};

export const Failure = z.object({ code: z.string(), message: z.string(), hint: z.string() });
export type Failure = z.infer<typeof Failure>;

export const FileChange = z.object({ path: z.string(), status: z.enum(["added", "modified", "deleted"]) });
export type FileChange = z.infer<typeof FileChange>;

export const Skipped = z.object({ path: z.string(), reason: z.string() });

/** What every operation that writes files reports. */
export const checkoutResult = {
  wip: Id.nullable().describe("The capture of the unsaved work that was there"),
  changes: z.array(FileChange),
};

export const SyncStatus = z.object({
  store: z.string(),
  localOnly: z.boolean().describe("The store is the default folder, on this same disk"),
  lastSynced: Time.nullable(),
  problems: z.array(Failure),
});
