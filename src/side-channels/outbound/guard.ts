import type { LookupAddress } from "node:dns";
import { isIP, type LookupFunction } from "node:net";
import { PgbellError } from "../../shared/errors.ts";
import { parseUrl } from "../../shared/url.ts";

export type Resolver = (hostname: string) => Promise<LookupAddress[]>;
export type AddressPolicy = (address: string) => boolean;

export function privateAddress(host: string): PgbellError {
  return new PgbellError("address_private", `${host} is a loopback, private or reserved address.`, {
    hint: "Use a public address, or set PGBELL_ALLOW_PRIVATE_URLS=true.",
  });
}

/**
 * Checks what can be checked without DNS. The URL parser has by then turned every octal, hexadecimal and
 * short spelling of an IP address into the usual one. Errors never quote the URL, which may be a credential.
 */
export function checkUrl(text: string, allows: AddressPolicy, base?: URL): URL {
  const url = parseUrl(text, base);
  if (url?.protocol !== "https:" && url?.protocol !== "http:") {
    throw new PgbellError("address_invalid", "The address is not an http(s) URL.", {
      hint: "Write it in full, starting with https://.",
    });
  }
  const host = url.hostname.replace(/^\[|\]$/g, "");
  if (isIP(host) && !allows(host)) throw privateAddress(host);
  return url;
}

/** The socket connects to the very addresses that were checked, so a second DNS answer cannot swap them. */
export function checkedLookup(resolve: Resolver, allows: AddressPolicy): LookupFunction {
  return (hostname, options, callback) => {
    resolve(hostname).then(
      (addresses) => {
        const [first] = addresses;
        if (!first) callback(new Error(`${hostname} has no address.`), []);
        else if (!addresses.every(({ address }) => allows(address))) callback(privateAddress(hostname), []);
        else if (options.all) callback(null, addresses);
        else callback(null, first.address, first.family);
      },
      (error: Error) => callback(error, []),
    );
  };
}
