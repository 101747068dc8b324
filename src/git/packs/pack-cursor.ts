/** A position in a stream of bytes, with a view of what lies ahead. It hands on each chunk once it is past all of it. */
export class PackCursor {
  readonly #source: AsyncIterator<Uint8Array>;
  readonly #ahead: Buffer[] = [];
  readonly #passed: Buffer[] = [];
  /** How far the position is into the first chunk ahead, and how many bytes have arrived beyond it. */
  #offset = 0;
  #available = 0;

  constructor(source: AsyncIterator<Uint8Array>) {
    this.#source = source;
  }

  /** Returns at least the next `least` bytes, or all that are left. It copies only if they span chunks. */
  async peek(least: number): Promise<Buffer> {
    while (this.#available < least) {
      const { done, value } = await this.#source.next();
      if (done) break;
      if (value.length > 0) this.#ahead.push(Buffer.from(value.buffer, value.byteOffset, value.length));
      this.#available += value.length;
    }
    const first = this.#ahead[0]?.subarray(this.#offset) ?? Buffer.of();
    const length = Math.min(least, this.#available);
    return first.length >= length ? first : Buffer.concat([first, ...this.#ahead.slice(1)], length);
  }

  /** Moves past `count` bytes. Returns false if the stream ends first. */
  async skip(count: number): Promise<boolean> {
    for (let left = count; left > 0; ) {
      if (this.#available === 0) await this.peek(1);
      const [first] = this.#ahead;
      if (!first) return false;
      const step = Math.min(left, first.length - this.#offset);
      left -= step;
      this.#available -= step;
      this.#offset += step;
      if (this.#offset < first.length) continue;
      this.#passed.push(...this.#ahead.splice(0, 1));
      this.#offset = 0;
    }
    return true;
  }

  /** Takes the chunks that lie wholly before the position. */
  takePassed(): Buffer[] {
    return this.#passed.splice(0);
  }
}
