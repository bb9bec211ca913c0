import { isUtf8 } from "node:buffer";
import whatwg from "whatwg-encoding";
import { PgbellError } from "../shared/errors.ts";
import { countLineBreaks, lineError } from "./record.ts";

const SAVE_AS_UTF8 = 'Save the file as UTF-8 (in Excel, as "CSV UTF-8").';

function refuseWorkbook(bytes: Uint8Array): void {
  if (!["504b0304", "d0cf11e0"].includes(Buffer.from(bytes.subarray(0, 4)).toString("hex"))) return;
  throw new PgbellError("input_invalid", "The file is a workbook or an archive, not text.", { hint: SAVE_AS_UTF8 });
}

function withPlainLineBreaks(text: string): string {
  return text.replace(/\r+\n?/g, (run) => (run.endsWith("\n") ? "\n" : "\n".repeat(run.length)));
}

/** UTF-8, or the UTF-16 that a byte-order mark names. Other encodings are refused: nothing in the file says which it is. */
export function decode(bytes: Uint8Array): string {
  refuseWorkbook(bytes);
  const text = withPlainLineBreaks(whatwg.decode(bytes, "UTF-8"));
  const refuse = (at: number, what: string): void => {
    if (at >= 0) throw lineError(countLineBreaks(text.slice(0, at)) + 1, what, SAVE_AS_UTF8);
  };
  refuse(text.indexOf("\0"), "there is a zero byte, as in UTF-16 without a byte-order mark");
  if (!isUtf8(bytes)) refuse(text.search(/[\ufffd\p{Cs}]/u), "the text is not UTF-8");
  // Files that were joined keep their byte-order marks, and old tools end a file with Ctrl-Z.
  return text.replace(/^\ufeff+/gm, "").replace(/\cZ\n?$/, "");
}
