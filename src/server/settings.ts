import { BRAND_SETTINGS, CHANNEL_SETTINGS } from "../config/channels.ts";
import { DATABASE_SETTINGS } from "../config/database.ts";
import { DELIVERY_SETTINGS } from "../config/delivery.ts";
import { NODE_SETTINGS } from "../config/node.ts";
import { OPERATIONS_SETTINGS } from "../config/operations.ts";
import { PUSHER_APP_SETTINGS, PUSHER_SETTINGS, REVERB_SETTINGS } from "../config/pusher.ts";
import { REVERB_SERVER_SETTINGS } from "../config/reverb.ts";
import { SERVER_SETTINGS } from "../config/server.ts";
import type { Setting, Settings } from "../config/setting.ts";
import { ADOPTION_SETTINGS } from "../config/time-zone.ts";
import { TOKEN_SETTINGS } from "../config/tokens.ts";
import { BUILT_IN_CHANNELS } from "../side-channels/built-in.ts";

/** What any node reads, and so what the plugin takes as options. The keys are the headings of docs/reference/settings.md. */
const OF_FEATURES = {
  "[The database](connecting.md)": [DATABASE_SETTINGS],
  "[Tokens](../guides/tokens.md)": [TOKEN_SETTINGS],
  "The node": [NODE_SETTINGS, OPERATIONS_SETTINGS],
  "[The Pusher protocol](channels.md)": [PUSHER_APP_SETTINGS, PUSHER_SETTINGS],
  "[Delivery](delivery.md)": [DELIVERY_SETTINGS],
  "[Every side channel](providers.md#for-every-channel)": [BRAND_SETTINGS, CHANNEL_SETTINGS],
};

const OF_CHANNELS = BUILT_IN_CHANNELS.map(({ name, settings, providers = [] }): [string, Settings[]] => [
  `[The channel \`${name}\`](providers.md#${name})`,
  [settings, ...providers.map((provider) => provider.settings)],
]);

const OF_COMMANDS = [SERVER_SETTINGS, ADOPTION_SETTINGS];
const OF_NODES: [string, Settings[]][] = [...Object.entries(OF_FEATURES), ...OF_CHANNELS];
const flatten = (groups: readonly Settings[]): Setting[] => groups.flatMap((group) => Object.values(group));

export const OPTION_SETTINGS = flatten(OF_NODES.flatMap(([, groups]) => groups));
export const COMMAND_SETTINGS = flatten(OF_COMMANDS);

export const SETTINGS_BY_HEADING = [
  ["The commands", OF_COMMANDS] as const,
  ...OF_NODES,
  ["[Laravel Reverb's names](laravel.md)", [REVERB_SETTINGS, REVERB_SERVER_SETTINGS]] as const,
].map(([heading, groups]) => ({ heading, settings: flatten(groups) }));

export const SETTING_NAMES = SETTINGS_BY_HEADING.flatMap(({ settings }) =>
  settings.flatMap(({ name, alias }) => (alias ? [name, alias] : [name])),
);

type BuiltIn = (typeof BUILT_IN_CHANNELS)[number];
type Group =
  | (typeof OF_FEATURES)[keyof typeof OF_FEATURES][number]
  | (BuiltIn | NonNullable<BuiltIn["providers"]>[number])["settings"];
type Members<Each> = Each extends unknown ? Extract<Each[keyof Each], Setting> : never;
type CamelCase<Name> = Name extends `${infer First}_${infer Rest}`
  ? `${First}${Capitalize<CamelCase<Rest>>}`
  : Name & string;
type OptionName<Name extends string> = CamelCase<Lowercase<Name extends `PGBELL_${infer Rest}` ? Rest : Name>>;

/** Each setting in camel case: PGBELL_JWT_SECRET is `jwtSecret`. A duration is seconds, or a text such as "2h". */
export type SettingOptions = { [Each in Members<Group> as OptionName<Each["name"]>]?: Each["read"]["option"] };
