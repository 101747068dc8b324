import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";

/** Makes a private CA in `dir`, and a certificate for 127.0.0.1 that it signs. Returns the paths of the three files. */
export function privateAuthority(dir) {
  mkdirSync(dir, { recursive: true });
  const issue = (...args) => {
    const common = ["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "2"];
    execFileSync("openssl", [...common, ...args], { cwd: dir, stdio: "pipe" });
  };
  issue("-keyout", "ca.key", "-out", "ca.pem", "-subj", "/CN=Test CA");
  issue(
    ...["-keyout", "private.key", "-out", "public.crt", "-subj", "/CN=127.0.0.1", "-CA", "ca.pem", "-CAkey", "ca.key"],
    ...["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"],
  );
  return { ca: join(dir, "ca.pem"), key: join(dir, "private.key"), cert: join(dir, "public.crt") };
}
