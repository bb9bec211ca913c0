// The files that a node reads. The build replaces this module with one that holds their texts, so that an app's
// bundler, such as that of Next.js, has no file to leave behind.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { packagePath } from "./package-path.ts";

export function readPackageFile(path: string): string {
  return readFileSync(packagePath(path), "utf8");
}

/** The paths of the files in a folder and its subfolders. */
export function listPackageFiles(folder: string): string[] {
  return readdirSync(packagePath(folder), { recursive: true, encoding: "utf8" })
    .map((path) => `${folder}/${path.replaceAll("\\", "/")}`)
    .filter((path) => statSync(packagePath(path)).isFile());
}
