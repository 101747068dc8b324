// A small S3 server in which each bucket admits certain access keys, for tests of which key signs what.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

/** `admits` maps each bucket to its keys' ids, and can be changed. `requests` lists `{method, bucket, key}`. */
export async function keyedS3(admits) {
  const [objects, requests] = [new Map(), []];
  const server = createServer(async (request, response) => {
    const { method, headers } = request;
    const { pathname, searchParams } = new URL(request.url, "http://s3");
    const [bucket, body] = [pathname.split("/")[1], await buffer(request).catch(() => null)];
    const key = /Credential=([^/]+)/.exec(headers.authorization ?? "")?.[1];
    requests.push({ method, bucket, key });
    const refuse = (status, code) => response.writeHead(status).end(`<Error><Code>${code}</Code></Error>`);
    if (!body) return response.destroy();
    if (!admits[bucket]?.includes(key)) return refuse(403, "InvalidAccessKeyId");
    const stored = objects.get(pathname);
    if (searchParams.has("list-type")) {
      const rows = [...objects]
        .filter(([path]) => path.startsWith(`/${bucket}/${searchParams.get("prefix") ?? ""}`))
        .map(
          ([path, { body, etag, time }]) =>
            `<Contents><Key>${path.slice(bucket.length + 2)}</Key><Size>${body.length}</Size><ETag>${etag}</ETag><LastModified>${time}</LastModified></Contents>`,
        );
      const head = `<Name>${bucket}</Name><IsTruncated>false</IsTruncated>`;
      return response.end(`<ListBucketResult>${head}${rows.join("")}</ListBucketResult>`);
    }
    if (method === "GET") {
      if (!stored) return refuse(404, "NoSuchKey");
      if (headers["if-none-match"] === stored.etag) return response.writeHead(304).end();
      return response.writeHead(200, { etag: stored.etag }).end(stored.body);
    }
    if (method === "DELETE") {
      objects.delete(pathname);
      return response.writeHead(204).end();
    }
    if (headers["if-none-match"] && stored) return refuse(412, "PreconditionFailed");
    const etag = `"${createHash("md5").update(body).digest("hex")}"`;
    objects.set(pathname, { body, etag, time: new Date().toISOString() });
    return response.writeHead(200, { etag }).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return {
    endpoint: `http://127.0.0.1:${server.address().port}`,
    admits,
    requests,
    /** The keys that have signed requests to a bucket. */
    signers: (bucket) => [...new Set(requests.filter((one) => one.bucket === bucket).map(({ key }) => key))],
  };
}
