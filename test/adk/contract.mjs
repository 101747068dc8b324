// Puts ADK's in-memory service and Waymark's through the same steps, and prints what each answered.
import { createEvent, InMemorySessionService, State } from "@google/adk";
import { connect } from "waymark";
import { WaymarkSessionService } from "waymark/adk";

const event = (id, timestamp, stateDelta = {}, more = {}) =>
  createEvent({ id, timestamp, invocationId: id, author: "user", actions: { stateDelta }, ...more });

async function answersOf(service) {
  const answers = [];
  const plain = ({ lastUpdateTime: _, ...session }) => ({
    ...session,
    marks: session.events.map((one) => Object.getOwnPropertySymbols(one).map(String)),
  });
  const note = (session) => answers.push(session ? JSON.parse(JSON.stringify(plain(session))) : null);
  const key = { appName: "app/é", userId: "u", sessionId: "s/1" };
  note(await service.getSession(key));
  await service.deleteSession(key);
  const session = await service.createSession({ ...key, state: { a: 1, "temp:t": 1 } });
  note(session);
  for (const one of [
    event("e1", 10, { a: null, b: { c: [1] }, "app:x": 1, "user:y": 2, "temp:z": 3 }),
    event("e2", 20, { no: 1 }, { partial: true }),
    event("e3", 30, JSON.parse('{"__proto__": 1}')),
    event("e4", 40),
    event("e3", 30, { again: true }),
  ]) {
    await service.appendEvent({ session, event: one });
    note(session);
  }
  // Two branches write one key, and their events are committed in the other order.
  const [early, late] = [{}, {}];
  new State(session.state, early).set("raced", "early");
  new State(session.state, late).set("raced", "late");
  await service.appendEvent({ session, event: event("e5", 50, late) });
  await service.appendEvent({ session, event: event("e6", 60, early) });
  for (const config of [undefined, { numRecentEvents: 2 }, { afterTimestamp: 30 }, { afterTimestamp: 99 }])
    note(await service.getSession({ ...key, config }));

  for (const other of [{ sessionId: "s/2" }, { userId: "u2", sessionId: "s/3" }, { appName: "app" }])
    note(await service.getOrCreateSession({ ...key, ...other }));
  await service.appendEvent({ session, event: event("e7", 70) });
  await service.deleteSession(key);
  note(await service.getSession(key));
  note(await service.createSession(key));
  await service.deleteSession(key);
  for (const query of [
    {},
    { userId: "u" },
    { userId: "nobody", limit: 2 },
    { order: "asc", offset: 1 },
    { order: "asc", limit: 1, page: 2 },
    { order: "asc", limit: 1, offset: 1 },
    { limit: 0 },
  ]) {
    const { sessions, ...paging } = await service.listSessions({ appName: key.appName, ...query });
    answers.push({ ...paging, sessions: sessions.map(plain) });
  }
  return answers;
}

/** What the in-memory service leaves open. */
async function extras() {
  const warnings = [];
  const services = [0, 1].map(() => new WaymarkSessionService({ onWarning: (message) => warnings.push(message) }));
  const [service] = services;
  const key = { appName: "extras", userId: "u", sessionId: "s" };
  const codeOf = (promise) => promise.catch((error) => error.code);
  await service.createSession({ ...key, state: { kept: 1, "user:k": 2 } });
  await Promise.all(
    services.map(async (one, at) => {
      const session = await one.getSession(key);
      for (let n = 0; n < 5; n++) await one.appendEvent({ session, event: event(`${at}-${n}`, 1, { kept: 9 }) });
    }),
  );
  const { events } = await service.getSession(key);
  const { state: initial } = await service.rewind({ ...key, rewindBeforeInvocationId: events[0].invocationId });

  const other = { ...key, sessionId: "other" };
  const session = await service.createSession(other);
  for (const id of ["one", "two"]) await service.appendEvent({ session, event: event(id, 1) });
  const waymark = connect();
  const { checkpoint: ref } = await waymark.status();
  await waymark.restore({ ref: "@~1" });
  await waymark.drop({ ref });
  await service.appendEvent({ session, event: event("three", 1) });
  const afterDrop = {
    events: (await service.getSession(other)).events.map(({ id }) => id),
    warned: warnings.some((message) => message.includes("was dropped")),
  };
  await service.deleteSession(other);
  return {
    duplicate: await codeOf(service.createSession(key)),
    deleted: await codeOf(service.appendEvent({ session, event: event("late", 1) })),
    malformed: await codeOf(service.appendEvent({ session: await service.getSession(key), event: { author: "me" } })),
    racing: events.length,
    initial,
    otherSession: session.state,
    afterDrop,
  };
}

const [theirs, ours] = [await answersOf(new InMemorySessionService()), await answersOf(new WaymarkSessionService())];
console.log(JSON.stringify({ theirs, ours, extras: await extras() }));
