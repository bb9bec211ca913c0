import type { BRAND_SETTINGS } from "../config/channels.ts";
import type { ValuesOf } from "../config/setting.ts";
import type { Tenant } from "../define/types.ts";
import { parseWithStoredDigits } from "./json.ts";

export type Brand = Partial<ValuesOf<typeof BRAND_SETTINGS>>;

/** `stored` is its row of pgbell.tenants as JSON, if it has one. */
export function tenantOf(id: string | null | undefined, stored: string | null | undefined): Tenant | undefined {
  if (id === null || id === undefined) return undefined;
  return stored
    ? (parseWithStoredDigits(stored) as Tenant)
    : { id, name: null, logo: null, color: null, url: null, mail_from: null, data: {} };
}

/** Each value that the tenant has replaces the app's. */
export function brandOf(app: Brand, tenant: Tenant | undefined): Brand {
  if (!tenant) return app;
  const { name, logo, color, url } = tenant;
  return {
    appName: name ?? app.appName,
    appLogo: logo ?? app.appLogo,
    appColor: color ?? app.appColor,
    appUrl: url ?? app.appUrl,
  };
}
