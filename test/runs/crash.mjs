// Preloaded into a loop: `kill -9` for it and for its daemon, as the save of the phase KILL_AT is acknowledged.
import { Socket } from "node:net";

const { KILL_AT, DAEMON_PID } = process.env;
globalThis.crash = () => {
  process.kill(Number(DAEMON_PID), "SIGKILL");
  process.kill(process.pid, "SIGKILL");
};

const { write } = Socket.prototype;
Socket.prototype.write = function (request, ...rest) {
  const [head, body] = String(request).split("\r\n\r\n");
  // During a tool, it is the tool that crashes, once it has had its effect.
  if (head.startsWith("POST /v1/runSave ") && JSON.parse(body).phase === KILL_AT && KILL_AT !== "during-tool") {
    const { push } = this;
    this.push = (chunk, ...more) => {
      if (String(chunk).includes('{"result"')) globalThis.crash();
      return push.call(this, chunk, ...more);
    };
  }
  return write.call(this, request, ...rest);
};
