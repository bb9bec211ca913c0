import { readPackageFile } from "./package-files.ts";

export const VERSION = (JSON.parse(readPackageFile("package.json")) as { version: string }).version;
