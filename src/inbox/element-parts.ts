import { basename } from "node:path";
import type { FastifyInstance } from "fastify";
import { serveAsset } from "../http/assets.ts";
import { FROM_ANY_ORIGIN } from "../http/origins.ts";
import { PgbellError } from "../shared/errors.ts";
import { listPackageFiles } from "../shared/package-files.ts";

/** The files that `/pgbell.js` loads when it needs them, such as its languages. */
export function serveElementParts(app: FastifyInstance): void {
  let parts: Map<string, ReturnType<typeof serveAsset>> | undefined;
  app.get("/pgbell/:name.js", { schema: { hide: true }, config: FROM_ANY_ORIGIN }, (request, reply) => {
    parts ??= new Map(
      listPackageFiles("dist/browser/pgbell")
        .map((path) => basename(path))
        .map((file) => [file, serveAsset(`pgbell/${file}`)]),
    );
    const serve = parts.get(`${(request.params as { name: string }).name}.js`);
    if (!serve) {
      const hint = "Reload the page: its /pgbell.js may be of another version.";
      throw new PgbellError("not_found", "The element has no such part.", { hint, status: 404 });
    }
    serve(request, reply.header("access-control-allow-origin", "*"));
  });
}
