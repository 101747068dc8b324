import { once } from "node:events";
import { chmodSync, rmSync, statSync } from "node:fs";
import { createServer } from "node:http";
import { homedir, hostname } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { Hono } from "hono";
import { pause, pingDaemon } from "../src/api/daemon-process.ts";
import { installedBuild, logFile, socketPath } from "../src/api/home.ts";
import { ALREADY_RUNNING, STOPPING } from "../src/api/protocol.ts";
import { WaymarkError } from "../src/domain/errors.ts";
import { Git } from "../src/git/process/git.ts";
import { systemClock } from "../src/runtime/clock.ts";
import { inShell } from "../src/runtime/shell.ts";
import { SearchIndex } from "../src/search/search-index.ts";
import { Device } from "../src/session/core/device.ts";
import { allFeatures } from "../src/session/features.ts";
import { ProjectCommands } from "../src/session/project-commands/project-commands.ts";
import { searchFeature } from "../src/session/search/feature.ts";
import { Indexer } from "../src/session/search/indexer.ts";
import { Updaters } from "../src/session/update/updater.ts";
import { openStore } from "../src/store/open.ts";
import type { Services } from "./handlers/handler-group.ts";
import { allHandlers } from "./handlers.ts";
import { gitEnvironment, ownShell, shellOf } from "./machine/environment.ts";
import { loadIdentity, prepareHome } from "./machine/home.ts";
import { type OpenDatabase, openDatabase } from "./machine/level.ts";
import { Log } from "./machine/log.ts";
import { ThreadPool } from "./machine/thread-pool.ts";
import { type Backend, routes } from "./routes.ts";
import { BaseSchedule } from "./schedules/base-schedule.ts";
import { CaptureSchedule } from "./schedules/capture-schedule.ts";
import { followGitInBackground } from "./schedules/git-schedule.ts";
import { MemorySchedule } from "./schedules/memory-schedule.ts";
import { indexInBackground } from "./schedules/search-schedule.ts";
import { SyncSchedule } from "./schedules/sync-schedule.ts";
import { TidySchedule } from "./schedules/tidy-schedule.ts";
import { socketListener } from "./socket-listener.ts";

const LOCK_WAIT_MS = 45_000;
/** How long running work may delay a stop. Cutting it short is like a crash, which loses nothing acknowledged. */
const GRACE_MS = 20_000;
const SOCKET_CHECK_MS = 5000;
const FIRST_REQUEST = { arrivesMs: 150, longestWaitMs: 2000 };

interface Daemon {
  log: Log;
  stop(): void;
  /** Resolves when the process may exit. */
  stopped: Promise<void>;
}

/**
 * Opens the database, whose lock allows one daemon for each home. While another process holds the lock this retries,
 * because that process is about to answer a ping or about to exit.
 */
async function lockHome(home: string): Promise<OpenDatabase> {
  for (const started = performance.now(); performance.now() - started < LOCK_WAIT_MS; await pause(40)) {
    const database = await openDatabase(join(home, "state"));
    if (database) return database;
    const other = await pingDaemon(home);
    if (other)
      throw new WaymarkError(
        ALREADY_RUNNING,
        `a daemon is already running for ${home}, with the id ${other.pid}`,
        "use it, or run `waymark daemon stop` first",
      );
  }
  throw new WaymarkError(
    "daemon-stuck",
    `another process holds ${home} and does not answer`,
    "end that Waymark daemon; nothing saved will be lost",
  );
}

