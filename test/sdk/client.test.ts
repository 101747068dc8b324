import { request } from "node:http";
import { join } from "node:path";
import { expect, test } from "vitest";
import { DIST, world, write } from "../support/world.ts";

const { isWaymarkError, WaymarkError } = await import(join(DIST, "sdk.js"));

function http(device, path, body, headers = {}) {
  return new Promise((resolve, reject) => {
    const options = { socketPath: join(device.home, "run/daemon.sock"), path, method: body ? "POST" : "GET", headers };
    request(options, async (response) =>
      resolve({ status: response.statusCode, text: Buffer.concat(await response.toArray()).toString() }),
    )
      .on("error", reject)
      .end(body);
  });
}

test("the client has a method for every route, starts the daemon, and fails with typed errors", async () => {
  const w = world();
  const ann = w.device();
  const api = await ann.api(w.dir("work"));
  expect(await ann.pid()).toBeFalsy();
  const error = await api.status().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(WaymarkError);
  expect([isWaymarkError(error), isWaymarkError(error, "no-session"), isWaymarkError(error, "usage")]).toEqual([
    true,
    true,
    false,
  ]);
  expect(isWaymarkError(Object.assign(new Error(), { code: "no-session" }))).toBe(false);
  await expect(api.save({ title: 5 })).rejects.toMatchObject({
    code: "usage",
    message: expect.stringContaining("title"),
  });

  const { paths } = JSON.parse((await http(ann, "/v1/openapi.json")).text);
  const methods = Object.keys(api).filter((name) => typeof api[name] === "function");
  expect(methods.map((name) => `/v1/${name}`).sort()).toEqual(Object.keys(paths).sort());

  const body = JSON.stringify({ cwd: api.cwd });
  expect((await http(ann, "/v1/status", body)).status).toBe(404);
  expect((await http(ann, "/v1/status", "{")).status).toBe(400);
  const lines = await http(ann, "/v1/status", body, { accept: "application/x-ndjson" });
  expect([lines.status, JSON.parse(lines.text).error.code]).toEqual([200, "no-session"]);

  await ann.kill();
  expect((await api.save()).created).toBe(true);
});

test("a call rejects with its signal's reason, before, while the daemon starts, and while it works", async () => {
  const w = world();
  const [ann, dir] = [w.device(), w.dir("work")];
  const api = await ann.api(dir);
  const reason = new Error("enough");
  await expect(api.save({}, { signal: AbortSignal.abort(reason) })).rejects.toBe(reason);
  await expect(api.events({ signal: AbortSignal.abort(reason) })).rejects.toBe(reason);
  expect(await ann.pid()).toBeFalsy();

  const early = new AbortController();
  const saving = api.save({}, { signal: early.signal });
  setImmediate(() => early.abort(reason));
  await expect(saving).rejects.toBe(reason);
  expect(await api.sessions()).toEqual([]);

  write(dir, { ".waymark.toml": "unheard-of = 1\n" });
  const late = new AbortController();
  await expect(api.save({}, { signal: late.signal, onWarning: () => late.abort(reason) })).rejects.toBe(reason);
  await api.save();
  expect(await api.log()).toHaveLength(1);
});

test("the event stream tells of a save, ends on its signal, and fails by name when the daemon dies", async () => {
  const w = world();
  const ann = w.device();
  const api = await ann.api(w.dir("work"));
  const stop = new AbortController();
  const [ending, failing] = [await api.events({ signal: stop.signal }), await api.events()];
  const { session } = await api.save();
  const seen = [];
  for await (const event of ending) {
    seen.push(event);
    if (event.type === "timeline") stop.abort();
  }
  expect(seen).toContainEqual({ type: "timeline", space: expect.any(String), session, source: "here" });

  await ann.kill();
  const drain = async () => {
    for await (const event of failing) seen.push(event);
  };
  await expect(drain()).rejects.toMatchObject({ code: "daemon-died" });
});
