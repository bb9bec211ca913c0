import { fileURLToPath } from "node:url";

/** A file of the installed package. This module is two levels down, in src/ and in dist/ alike. */
export function packagePath(relativePath: string): string {
  return fileURLToPath(new URL(`../../${relativePath}`, import.meta.url));
}