export async function startDaemon(home: string): Promise<Daemon> {
  const git = new Git(gitEnvironment);
  await Promise.all([git.checkVersion(), prepareHome(home)]);
  const database = await lockHome(home);
  const log = new Log(logFile(home));
  const build = installedBuild();
  const machine = { name: hostname(), user: process.env.USER ?? process.env.LOGNAME ?? "me", home: homedir() };
  const projectCommands = new ProjectCommands(gitEnvironment);
  const searchIndex = new SearchIndex(home, import.meta.dirname);
  const device = await Device.open({
    home,
    database,
    clock: systemClock,
    git,
    shell: ownShell(),
    openStore: (location, options) => openStore(location, { cache: join(home, "cache"), ...options }),
    threads: new ThreadPool(pathToFileURL(join(import.meta.dirname, "worker.js")), log),
    machine,
    features: [...allFeatures(projectCommands), searchFeature(searchIndex)],
    ...(await loadIdentity(home)),
  });
  const underWay = new Set<Promise<unknown>>();
  // The first round loads the store's libraries, which would hold up the command that started the daemon.
  const firstAnswered = pause(FIRST_REQUEST.arrivesMs).then(() =>
    Promise.race([Promise.allSettled(underWay), pause(FIRST_REQUEST.longestWaitMs)]),
  );
  const syncing = new SyncSchedule(device, log, firstAnswered);
  const memory = new MemorySchedule(() => underWay.size > 0);
  const capturing = new CaptureSchedule(device, log, () => memory.noteFreed());
  const tidying = new TidySchedule(device, log);
  const indexer = new Indexer(device, searchIndex, (error) => log.failure("search", error));
  const stopIndexing = indexInBackground(device, indexer);

  const stopping = new AbortController();
  const stop = (): void => stopping.abort();
  const refuseIfStopping = (): void => {
    if (stopping.signal.aborted) throw new WaymarkError(STOPPING, "the daemon is stopping", "try again");
  };
  const baseSchedule = new BaseSchedule({ device, log, stopping: stopping.signal });
  const stopHooks: (() => unknown)[] = [
    () => baseSchedule.drain(),
    followGitInBackground(device, log, stopping.signal),
  ];
  let api: Hono | undefined;
  const services: Services = {
    device,
    updaters: new Updaters(),
    projectCommands,
    baseSchedule,
    indexer,
    log,
    stopping: stopping.signal,
    onStop: (work) => stopHooks.push(work),
    api: () => (api ??= routes(backend)),
  };
  const backend: Backend = {
    device,
    build,
    log,
    handlers: {
      ...allHandlers(services),
      ping: () => {
        refuseIfStopping();
        return { pid: process.pid, version: build, device: device.identity.id, home, log: log.path };
      },
      shutdown: () => {
        stop();
        return { pid: process.pid };
      },
    },
    admit(caller, cwd, work) {
      refuseIfStopping();
      const shell = shellOf(caller, () => device.workspaces.shellAround(cwd));
      for (const space of device.spaces.all()) space.shells.offer(shell);
      syncing.noteActivity();
      memory.noteActivity();
      const running = inShell(shell, () => device.collectionLock.shared(work));
      underWay.add(running);
      return running.finally(() => {
        underWay.delete(running);
        memory.noteOperationEnded();
      });
    },
  };

  const socket = socketPath(home);
  const server = createServer({ requestTimeout: 0 }, socketListener(backend, services.api));
  rmSync(socket, { force: true });
  await once(server.listen(socket), "listening");
  chmodSync(socket, 0o600);
  const { ino } = statSync(socket);
  // Stop if the socket is removed or replaced: nobody could reach this daemon, or stop it.
  const check = setInterval(() => statSync(socket, { throwIfNoEntry: false })?.ino === ino || stop(), SOCKET_CHECK_MS);
  log.note("started", { pid: process.pid, build });

  async function shutDown(): Promise<void> {
    capturing.stop();
    tidying.stop();
    const synced = syncing.stop();
    await Promise.allSettled([...underWay, stopIndexing()]);
    // Waits for a collection that is under way.
    await device.collectionLock.shared(async () => {});
    await Promise.allSettled(stopHooks.map(async (work) => work()));
    await Promise.all([device.close(), searchIndex.close(), synced]);
    // Gives the last responses time to be sent.
    await pause(20);
    server.close();
    await database.close();
  }
  const stopped = once(stopping.signal, "abort").then(async () => {
    clearInterval(check);
    await Promise.race([shutDown().catch((error: unknown) => log.failure("stop", error)), pause(GRACE_MS)]);
    log.note("stopped");
  });
  return { log, stop, stopped };
}
