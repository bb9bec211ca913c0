import { createHash } from "node:crypto";
import { extname } from "node:path";
import { gzipSync } from "node:zlib";
import type { FastifyReply, FastifyRequest } from "fastify";
import { readPackageFile } from "../shared/package-files.ts";

const CONTENT_TYPES: Readonly<Record<string, string>> = {
  ".js": "text/javascript",
  ".css": "text/css",
  ".html": "text/html",
};

/** A handler for one file of dist/browser, which it reads on the first request. */
export function serveAsset(name: string): (request: FastifyRequest, reply: FastifyReply) => FastifyReply {
  let asset: { plain: Buffer; gzipped: Buffer; etag: string } | undefined;
  return (request, reply) => {
    if (!asset) {
      const plain = Buffer.from(readPackageFile(`dist/browser/${name}`));
      asset = {
        plain,
        gzipped: gzipSync(plain, { level: 9 }),
        etag: `W/"${createHash("sha256").update(plain).digest("base64url")}"`,
      };
    }
    reply.type(`${CONTENT_TYPES[extname(name)]}; charset=utf-8`);
    reply.headers({
      etag: asset.etag,
      "cache-control": "no-cache",
      vary: "accept-encoding",
      "x-content-type-options": "nosniff",
    });
    if (request.headers["if-none-match"] === asset.etag) return reply.code(304).send();
    if (!request.headers["accept-encoding"]?.includes("gzip")) return reply.send(asset.plain);
    return reply.header("content-encoding", "gzip").send(asset.gzipped);
  };
}
