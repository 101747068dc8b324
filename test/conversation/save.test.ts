import { expect, test } from "vitest";
import { world } from "../support/world.ts";
import { Transcript } from "./transcript.ts";

test("a save attaches the workspace's conversation, and a new turn alone is something to save", async () => {
  const w = world();
  const [repo, ann] = [w.repo(), w.device()];
  const chat = new Transcript(ann.userHome, repo);
  chat.turn("first prompt");
  new Transcript(ann.userHome, w.dir("repo-other")).turn("another directory's");
  expect(await ann.text(repo, "save")).toContain(`With the Claude Code conversation ${chat.id}`);
  expect(await ann.json(repo, "save")).toMatchObject({ created: false });
  chat.turn("second prompt");
  expect(await ann.json(repo, "save", "--no-conversation")).toMatchObject({ created: false, conversation: null });
  expect(await ann.json(repo, "save")).toMatchObject({ created: true, conversation: { transcript: chat.path } });
});
