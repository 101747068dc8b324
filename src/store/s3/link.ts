import { readFile } from "node:fs/promises";
import type { ClientRequest } from "node:http";
import type { Socket } from "node:net";
import pLimit from "p-limit";

const CONNECT_MS = 4_000;
/** How many times in `stallMs` a request is looked at. */
const LOOKS = 10;
/** A request may be silent for this many times `stallMs` if it is an upload, or if a large transfer is moving. */
const LONG_STALLS = 6;
/** The most by which an upload's allowed silence is multiplied after uploads have stalled. */
const MOST_PATIENCE = 8;
/** No upload is given more silence than all of it would take at this rate. */
const SLOWEST_BYTES_PER_MS = 2;
/** From this size on, a transfer can fill a slow link. */
const LARGE_BYTES = 128 * 1024;
/** Uploads from this size on take turns among themselves, so that no smaller one waits for them. */
const HUGE_BYTES = 2 * 2 ** 20;
/** An upload that is faster than this (500 KB/s) leaves room for more. One at a fifth of it is too slow to share. */
const FAST_BYTES_PER_MS = 500;
const MOST_UPLOADS = 16;

/** A request that made no progress for too long. */
export class Stall extends Error {}

/** How many bytes the kernel has yet to deliver from a socket. Only Linux tells; elsewhere it is undefined. */
async function undelivered({ localPort, remotePort, remoteFamily }: Socket): Promise<string | undefined> {
  const hex = (port = 0): string => port.toString(16).toUpperCase().padStart(4, "0");
  const table = await readFile(`/proc/net/${remoteFamily === "IPv6" ? "tcp6" : "tcp"}`, "latin1").catch(() => "");
  return new RegExp(`:${hex(localPort)} \\w+:${hex(remotePort)} \\w+ (\\w+):`).exec(table)?.[1];
}

/**
 * The network between this device and one store. It decides how many uploads go at once, and when a request has
 * stalled. It uses real time and not the `Clock`, since no simulation speeds up a socket.
 */
export class Link {
  readonly #stallMs: number;
  readonly #turns = { large: pLimit(1), huge: pLimit(1) };
  #patience = 1;
  /** When a large transfer last made progress. */
  #lastBusy = Number.NEGATIVE_INFINITY;

  constructor(stallMs: number) {
    this.#stallMs = stallMs;
  }

  /** The longest that any request but an upload stays silent. */
  get longestSilenceMs(): number {
    return this.#stallMs * LONG_STALLS;
  }

  /**
   * Runs an upload of `size` bytes in its turn. Large ones go one at a time until the link proves fast: on a slow one,
   * more would only crowd out the small requests, and lose more when the link breaks.
   */
  inTurn<T>(size: number, upload: () => Promise<T>): Promise<T> {
    if (size < LARGE_BYTES) return upload();
    const turns = size < HUGE_BYTES ? this.#turns.large : this.#turns.huge;
    return turns(async () => {
      const started = performance.now();
      const result = await upload();
      // The first second is left out, since it may be all latency.
      const rate = size / Math.max(1, performance.now() - started - 1000);
      if (rate >= FAST_BYTES_PER_MS) [turns.concurrency, this.#patience] = [MOST_UPLOADS, 1];
      else if (rate < FAST_BYTES_PER_MS / 5) turns.concurrency = Math.ceil(turns.concurrency / 2);
      return result;
    });
  }

  /**
   * Watches a request that uploads `size` bytes until it closes, and calls `onStall` if it stops moving. Progress is a
   * byte that arrives, one that the kernel accepts (`written`), or one that the kernel delivers.
   */
  watch(request: ClientRequest, size: number, written: () => number, onStall: (stall: Stall) => void): void {
    const stepMs = this.#stallMs / LOOKS;
    let [seen, silentMs, spentMs, firstRead] = [{ bytes: 0, queued: "" }, 0, 0, 0];
    request.once("socket", ({ bytesRead }) => {
      firstRead = bytesRead ?? 0;
    });
    const look = async (): Promise<void> => {
      const { socket } = request;
      const bytes = written() + (socket ? (socket.bytesRead ?? 0) - firstRead : 0);
      const queued = (size > 0 && socket && (await undelivered(socket))) || "";
      const hasMoved = bytes !== seen.bytes || queued !== seen.queued;
      [seen, silentMs] = [{ bytes, queued }, hasMoved ? 0 : silentMs + stepMs];
      if (hasMoved && Math.max(size, bytes) >= LARGE_BYTES) this.#lastBusy = performance.now();
      if (request.destroyed) return;
      spentMs += stepMs;
      // What an upload has sent may still lie in buffers on the way. The slower it was, the longer those take to empty.
      const drainMs = size >= LARGE_BYTES ? Math.min(spentMs - silentMs, this.longestSilenceMs * 2) : 0;
      const isConnecting = socket?.connecting === true;
      if (silentMs < this.#allowedSilence(size, isConnecting) + drainMs) return void timer.refresh();
      // A proxy or a tunnel may have taken in the whole upload and be passing it on, so the next one gets longer.
      if (size >= LARGE_BYTES && !isConnecting) this.#patience = Math.min(MOST_PATIENCE, this.#patience * 2);
      onStall(new Stall(`no ${isConnecting ? "connection" : "answer"} for ${Math.ceil(silentMs / 1000)} s`));
    };
    const timer = setTimeout(look, stepMs);
    request.once("close", () => clearTimeout(timer));
  }

  #allowedSilence(size: number, isConnecting: boolean): number {
    const own = isConnecting
      ? Math.min(CONNECT_MS, this.#stallMs)
      : Math.min(this.#stallMs + size / SLOWEST_BYTES_PER_MS, this.longestSilenceMs * this.#patience);
    const isCrowded = performance.now() - this.#lastBusy < this.#stallMs;
    return isCrowded ? Math.max(own, this.longestSilenceMs) : own;
  }
}
