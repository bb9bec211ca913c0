import { createHmac } from "node:crypto";

export const JWT_SECRET = "a-secret-for-tests-of-at-least-32-characters";
export const API_KEY = "an-api-key-for-tests-0123456789";

export const inSeconds = (seconds) => Date.now() / 1000 + seconds;
export const encodePart = (part) =>
  Buffer.from(typeof part === "string" ? part : JSON.stringify(part)).toString("base64url");

/** Signs by hand, so that tokens do not depend on the code under test. `claims` may be JSON text. */
export function sign(claims, secret = JWT_SECRET) {
  const body = `${encodePart({ alg: "HS256", typ: "JWT" })}.${encodePart(claims)}`;
  return `${body}.${createHmac("sha256", secret).update(body).digest("base64url")}`;
}

export const tokenFor = (sub, claims = {}) => sign({ sub, exp: Math.floor(inSeconds(3600)), ...claims });
