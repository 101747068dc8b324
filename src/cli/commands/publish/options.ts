export const MESSAGE_OPTION = [
  "-m, --message <text>",
  "the commit's message; by default the title and description",
] as const;
