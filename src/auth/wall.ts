import type { TokenSettings } from "../config/tokens.ts";
import { claimAt } from "../shared/claims.ts";
import { type Filter, refuseFilter, toWallFilter, type Wall } from "../shared/scope.ts";
import type { Claims } from "./signatures.ts";

type ScopeClaims = Pick<TokenSettings, "scopeClaims">;

/** For credentials without a wall: one under a wrong name would be ignored, and leave the whole inbox open. */
export function refuseMisnamedWall(holder: object, right: string): void {
  const misnamed = Object.keys(holder).find((name) => /^(wall|pgbell_?(scope|wall))s?$/i.test(name));
  if (misnamed === undefined) return;
  throw refuseFilter({ code: "scope_invalid", name: `The key ${misnamed}` }, "makes no wall", `Call it ${right}.`);
}

/** The filters to which a token's claims confine its bearer, if any. One that is malformed is refused, never ignored. */
export function wallOf(claims: Claims, { scopeClaims = [] }: ScopeClaims): Wall | undefined {
  if (claims.pgbell_scope === undefined) refuseMisnamedWall(claims, "pgbell_scope");
  const wall = scopeClaims.map(({ key, claim }) =>
    toWallFilter({ [key]: claimAt(claims, claim) ?? null }, `The claim ${claim}`),
  );
  if (claims.pgbell_scope !== undefined) wall.push(toWallFilter(claims.pgbell_scope, "The claim pgbell_scope"));
  return wall.length > 0 ? wall : undefined;
}

/** The claims for a token of pgbell's own. It needs those of PGBELL_JWT_SCOPE_CLAIMS too, since an absent one means null. */
export function claimsOfWall(filter: Filter, { scopeClaims = [] }: ScopeClaims): Claims {
  const named = scopeClaims.filter(({ key }) => Object.hasOwn(filter, key));
  return { ...Object.fromEntries(named.map(({ key, claim }) => [claim, filter[key]])), pgbell_scope: filter };
}
